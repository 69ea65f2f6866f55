"""The frequentist two-fold model, against lme4 and against dense matrices."""

import json

import numpy as np
import pandas as pd
import pytest
from conftest import shared_folder
from helpers import assert_within_error, by_area
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support.surveys import model_of, survey

import bayesfh as bf


@pytest.mark.parametrize("name", ["api", "api_log", "eusilcA", "eusilcA_log"])
def test_lme4s_cases(name, reference):
    folder = shared_folder("reference") / "extensions"
    case = json.loads((folder / "expected/cases.json").read_text("utf-8"))[f"lme4_twofold_{name}"]
    if "api" in name:
        census = pd.read_csv(folder / "data/api_twofold.csv")
        sample, area = census.query("sampled == 1"), "county"
        formula = "api00 ~ meals + ell + col_grad + stype"
    else:
        sample, census, area = reference.data("eusilcA_smp"), reference.data("eusilcA_pop"), "state"
        formula = "eqIncome ~ eqsize + cash + self_empl + age_ben"
    transform = "log" if "log" in name else "identity"
    fit = bf.NestedError(
        formula, sample, area=area, subarea="district", transform=transform
    ).fit_eb()

    theirs, slack = case["parameters"], case["tolerance"]
    variances = [theirs[f"sigma2_{level}"] for level in ("area", "subarea", "e")]
    ours = fit.params[["sigma2_u", "sigma2_v", "sigma2_e"]]
    assert_allclose(ours, variances, rtol=slack["rtol"], atol=slack["variance_atol"])
    for column, values in (("estimate", theirs["beta"]), ("se", theirs["beta_se"])):
        assert_allclose(np.sort(fit.coefficients()[column]), sorted(values.values()), slack["rtol"])

    expected = pd.read_csv(folder / "expected" / case["results"], dtype={"area": str})
    levels = [
        ("area", "u", fit.effects(), None),
        ("subarea", "v", fit.subarea_effects(), "district"),
    ]
    for level, symbol, effects, by in levels:
        rows = expected[expected["level"] == level].set_index(level)
        wanted = rows.loc[effects[level].astype(str), symbol]
        assert_allclose(effects["effect"], wanted, rtol=slack["rtol"], atol=slack["effects_atol"])
        found = by_area(fit.predict(census, by=by, mse=None))
        wanted = rows.loc[found.index.astype(str)]
        means = wanted["check_mean" if "log" in name else "linear_predictor"]
        assert_allclose(found["estimate"], means, rtol=slack["rtol"])


def dense(sample, variances):
    same = [np.equal.outer(*[sample[name].to_numpy()] * 2) for name in ("area", "village", "id")]
    return np.tensordot(variances, same, 1)


def test_maximum_likelihood_is_that_of_the_dense_normal_density():
    sample = survey(count=8, village=0.3)[0].sample(frac=0.8, random_state=0)
    fit = model_of(sample, transform="log", subarea="village").fit_eb("ml")
    z, x = np.log(sample["y"]), np.c_[np.ones(len(sample)), sample["x"]]

    def loss(point):
        return -stats.multivariate_normal.logpdf(z, x @ point[:2], dense(sample, point[2:] ** 2))

    best = optimize.minimize(loss, [2, 0.4, 0.2, 0.3, 0.3])
    assert_allclose(fit.params.iloc[:5], [*best.x[:2], *best.x[2:] ** 2], rtol=1e-3, atol=1e-6)
    assert fit.log_likelihood == pytest.approx(-best.fun - z.sum(), abs=1e-6)


def test_simulated_populations_have_the_conditional_mean_and_variance():
    sample, census = survey(count=8, village=0.3)
    fit = model_of(sample, transform="identity", subarea="village").fit_eb()
    draws = 4000
    simulated = fit.predict(census, {"average": np.mean}, draws=draws).details().set_index("area")
    exact = by_area(fit.predict(census, mse=None))["estimate"]
    found = by_area(fit.predict(census, {"average": np.mean}, draws=draws), "average")["estimate"]
    assert_within_error(found - exact, simulated["mcse"])

    u, v, e = fit.params[["sigma2_u", "sigma2_v", "sigma2_e"]]
    covariance = dense(sample, [u, v, e])
    for area in (0, 3):
        cross = (sample["area"] == area).to_numpy() * (u + v / 6)
        variance = u + v / 6 + e / 90 - cross @ np.linalg.solve(covariance, cross)
        ratio = simulated.loc[area, "mcse"] ** 2 * draws / variance
        assert_within_error(ratio - 1, np.sqrt(2 / draws))


@pytest.mark.slow
def test_the_bootstrap_estimates_the_error_for_areas_and_sub_areas():
    rows = []
    for seed in range(16):
        sample, census = survey(seed, village=0.25)
        fit = model_of(sample, transform="log", subarea="village", unit="id").fit_eb()
        row = []
        for by in ("area", "village"):
            found = by_area(fit.predict(census, by=by, mse="parametric", replicates=40))
            errors = found["estimate"] - census.groupby(by)["y"].mean()
            row.append(np.mean(errors**2 - found["se"] ** 2) / np.mean(found["se"] ** 2))
        rows.append(row)
    assert_within_error(np.mean(rows, axis=0), np.std(rows, axis=0, ddof=1) / np.sqrt(len(rows)))


@pytest.mark.slow
def test_lambda_is_estimated_and_the_fit_is_saved_and_reported(tmp_path):
    sample, census = survey(village=0.3)
    fit = model_of(sample, subarea="village", census=census).fit_eb()
    low, high = fit.lam_interval(0.999)
    assert low < 0 < high
    fit.save(tmp_path / "fit.nc")
    again = bf.load(tmp_path / "fit.nc")
    assert str(again) == str(fit) and again.diagnose().ok
    options = {"indicators": "gini", "mse": "wild", "replicates": 3, "draws": 5}
    estimates = again.predict(census, **options)
    assert estimates.to_frame().equals(fit.predict(**options).to_frame())
    bf.report(again, estimates, tmp_path / "report.html")
    assert "sigma2_v" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_what_the_twofold_estimator_lacks_is_refused():
    sample, census = survey(count=8)
    model = model_of(sample, transform="log", subarea="village", weights="w")
    means = census.groupby("area", as_index=False)["x"].mean()
    refused = {
        "only the posterior takes weights": lambda: model.fit_eb(weighted=True),
        "lam_method= must be": lambda: model.fit_eb(lam_method="skewness"),
        "the only estimator": lambda: model.fit_eb().predict(census, estimator="tner1"),
        "no analytic MSE": lambda: model.fit_eb().predict(census, mse="analytic"),
        "means= is not enough": lambda: model.fit_eb().predict(means=means),
    }
    for message, call in refused.items():
        with pytest.raises(bf.BayesFHError, match=message):
            call()
