"""The benchmarks and tools are too slow to run here, but what they take from us must exist."""

import ast

import pytest
from helpers import ROOT

SCRIPTS = [*sorted(ROOT.glob("benchmarks/*.py")), *sorted(ROOT.glob("tools/*.py"))]
OUR_PACKAGES = {"bayesfh", "benchmarks", "tests", "support", "release", "helpers"}


def our_imports(script):
    """Each `from ours import ...`, wherever it stands in the script."""
    for node in ast.walk(ast.parse(script.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in OUR_PACKAGES:
            yield node


def test_every_script_finds_what_it_imports_from_the_project(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    imports = [(script, node) for script in SCRIPTS for node in our_imports(script)]
    assert imports
    for script, node in imports:
        try:
            exec(ast.unparse(node), {})
        except ImportError as error:
            pytest.fail(f"{script.relative_to(ROOT)}, line {node.lineno}: {error}")
