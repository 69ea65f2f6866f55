import os
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, units
from numpy.testing import assert_allclose

import bayesfh as bf
from bayesfh.studies import EB, Case, Direct, Posterior, Sampling, Study, folder
from bayesfh.studies.identity import are_same, identity_of


def normal_study(name="normal", seed=0, **extra):
    """Direct estimates with error 1, whose every measure is known.

    The functions are nested so that they travel to workers by value.
    """

    def scenario(rng):
        truth = pd.Series(10 + rng.standard_normal(8))
        return Case(
            pd.DataFrame({"area": range(8), "y": truth + rng.standard_normal(8), "se": 1.0}), truth
        )

    def direct(case, shift=0.0):
        y = case.data["y"].to_numpy() + shift
        return {"estimate": y, "se": np.full(8, 1.1), "lower": y - 1.96, "upper": y + 1.96}

    return Study(
        name,
        {"normal": scenario},
        {"direct": direct, "shifted": partial(direct, shift=0.5), **extra},
        seed=seed,
    )


def same(first, second):
    pd.testing.assert_frame_equal(first.replicates(), second.replicates(), check_exact=True)


@pytest.mark.slow
def test_measures_and_their_errors_have_the_known_values():
    results = normal_study().run(2000, workers=1)
    found = results.overall().iloc[0]
    known = {
        "bias": 0,
        "rmse": 1,
        "relative_rmse": 0.1,
        "coverage": 0.95,
        "mse_relative_bias": 0.21,
        "mse_relative_rmse": 0.21,
        "se_relative_bias": 0.1,
    }
    assert_within_error(
        [found[name] - value for name, value in known.items()],
        [found[f"{name}_mcse"] for name in known],
    )
    errors = np.array([1, np.sqrt(0.5), np.sqrt(0.95 * 0.05)]) / np.sqrt(16_000)
    assert_within_error(
        np.log(found[["bias_mcse", "rmse_mcse", "coverage_mcse"]].astype(float) / errors),
        1 / np.sqrt(200),
    )
    paired = results.paired("direct").iloc[0]
    assert_allclose(
        paired[["bias_difference", "bias_difference_mcse"]].astype(float), [0.5, 0], atol=1e-12
    )
    assert_within_error(paired["mse_ratio"] - 1.25, paired["mse_ratio_mcse"])
    assert len(results.by_area()) == 16 and found["width"] == pytest.approx(3.92)
    assert len(results.plot("coverage").containers) == 2


def test_failures_are_counted_and_shown():
    def fragile(case):
        if case.seed % 2:
            raise RuntimeError("odd seed")
        return case.data["y"][:6]

    with pytest.warns(bf.BayesFHWarning, match="failed.*odd seed"):
        results = normal_study(fragile=fragile).run(40, workers=1)
    row, failures = results.overall().iloc[2], results.failures()
    assert 5 < row["failed"] == len(failures) < 35 and "odd seed" in str(results)
    assert row["missing"] == pytest.approx(1 - 0.75 * (40 - len(failures)) / 40)


@pytest.mark.slow
def test_results_are_the_same_for_any_workers(cluster):
    model = {"formula": "y ~ 1", "area": "area", "se": "se"}
    study = normal_study(eb=EB(**model), posterior=Posterior(**model, fit={"draws": 50}))
    expected = study.run(20, workers=1)
    assert expected.failures().empty
    for options in ({"workers": 2}, {"client": cluster}, {"client": cluster.scheduler.address}):
        same(study.run(20, **options), expected)


@pytest.mark.slow
@pytest.mark.parametrize("on_dask", [False, True])
def test_a_lost_worker_changes_nothing(on_dask, cluster, tmp_path):
    marker, parent = tmp_path / "died", os.getpid()

    def dies_once(case):
        if os.getpid() != parent and not marker.exists():
            marker.touch()
            os._exit(1)
        return case.data["y"]

    study = normal_study(dies_once=dies_once)
    same(
        study.run(30, **{"client": cluster} if on_dask else {"workers": 2}),
        study.run(30, workers=1),
    )
    assert marker.exists()


