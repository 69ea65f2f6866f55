"""What the releases promised. Their own code wrote their folders: see tools/pin_release.py."""

import ast
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from project import documents
from release import cases, cases_0_2, corrections, interface

import bayesfh as bf

HERE = Path(__file__).parent
FIRST, LATEST = COMMITS = ("a3a4c47", "dad564c")  # versions 0.1 and 0.2
CASES, SAVED = cases.CASES | cases_0_2.CASES, cases.SAVED | cases_0_2.SAVED
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")

R_HAT_TIE = 0.36 / (25 * 3)
"""R-hat ranks the distances from the median. Those of the two middle draws are equal, so their last
bits order them. Among 4 half-chains of 25 draws, their normal scores differ by 0.36. Swapping them
moves R-hat by 0.36 / (25 × 3) times the gap between two half-chains' means, which is under 1."""

each_release = pytest.mark.parametrize("commit", COMMITS)


def promised(commit, part):
    return json.loads((HERE / commit / f"{part}.json").read_text())


@pytest.fixture(scope="module")
def python_interface():
    return interface.python_interface()


def broken_calls(old, new):
    """Why a call that the old arguments took would fail or change under the new ones."""
    current = {name: (kind, default) for name, kind, default in new}
    faults = []
    for position, (name, kind, default) in enumerate(old):
        if name not in current:
            faults.append(f"{name} is gone")
        elif kind in BY_POSITION and new[position][:2] != [name, kind]:
            faults.append(f"{name} has moved")
        elif default is not None and current[name][1] != default:
            faults.append(f"{name} has another default")
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR"):
            faults.append(f"{name} is new and required")
    return faults


def test_the_comparison_of_arguments_sees_each_kind_of_break():
    def faults(function):
        return broken_calls(
            interface.arguments(lambda a, b=1, *, c=2: 0), interface.arguments(function)
        )

    assert faults(lambda a, b=1, d=0, *, c=2, e=3: 0) == []
    assert faults(lambda a, b=1: 0) == ["c is gone"]
    assert faults(lambda a, *, b=1, c=2: 0) == ["b has moved"]
    assert faults(lambda a, b=0, *, c=2: 0) == ["b has another default"]
    assert faults(lambda a, b=1, *, c=2, d: 0) == ["d is new and required"]


@each_release
def test_every_public_name_takes_the_arguments_that_it_took(commit, python_interface):
    old, new = promised(commit, "python"), python_interface
    assert not old.keys() - new.keys()
    faults = {
        name: broken_calls(given, new[name]) for name, given in old.items() if given is not None
    }
    assert {name: found for name, found in faults.items() if found} == corrections.CALLS[commit]
    assert all(new[name] is None for name, given in old.items() if given is None)


@each_release
def test_every_flag_means_what_it_meant(commit):
    old, new = promised(commit, "flags"), interface.command_line()
    old["demo --engine"]["default"] = None  # without it, the demo is now another example
    for flag, before in old.items():
        now = new[flag]
        assert (now["values"], now["default"]) == (before["values"], before["default"]), flag
        assert now["required"] <= before["required"], flag
        assert now["choices"] is None or set(before["choices"]) <= set(now["choices"]), flag
    commands = {flag.split()[0] for flag in old}
    added = [flag for flag in new.keys() - old.keys() if flag.split()[0] in commands]
    assert not [flag for flag in added if new[flag]["required"]]


@each_release
def test_every_family_study_and_data_set_keeps_its_name(commit):
    for kind, names in promised(commit, "names").items():
        assert set(names) <= set(interface.catalogue()[kind])


def recorded(commit, name):
    """A release's arrays by column. There are none if it could not run that program."""
    path = HERE / commit / "results" / (re.sub(r"\W+", "-", name) + ".npz")
    return dict(np.load(path)) if path.exists() else {}


