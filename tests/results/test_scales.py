"""The scale of what summaries, EB and ArviZ show, and the log prior that `az.psense` needs."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from helpers import area_model, areas, assert_within_error, grid, milk_model, unit_model, units
from numpy.testing import assert_allclose
from scipy import stats

import bayesfh as bf

SAMPLE = units()[0]
MODELS = {
    "area": lambda **options: area_model(areas(), **options),
    "unit": lambda **options: unit_model(SAMPLE, **options),
}


@pytest.mark.parametrize("level", MODELS)
@pytest.mark.parametrize("transform", ["log", "box-cox"])
def test_the_transformed_summary_is_arvizs(level, transform):
    posterior = grid(MODELS[level](transform=transform), draws=500)
    table = posterior.summary(scale="transformed").to_frame()["mean"]
    means = posterior.idata["posterior"].to_dataset().mean(("chain", "draw"))
    assert_allclose(table[means["coefficient"].values], means["beta"])
    assert table["sigma_u"] == pytest.approx(float(means["sigma_u"]))


@pytest.mark.parametrize("level", MODELS)
@pytest.mark.parametrize("scale", ["transformed", "outcome"])
def test_eb_and_the_posterior_show_a_coefficient_on_the_same_scale(level, scale):
    model = MODELS[level](transform="box-cox", lam=0.2)
    posterior = grid(model).summary(scale=scale).to_frame()
    eb = model.fit_eb().coefficients(scale=scale)["estimate"]
    gap = (posterior["mean"] - eb) / posterior["sd"]
    assert gap[eb.index].abs().max() < 0.1


def test_the_outcomes_scale_is_the_slope_at_the_geometric_mean():
    fit = unit_model(SAMPLE, transform="log").fit_eb()
    ratio = fit.coefficients(scale="outcome")["estimate"] / fit.coefficients()["estimate"]
    assert ratio["x"] == pytest.approx(stats.gmean(SAMPLE["y"]))


def test_each_table_says_which_scale_it_is_on_and_offers_the_other():
    model = milk_model(transform="box-cox")
    posterior = grid(model, draws=100).summary().facts["Coefficients"]
    assert posterior.startswith("in the outcome's own units")
    assert 'summary(scale="transformed")' in posterior
    eb = model.fit_eb().summary().facts["Coefficients"]
    assert eb.startswith("on the transformed scale")
    assert 'summary(scale="outcome")' in eb
    with pytest.raises(bf.BayesFHError, match="Did you mean 'outcome'"):
        model.fit_eb().summary(scale="outcomes")


def test_the_log_prior_is_the_priors_density():
    priors = {"sigma_u": pm.Gamma.dist(3, 20)}
    idata = grid(milk_model(transform="log"), priors=priors, draws=200).idata
    expected = stats.gamma.logpdf(idata["posterior"]["sigma_u"], 3, scale=1 / 20)
    assert np.ptp(idata["log_prior"]["sigma_u"].to_numpy() - expected) < 1e-8


def test_weighting_by_the_log_prior_gives_the_posterior_under_its_power():
    """A half-normal density squared is half-normal, with its scale over √2."""
    model = milk_model()
    fitted, powered = (
        grid(model, priors={"sigma_u": pm.HalfNormal.dist(scale)}, draws=10_000).idata
        for scale in (0.1, 0.1 / np.sqrt(2))
    )
    weights = np.exp(fitted["log_prior"]["sigma_u"].to_numpy()[0])
    sigma = fitted["posterior"]["sigma_u"].to_numpy()[0]
    expected = powered["posterior"]["sigma_u"].to_numpy()[0]
    reweighted = np.average(sigma, weights=weights)
    error = np.hypot(np.std(weights / weights.mean() * (sigma - reweighted)), expected.std()) / 100
    assert_within_error(reweighted - expected.mean(), error)


@pytest.mark.parametrize("level", MODELS)
def test_psense_sees_a_prior_that_fights_the_data(level):
    model = MODELS[level](transform="log")
    weak, strong = (
        az.psense(grid(model, priors=priors).idata, var_names=["sigma_u"])["sigma_u"].item()
        for priors in ("default", {"sigma_u": pm.HalfNormal.dist(0.02)})
    )
    assert strong > 5 * weak > 0
