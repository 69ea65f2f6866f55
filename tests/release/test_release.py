"""What commit a3a4c47 promised. Its own code wrote that folder: see tools/pin_release.py."""

import ast
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from project import documents
from release import cases, interface

import bayesfh as bf

RELEASE = Path(__file__).parent / "a3a4c47"
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")

# What the release had wrong. docs/upgrading.md explains each, and other tests hold the right value.
CORRECTED_CALLS = {"bayesfh.FayHerriot": ["sampling has another default"]}
CORRECTED_COLUMNS = {
    "area family box-cox": ["EB/flag"],  # λ is below 0, so there is no mean to publish
    "direct": ["all/n_eff"],  # it left out the sampling fraction where the variance could not say
    "populations": [
        *("relative line/direct", "relative line/direct_se"),  # the line was unweighted
        # In one draw, rounding made the median school poor: 552 of 1,103, where 551 is right.
        *("relative line/se", "relative line/cv", "relative line/mcse"),
        "by/flag",  # a low rate with a narrow interval was suppressed
    ],
    "saved area-original": ["details/censored"],  # shares near 1e-6 had only one digit
}
FILLED_COLUMNS = ("/direct", "/direct_se")  # the release left some of their values missing
ADDED_FAMILIES = ["yeo-johnson"]
ADDED_CHECKS = ["unequal spread", "varying slopes", "clustering"]


def promised(part):
    return json.loads((RELEASE / f"{part}.json").read_text())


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


def test_every_public_name_takes_the_arguments_that_it_took():
    old, new = promised("python"), interface.python_interface()
    assert not old.keys() - new.keys()
    faults = {
        name: broken_calls(given, new[name]) for name, given in old.items() if given is not None
    }
    assert {name: found for name, found in faults.items() if found} == CORRECTED_CALLS
    assert all(new[name] is None for name, given in old.items() if given is None)


def test_every_flag_means_what_it_meant():
    old, new = promised("flags"), interface.command_line()
    for flag, before in old.items():
        now = new[flag]
        assert (now["values"], now["default"]) == (before["values"], before["default"]), flag
        assert now["required"] <= before["required"], flag
        assert now["choices"] is None or set(before["choices"]) <= set(now["choices"]), flag
    commands = {flag.split()[0] for flag in old}
    added = [flag for flag in new.keys() - old.keys() if flag.split()[0] in commands]
    assert not [flag for flag in added if new[flag]["required"]]


def test_every_family_study_and_data_set_keeps_its_name():
    for kind, names in promised("names").items():
        assert set(names) <= set(interface.catalogue()[kind])


def assert_as_released(name, tables):
    """Searches stop at 1e-7 and censuses have seven digits: a processor may move the fifth."""
    if "checks" in tables:
        tables = tables | {"checks": tables["checks"].query("check not in @ADDED_CHECKS")}
    found = cases.as_arrays(tables)
    with np.load(RELEASE / "results" / (re.sub(r"\W+", "-", name) + ".npz")) as released:
        for column, expected in released.items():
            if column in CORRECTED_COLUMNS.get(name, ()):
                assert found[column].shape == expected.shape
            elif expected.dtype.kind == "f":
                if column.endswith(FILLED_COLUMNS):
                    found[column] = np.where(np.isnan(expected), np.nan, found[column])
                size = (
                    np.abs(expected[np.isfinite(expected)]).mean()
                    if np.isfinite(expected).any()
                    else 0
                )
                assert_allclose(
                    found[column], expected, rtol=1e-4, atol=1e-5 * size + 1e-12, err_msg=column
                )
            else:
                assert_array_equal(found[column], expected, err_msg=column)


@pytest.mark.parametrize(
    "name", [name for name in cases.CASES if name.split()[-1] not in ADDED_FAMILIES]
)
def test_results_are_those_of_the_release(name):
    assert_as_released(name, cases.CASES[name]())


@pytest.mark.parametrize("name", cases.SAVED)
def test_its_saved_fits_open_whole_and_can_be_saved_again(name, tmp_path):
    _, own_code, options = cases.SAVED[name]
    fit = bf.load(RELEASE / "fits" / f"{name}.nc", **own_code)
    assert_as_released(f"saved {name}", cases.whole_fit(fit, **options))
    fit.save(tmp_path / "again.nc")
    again = bf.load(tmp_path / "again.nc", **own_code)
    assert again.predict(**options).to_frame().equals(fit.predict(**options).to_frame())
    assert str(again) == str(fit)


@pytest.mark.parametrize("name", cases.STUDIES)
def test_its_study_folders_open_and_resume(name, tmp_path):
    folder = shutil.copytree(RELEASE / "studies" / name, tmp_path / name)
    written = {path: path.stat().st_mtime_ns for path in folder.glob("batches/*")}
    study = cases.STUDIES[name]()
    fresh = study.run(7, workers=1).replicates()
    stored_truth = np.load(min(written))["truth"].ravel()
    if not np.isin(stored_truth, fresh["truth"]).all():
        nearest = np.abs(stored_truth[:, None] / fresh["truth"].unique() - 1).min(axis=1)
        assert nearest.max() < 1e-14
        pytest.skip("this processor rounds the simulated data otherwise, so it is another study")
    assert_as_released(f"study {name}", {"overall": study.run(5, out=folder, workers=1).overall()})
    resumed = study.run(7, out=folder, workers=1).replicates()
    assert_allclose(resumed["estimate"], fresh["estimate"], rtol=1e-4)
    assert written and all(path.stat().st_mtime_ns == time for path, time in written.items())


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(RELEASE.glob("examples/*")), ids=lambda path: path.stem)
def test_the_examples_of_its_documents_run(path, tmp_path, monkeypatch):
    code = path.read_text(encoding="utf-8")
    current = {ast.dump(ast.parse(documents.code_of(path))) for path in documents.ALL}
    if ast.dump(ast.parse(code)) in current:
        pytest.skip("today's document has the same code, and project/test_documents.py runs it")
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    exec(compile(code, path.name, "exec"), names)
    assert names["bf"] is bf