def assert_columns(arrays, expected):
    """Searches stop at 1e-7 and censuses have seven digits: a processor may move the fifth."""
    for column, values in expected.items():
        if values.dtype.kind != "f":
            assert_array_equal(arrays[column], values, err_msg=column)
            continue
        finite = np.abs(values[np.isfinite(values)])
        floor = 1e-5 * finite.mean() if len(finite) else 0
        if column.endswith("/r_hat"):
            floor = R_HAT_TIE
        assert_allclose(arrays[column], values, rtol=1e-4, atol=floor + 1e-12, err_msg=column)


def assert_as_in_latest(name, tables):
    """Every column is as that release gave it, or has the right value that is known since."""
    released = recorded(LATEST, name)
    assert released
    assert_columns(cases.as_arrays(tables), corrections.since_latest(name, released))


def assert_as_in_first(name, tables, later_name):
    """A value that the first release had wrong or lacked is the one that the next release gave."""
    first, later = recorded(FIRST, name), recorded(LATEST, later_name)
    for column in corrections.COLUMNS_IN_0_2.get(name, ()):
        first[column] = later[column]
    for column in first:
        if column.endswith(corrections.FILLED_IN_0_2):
            first[column] = np.where(np.isnan(first[column]), later[column], first[column])
    if "checks" in tables:
        is_added = tables["checks"]["check"].isin(corrections.CHECKS_ADDED_IN_0_2)
        tables = tables | {"checks": tables["checks"][~is_added]}
    assert_columns(cases.as_arrays(tables), corrections.since_latest(name, first))


@pytest.mark.parametrize("name", CASES)
def test_results_are_those_of_the_releases(name):
    tables = CASES[name]()
    assert_as_in_latest(name, tables)
    assert_as_in_first(name, tables, name)


def with_its_release(path):
    return f"{path.parts[-3]}-{path.stem}"


@pytest.mark.parametrize("path", sorted(HERE.glob("*/fits/*.nc")), ids=with_its_release)
def test_saved_fits_open_whole_and_can_be_saved_again(path, tmp_path):
    _, own_code, options = SAVED[path.stem]
    fit = bf.load(path, **own_code)
    tables, name = cases.whole_fit(fit, **options), f"saved {path.stem}"
    if path.is_relative_to(HERE / FIRST):
        assert_as_in_first(name, tables, f"{name} of {FIRST}")
        name += f" of {FIRST}"
    assert_as_in_latest(name, tables)

    fit.save(tmp_path / "again.nc")
    again = bf.load(tmp_path / "again.nc", **own_code)
    assert again.predict(**options).to_frame().equals(tables["estimates"])
    assert str(again) == str(fit)


@each_release
@pytest.mark.parametrize("name", cases.STUDIES)
def test_study_folders_open_and_resume(commit, name, tmp_path):
    folder = shutil.copytree(HERE / commit / "studies" / name, tmp_path / name)
    written = {path: path.stat().st_mtime_ns for path in folder.glob("batches/*")}
    study = cases.STUDIES[name]()
    overall = study.run(5, out=folder, workers=1).overall()
    assert_columns(cases.as_arrays({"overall": overall}), recorded(commit, f"study {name}"))

    resumed = study.run(7, out=folder, workers=1).replicates()
    assert_allclose(
        resumed["estimate"], study.run(7, workers=1).replicates()["estimate"], rtol=1e-4
    )
    assert written and all(path.stat().st_mtime_ns == time for path, time in written.items())


def distinct_examples():
    """Those that today's documents do not have too, since project/test_documents.py runs those."""
    seen = {ast.dump(ast.parse(documents.code_of(path))) for path in documents.ALL}
    for path in sorted(HERE.glob("*/examples/*")):
        program = ast.dump(ast.parse(path.read_text(encoding="utf-8")))
        if program not in seen:
            seen.add(program)
            is_long = path.stem.startswith("notebook-") and path.stem != "notebook-tutorial"
            yield pytest.param(path, marks=pytest.mark.long if is_long else ())


@pytest.mark.slow
@pytest.mark.parametrize("path", list(distinct_examples()), ids=with_its_release)
def test_the_examples_of_their_documents_run(path, tmp_path, monkeypatch):
    code = path.read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    exec(compile(code, path.name, "exec"), names)
    assert names["bf"] is bf