@pytest.mark.slow
def test_a_killed_study_resumes_with_identical_results(tmp_path):
    command = [
        sys.executable,
        "-m",
        "bayesfh",
        "study",
        "pfuderer",
        "--replicates",
        "60",
        "--workers",
        "1",
        "--out",
        tmp_path,
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and len(list(tmp_path.glob("batches/[!.]*"))) < 2:
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    kept, damaged, *_ = sorted(tmp_path.glob("batches/[!.]*"))
    assert not (tmp_path / "overall.csv").exists()
    damaged.write_bytes(damaged.read_bytes()[:100])
    study, written = bf.studies.builtin("pfuderer"), kept.stat().st_mtime_ns
    same(study.run(60, out=tmp_path, workers=1), study.run(60, workers=1))
    assert kept.stat().st_mtime_ns == written


def test_a_folder_of_another_study_is_refused(tmp_path):
    normal_study(extra=lambda case: case.data["y"]).run(5, out=tmp_path / "a", workers=1)
    assert (
        len(
            normal_study(extra=lambda case: case.data["y"])
            .run(8, out=tmp_path / "a", workers=1)
            .replicates()
        )
        == 192
    )
    for other, difference in (
        (normal_study("other"), "name"),
        (normal_study(seed=1), "seed"),
        (normal_study(extra=lambda case: 2 * case.data["y"]), "estimators"),
    ):
        with pytest.raises(bf.BayesFHError, match=f"another study.*{difference}"):
            other.run(5, out=tmp_path / "a")
    with pytest.raises(bf.BayesFHError, match="other files"):
        normal_study().run(5, out=tmp_path)


@pytest.mark.parametrize("folder_format", [2, 3])
def test_another_processors_rounding_keeps_a_folder_and_other_data_do_not(
    folder_format, tmp_path, monkeypatch
):
    def exponential(rng):
        truth = pd.Series(np.exp(rng.standard_normal(8)))
        return Case(pd.DataFrame({"area": range(8), "y": truth + np.exp(np.zeros(8))}), truth)

    study = Study("rounded", {"exp": exponential}, {"direct": lambda case: case.data["y"]})
    with monkeypatch.context() as earlier:
        if folder_format == 2:
            earlier.setattr(folder, "identity_of", folder.fingerprint)
            earlier.setattr(folder, "FORMAT", 2)
            earlier.setattr(folder, "REVISION", 2)
        first = study.run(5, out=tmp_path, workers=1).replicates()

    exp = np.exp
    monkeypatch.setattr(np, "exp", lambda x: np.nextafter(exp(x), np.inf))
    assert study.run(5, out=tmp_path, workers=1).replicates().equals(first)
    assert len(study.run(10, out=tmp_path, workers=1).replicates()) == 80
    for changed in (lambda x: exp(x) * (1 + 1e-6), lambda x: exp(x) + (x == 0)):  # truth; data
        monkeypatch.setattr(np, "exp", changed)
        with pytest.raises(bf.BayesFHError, match="another study: it differs in 'scenarios'"):
            study.run(5, out=tmp_path, workers=1)


def test_an_identity_sees_one_changed_or_exchanged_value_among_many():
    table = pd.DataFrame({"y": np.random.default_rng(0).lognormal(9, 1, 100_000), "k": 1})
    original = identity_of(table)
    assert are_same(original, identity_of(table.assign(y=np.nextafter(table["y"], 0))))
    for rows, values in ([[5], table["y"][5] + 1], [[5, 6], table["y"][[6, 5]]], [[5], np.nan]):
        changed = table.copy()
        changed.loc[rows, "y"] = np.asarray(values)
        assert not are_same(original, identity_of(changed))


@pytest.mark.slow
def test_design_based_direct_estimates_are_unbiased():
    sampling = Sampling(
        units(count=6)[1], "y", area="area", strata="area", n=10, indicators=["mean", "head_count"]
    )
    found = (
        Study("design", {"srs": sampling}, {"direct": Direct("y", area="area", weights="weight")})
        .run(200, workers=1)
        .by_area()
    )
    assert_within_error(found["bias"], found["bias_mcse"])
    assert sampling(np.random.default_rng(0)).data["weight"].sum() == 360
