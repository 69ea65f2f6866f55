"""Small runs of the built-in studies.

Each allows the spread between populations that the errata measured, plus its own Monte Carlo error.
"""

import numpy as np
import pytest
from helpers import assert_within_error
from scipy import stats

import bayesfh as bf
from bayesfh.studies.catalogue import against_printed

pytestmark = pytest.mark.slow


def run(name, replicates, scenarios=None, estimators=None):
    study = bf.studies.builtin(name)
    study.scenarios = {key: study.scenarios[key] for key in scenarios or study.scenarios}
    study.estimators = {key: study.estimators[key] for key in estimators or study.estimators}
    results = study.run(replicates, workers=1)
    assert results.failures().empty
    return results


def assert_reproduced(table, allowed):
    assert len(table)
    assert_within_error(table["reproduced"] - table["printed"], table["mcse"], floor=allowed)


def assert_posterior_on_target(results):
    coverage, ratio = (
        results.overall().query("estimator == 'posterior'"),
        results.paired("EB").query("estimator == 'posterior'"),
    )
    assert_within_error(coverage["coverage"] - 0.95, coverage["coverage_mcse"], floor=0.02)
    assert_within_error(np.maximum(ratio["mse_ratio"] - 1.02, 0), ratio["mse_ratio_mcse"])


def test_pfuderer():
    results = run("pfuderer", 60)
    table = against_printed(results).query("summary == 'mean'")
    assert_reproduced(
        table,
        np.where(table["estimator"] == "untransformed", 8, 2.2)
        * np.where(table["measure"] == "bias", 0.45, 1),
    )
    differences = results.paired("slud-maiti").set_index("estimator")["bias_difference"]
    assert differences["crude"] == pytest.approx(0.17, abs=0.04) and differences[
        "naive"
    ] == pytest.approx(-1.90, abs=0.12)
    assert_posterior_on_target(results)


def test_hiroses_table_1():
    found = run(
        "hirose-zeros", 2000, ["m=15 n=8 beta=-0.5", "m=15 n=16 beta=-0.5", "m=50 n=8 beta=-0.5"]
    )
    exact = stats.chi2.cdf(np.array([14 / 1.5, 14 / 2, 49 / 1.5]), [14, 14, 49])
    assert_within_error(found.overall()["zero_se"] - exact, np.sqrt(exact * (1 - exact) / 2000))
    assert_reproduced(against_printed(found), 0.003)


def test_hiroses_estimators():
    results = run("hirose", 300, ["m=50 n=8 beta=0.5"])
    found, paired = (
        results.overall().set_index("estimator"),
        results.paired("EB.RE").set_index("estimator"),
    )
    assert paired["bias_difference"]["NBT.RE"] > 10 * paired["bias_difference_mcse"]["NBT.RE"]
    assert_within_error(found["bias"][["EB.RE", "SM.YL"]], found["bias_mcse"][["EB.RE", "SM.YL"]])
    assert_within_error(
        found["mse_relative_bias"][["EB.RE", "M1.RE"]] - [0.017, -0.18],
        found["mse_relative_bias_mcse"][["EB.RE", "M1.RE"]],
    )
    assert_posterior_on_target(results)


@pytest.mark.long
def test_li():
    results = run("li", 25, ["I lam=0.3 n=20", "II lam=0.6 n=5", "III lam=1 n=20"])
    table = against_printed(results)
    assert_reproduced(table, np.where(table["estimator"] == "EBLUP", 0.3, 0.15) * table["printed"])
    found = (
        results.overall()
        .query("scenario == 'I lam=0.3 n=20'")
        .set_index("estimator")["relative_rmse"]
    )
    assert (
        max(found["TNER1"], found["posterior"]) < found["EBLUP"] < min(found["SS"], found["Direct"])
    )


@pytest.mark.long
def test_rojas_perillas_table_8():
    results = run("rojas-perilla", 20, ["Log-scale", "GB2"], ["No", "Log", "Box-Cox", "posterior"])
    table = against_printed(results).query(
        "estimator == 'Box-Cox' or (scenario == 'Log-scale' and estimator == 'Log')"
    )
    assert_reproduced(table, 0.1 * table["printed"])
    found = (
        results.overall()
        .query("scenario == 'GB2' and indicator == 'head_count'")
        .set_index("estimator")["rmse"]
    )
    assert max(found["Box-Cox"], found["posterior"]) < 0.85 * min(found["No"], found["Log"])


def test_rojas_perillas_table_9():
    table = against_printed(run("rojas-perilla-mse", 8, ["GB2"], ["Parametric"])).query(
        "measure == 'se_relative_bias'"
    )
    assert_reproduced(table, 0.1)
    assert (table["reproduced"] < 0).all()


@pytest.mark.long
def test_rojas_perillas_table_10():
    table = against_printed(run("rojas-perilla-lam", 15)).query("indicator != 'Log-Shift'")
    assert_reproduced(table, np.where(table["indicator"] == "Dual", 0.02, 0.01))


def test_schools():
    results = run("schools", 20, None, ["direct", "posterior"])
    assert (
        results.paired("direct")["mse_ratio"].item() < 0.8**2
    )  # paired, as only sampled counties have a direct estimate
    assert 0.8 < results.overall().set_index("estimator")["coverage"]["posterior"] < 0.95


@pytest.mark.parametrize("name", ["lam-area", pytest.param("lam-gamma", marks=pytest.mark.long)])
def test_a_random_lambda_covers(name):
    coverage = run(name, 80, ["lam=0.5"], ["posterior"]).overall()
    assert coverage["coverage_mcse"].item() < 0.01
    assert_within_error(coverage["coverage"] - 0.95, coverage["coverage_mcse"], floor=0.01)


def test_the_unit_level_posterior_is_as_accurate_as_eb():
    study = bf.studies.builtin("lam-unit")
    eb = bf.studies.EB("y ~ x", area="area", unit="id", transform="box-cox")
    study.estimators = {"EB": eb, "posterior": study.estimators["posterior"]}
    study.scenarios = {"lam=0.5": study.scenarios["lam=0.5"]}
    ratio = study.run(40, workers=1).paired("EB")
    assert_within_error(np.maximum(ratio["mse_ratio"] - 1.02, 0), ratio["mse_ratio_mcse"])


@pytest.mark.long
def test_unit_level_intervals_cover_and_narrower_ones_would_be_caught():
    def posterior(level):
        model = {"area": "area", "unit": "id", "transform": "box-cox"}
        return bf.studies.Posterior("y ~ x", fit={"draws": 1000}, predict={"level": level}, **model)

    def assert_covers_95(indicators):
        assert len(indicators) == 3
        assert_within_error(indicators["coverage"] - 0.95, indicators["coverage_mcse"], floor=0.01)

    study = bf.studies.builtin("lam-unit")
    study.estimators = {"95%": posterior(0.95), "90%": posterior(0.9)}
    study.scenarios = {"lam=0.5": study.scenarios["lam=0.5"]}
    found = study.run(300, workers=1).overall().set_index(["estimator", "indicator"])
    assert_covers_95(found.loc["95%"])
    with pytest.raises(AssertionError, match="standard errors"):
        assert_covers_95(found.loc["90%"])
