"""What holds for the whole source: examples, names, types, and where warnings point."""

import ast
import doctest
import importlib
import subprocess
import sys
import warnings
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, grid, milk_model, unit_model, units

import bayesfh as bf
from bayesfh import choices
from bayesfh.model.effects import EFFECTS

SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): text
    for path in sorted((ROOT / "bayesfh").rglob("*.py"))
    for text in [path.read_text(encoding="utf-8")]
}


@pytest.mark.parametrize("module", [name for name, text in SOURCES.items() if ">>> " in text])
def test_docstring_examples_print_what_they_show(module, milk, tmp_path, monkeypatch):
    import pymc as pm

    monkeypatch.chdir(tmp_path)
    names = {"bf": bf, "np": np, "pd": pd, "pm": pm, "Path": Path, "milk": milk}
    names["schools_sample"] = bf.datasets.load("schools_sample")
    failed, attempted = doctest.testmod(
        importlib.import_module(module), globs=names, optionflags=doctest.NORMALIZE_WHITESPACE
    )
    assert attempted and not failed


def test_each_main_function_has_an_example():
    area, unit = milk_model(), unit_model(units()[0])
    fits = [area.fit_eb(), unit.fit_eb(), grid(area, draws=10), grid(unit, draws=10)]
    functions = [getattr(bf, name) for name in bf.__all__]
    functions = [item for item in functions if callable(item) and "BayesFH" not in item.__name__]
    functions += [area.fit, area.fit_eb, unit.fit_eb, *(fit.predict for fit in fits)]
    functions += [bf.Estimates.from_draws, bf.Estimates.ranks, bf.Estimates.benchmark]
    assert not [item.__qualname__ for item in functions if ">>> " not in item.__doc__]


def test_no_two_classes_share_a_name():
    nodes = (node for text in SOURCES.values() for node in ast.walk(ast.parse(text)))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert not [name for name, count in counts.items() if count > 1]


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count, and so do those that are only for type checking."""
    graph = grimp.build_graph("bayesfh", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(SOURCES)


def test_the_types_of_options_list_what_is_registered():
    assert set(choices.values_of(choices.FamilyName)) == set(bf.transforms.names())
    assert set(choices.values_of(choices.EffectName)) == set(EFFECTS)


@pytest.mark.slow
def test_a_type_checker_follows_a_users_program(tmp_path):
    program = """
import bayesfh as bf
table = bf.datasets.load("milk")
area = bf.FayHerriot("y ~ 1", table, area="id", se="sd")
unit = bf.NestedError("y ~ 1", table, area="region")
reveal_type(area.fit().predict())
reveal_type(area.fit_eb().predict())
reveal_type(unit.with_transform("log").fit().predict(table))
reveal_type(unit.fit_eb().predict(table).benchmark(1.0))
area.fit(engine="gird")
"""
    (tmp_path / "program.py").write_text(program)
    command = [sys.executable, "-m", "mypy", tmp_path / "program.py"]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    assert output.count('Revealed type is "bayesfh.estimates.estimates.Estimates"') == 4
    assert output.count("error:") == 1
    assert "Literal['gird']" in output


def test_warnings_point_at_the_users_line(milk):
    """From constructors, both kinds of fit, and a prediction."""
    sample, census = units(lam=1)
    dual = milk_model(transform="dual", sampling="transformed")
    logged = unit_model(sample, transform="log")
    negative = sample.assign(y=sample["y"] - sample["y"].min() - 2)
    censored = unit_model(negative, transform="box-cox", lam=2).fit_eb()
    calls = [
        lambda: bf.NestedError("y ~ x", negative, area="area", transform="log"),
        lambda: dual.fit_eb(),
        lambda: dual.fit(engine="grid", draws=100),
        lambda: logged.fit(engine="grid", priors="flat", draws=100),
        lambda: censored.predict(census, draws=10),
        lambda: bf.Estimates.from_draws(milk[["y", "sd"]]),
    ]
    for call in calls:
        with warnings.catch_warnings(record=True, action="always") as caught:
            call()
        ours = [item for item in caught if item.category is bf.BayesFHWarning]
        places = {(item.filename, item.lineno) for item in ours}
        assert places == {(__file__, call.__code__.co_firstlineno)}
