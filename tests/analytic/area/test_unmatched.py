"""Empirical Bayes by quadrature."""

import numpy as np
import pytest
from helpers import area_model, areas, by_area, gamma_areas, rates
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from bayesfh.choices import AreaMethod, Back, values_of

TABLE = gamma_areas(lam=0.5, sigma_u=0.4, unsampled=2)


@pytest.fixture(scope="module")
def fit():
    return area_model(TABLE, transform="box-cox", n="n").fit_eb()


def test_maximum_likelihood_matches_a_plain_search_over_brute_force_integrals():
    table = gamma_areas(lam=0.5, sigma_u=0.4)
    y, x, shape = table["y"].to_numpy(), table["x"].to_numpy(), (table["y"] / table["se"]) ** 2
    t = np.linspace(-7, 7, 281)[:, None]

    def integrands(parameters):
        intercept, slope, variance, lam = parameters
        theta = intercept + slope * x + np.sqrt(variance) * t
        means = np.maximum(1 + lam * theta, 1e-9) ** (1 / lam)
        return means, stats.gamma.pdf(y, shape, scale=means / shape.to_numpy()) * stats.norm.pdf(t)

    def loss(parameters):
        return -np.log(1e-300 + integrands(parameters)[1].sum(axis=0) * (t[1, 0] - t[0, 0])).sum()

    bounds = [(None, None), (None, None), (1e-3, 2), (1e-3, 2)]
    best = optimize.minimize(loss, [1, 1, 0.1, 1], bounds=bounds, options={"ftol": 1e-13})
    found = area_model(table, transform="box-cox").fit_eb("ml")
    assert_allclose(found.params.drop("shift"), best.x, atol=1e-3)
    assert found.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    means, mass = integrands(best.x)
    expected = (means * mass).sum(axis=0) / mass.sum(axis=0)
    assert_allclose(by_area(found.predict(mse=None))["estimate"], expected, rtol=3e-4)


@pytest.mark.parametrize("method", values_of(AreaMethod))
def test_under_normal_errors_and_no_transformation_each_method_is_the_closed_one(method):
    table = areas(lam=1, unsampled=2)
    closed, integrated = (
        area_model(table, sampling=name).fit_eb(method) for name in ("transformed", "original")
    )
    assert_allclose(integrated.params, closed.params, rtol=1e-3)
    assert integrated.log_likelihood == pytest.approx(closed.log_likelihood, abs=1e-3)
    columns = ["estimate", "se", "lower"]
    assert_allclose(
        by_area(integrated.predict())[columns], by_area(closed.predict())[columns], rtol=1e-3
    )


@pytest.mark.parametrize("back", [name for name in values_of(Back) if name != "hirose"])
def test_every_back_transformation_lies_close_to_the_exact_one(back, fit):
    exact = by_area(fit.predict(mse="analytic"))
    found = by_area(fit.predict(back, mse=None))["estimate"]
    assert ((found - exact["estimate"]).abs() < 0.2 * exact["se"]).all()


@pytest.mark.slow
def test_the_mses_agree_with_each_other(fit):
    analytic = by_area(fit.predict(mse="analytic"))
    for mse in ("crude", "jackknife", "bootstrap"):
        found = by_area(fit.predict(mse=mse, replicates=60))
        assert np.median(found["se"] / analytic["se"]) == pytest.approx(1, abs=0.15)
        assert ((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"])).all()
    corrected = by_area(fit.predict(mse=None, correction="multiplicative"))["estimate"]
    assert_allclose(corrected, analytic["estimate"], rtol=0.02)
    assert (fit.linearised_variance().to_numpy() < analytic["se"] ** 2).all()


def test_the_profile_interval_ends_where_the_likelihood_has_dropped(fit):
    low, high = fit.lam_interval(0.5)
    values = fit.profile(points=[low, fit.params["lam"], high])["log_likelihood"]
    assert_allclose(values[1] - values[[0, 2]], special.chdtri(1, 0.5) / 2, atol=1e-4)


def test_rates_get_a_bootstrap_and_hiroses_formulas():
    table = rates()
    boxcox = by_area(
        area_model(table, transform="bounded-box-cox", n="n").fit_eb().predict(replicates=20)
    )
    arcsine = area_model(table, transform="arcsine", n="n", sampling="beta").fit_eb()
    hirose = by_area(arcsine.predict("hirose", "hirose"))
    assert ((boxcox["estimate"] - hirose["estimate"]).abs() < 2 * boxcox["se"]).all()


def test_a_variance_of_0_is_exactly_0():
    table = gamma_areas(sigma_u=0).assign(se=lambda t: 0.35 * t["y"])
    found = area_model(table, transform="log", sampling="gamma").fit_eb()
    assert found.params["sigma2_u"] == 0
    synthetic = np.exp(found.params["Intercept"] + found.params["x"] * table["x"])
    assert_allclose(by_area(found.predict())["estimate"], synthetic)
