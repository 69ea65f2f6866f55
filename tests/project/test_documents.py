import inspect
import pkgutil
import re
import subprocess

import nbformat
import pytest
import yaml
from helpers import ROOT
from nbclient import NotebookClient
from project.documents import NOTEBOOKS, PAGES, code_of

import bayesfh as bf


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    exec(compile(code_of(page), page.name, "exec"), names)
    assert names["bf"] is bf


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_cited_work_is_in_the_bibliography():
    entries = (ROOT / "docs/bibliography.md").read_text(encoding="utf-8").split("\n- ")[1:]
    listed = [re.match(r"(.*?)\((\d{4})\)", entry).groups() for entry in entries]
    sources = [*PAGES, *(ROOT / "bayesfh").rglob("*.py"), *(ROOT / "models").glob("*.py")]
    citation = re.compile(r"([A-Z][\wø-]+[a-z])(?: et al\.)?(?:'s)?\s\(?((?:19|20)\d\d)[),;]")
    cited = {found for path in sources for found in citation.findall(path.read_text("utf-8"))}
    assert len(cited) > 40
    assert not [
        (author, year)
        for author, year in cited
        if not any(author in authors and year == when for authors, when in listed)
    ]


def test_the_citation_file_has_the_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation["version"] == bf.__version__


def test_every_public_name_has_a_docstring():
    for module in (bf, bf.analytic, bf.datasets, bf.studies, bf.transforms):
        assert all(inspect.getdoc(getattr(module, name)) for name in module.__all__)


def documented_functions():
    """Every function and method of the API reference, and the classes that users construct."""
    modules = (bf, bf.analytic, bf.datasets, bf.studies, bf.transforms)
    items = [getattr(module, name) for module in modules for name in module.__all__]
    listed = (ROOT / "docs/reference/results.rst").read_text(encoding="utf-8")
    returned = [pkgutil.resolve_name(name) for name in re.findall(r"autoclass:: (\S+)\(", listed)]
    for kind in filter(inspect.isclass, [*items, *returned]):
        members = inspect.getmembers(kind, inspect.isfunction)
        yield from (member for name, member in members if not name.startswith("_"))
    yield from filter(inspect.isfunction, items)
    yield from (bf.Census, bf.FayHerriot, bf.NestedError, bf.Survey, bf.studies.Sampling)


def test_each_entry_of_the_reference_gives_its_parameters_and_what_it_returns():
    for item in documented_functions():
        text, signature = inspect.getdoc(item), inspect.signature(item)
        names = {name for name in signature.parameters if name != "self" and name[0] != "_"}
        if names:
            headings = re.findall(r"(?m)^\S[^:\n]*", text.partition("Parameters\n")[2])
            assert names <= set(re.findall(r"\w+", " ".join(headings))), item
            gives = inspect.isfunction(item) and signature.return_annotation is not None
            assert "Returns\n" in text or not gives, item


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_committed_with_outputs(path):
    notebook = nbformat.read(path, 4)
    assert any(
        "image/png" in output.get("data", {})
        for cell in notebook.cells
        for output in cell.get("outputs", [])
    )
    assert "site-packages" not in path.read_text(encoding="utf-8")


def long_unless_the_tutorial(path):
    return pytest.param(path, marks=() if path.stem == "tutorial" else pytest.mark.long)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", list(map(long_unless_the_tutorial, NOTEBOOKS)), ids=lambda path: path.stem
)
def test_notebooks_run(path, tmp_path):
    notebook = nbformat.read(path, 4)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")


def test_make_says_plainly_when_python_is_too_old(tmp_path):
    old = tmp_path / "python"
    old.write_text("#!/bin/sh\nexit 1\n")
    old.chmod(0o755)
    done = subprocess.run(
        ["make", "demo", f"PYTHON={old}", f"VENV={tmp_path / 'venv'}"],
        cwd=ROOT,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode != 0 and "needs Python 3.12 or later" in done.stderr
