"""Stored folders: one whose estimators have changed in meaning since, and one of each format."""

import shutil

import numpy as np
import pytest
from helpers import ROOT
from numpy.testing import assert_array_equal
from release import cases

import bayesfh as bf


def test_such_a_folder_opens_but_is_not_added_to(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/study-1-lam-area", tmp_path / "old")
    before = {path: path.read_bytes() for path in folder.rglob("*.*")}
    study = bf.studies.builtin("lam-area")
    study.scenarios = {"lam=0": study.scenarios["lam=0"]}
    study.estimators["EB"] = bf.studies.EB(
        "y ~ x", area="area", se="se", transform="box-cox", predict={"replicates": 4}
    )
    with np.load(next(folder.glob("batches/*"))) as stored:
        estimates = stored["values"][:, :, 0]
    with pytest.warns(bf.BayesFHWarning, match="'EB', 'posterior' no longer.*the old results"):
        results = study.run(5, out=folder, workers=1)
    assert_array_equal(np.sort(results.replicates()["estimate"]), np.sort(estimates.ravel()))
    with pytest.raises(bf.BayesFHError, match="would mix old and new.*the 5 replicates"):
        study.run(10, out=folder, workers=1)
    assert before == {path: path.read_bytes() for path in folder.rglob("*.*")}


def test_a_folder_from_a_later_release_is_refused(tmp_path):
    study = bf.studies.builtin("pfuderer")
    (tmp_path / "study.json").write_text('{"format": 99}')
    with pytest.raises(bf.BayesFHError, match="newer bayesfh"):
        study.run(2, out=tmp_path, workers=1)


def test_a_format_3_folder_opens_and_resumes(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/study-3-own", tmp_path / "old")
    with np.load(next(folder.glob("batches/*"))) as stored:
        truth = stored["truth"]
    results = cases.own_study().run(7, out=folder, workers=1).replicates()
    assert results["replicate"].nunique() == 7
    assert_array_equal(np.unique(results["truth"]), np.unique(truth))
