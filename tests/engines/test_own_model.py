"""`fit(model=own)`: a PyMC model that a user has extended."""

import numpy as np
import pymc as pm
import pytest
from helpers import (
    assert_same_posterior,
    assert_same_variable,
    assert_within_error,
    by_area,
    grid,
    mean_and_error,
    milk_model,
    unit_model,
    units,
)
from scipy import stats

import bayesfh as bf

PRIORS = {"sigma_u": pm.HalfNormal.dist(0.2)}


@pytest.fixture(scope="module")
def extended():
    """Another source puts the last region's coefficient at -0.1, with an unknown bias."""
    model = milk_model()
    with model.pymc_model(PRIORS) as own:
        bias = pm.Normal("bias", 0, 0.03)
        pm.Normal("other_source", own["beta"][3] + bias, 0.04, observed=-0.1)
    return model.fit(model=own, seed=1)


@pytest.mark.slow
def test_evidence_on_a_coefficient_matches_the_closed_form(extended, milk):
    x = np.c_[np.ones(43), np.eye(4)[milk["region"] - 1][:, 1:]]
    rows = np.r_[x, [[0, 0, 0, 1]]]
    y = np.r_[milk["y"], -0.1]
    log_weights, means, biases = [], [], []
    for sigma in 0.001 * (np.arange(500) + 0.5):
        variance = np.r_[sigma**2 + milk["sd"] ** 2, 0.03**2 + 0.04**2]
        precision = rows.T / variance @ rows
        beta = np.linalg.solve(precision, rows.T @ (y / variance))
        residual = y - rows @ beta
        log_likelihood = stats.norm.logpdf(residual, scale=np.sqrt(variance)).sum()
        log_prior = stats.halfnorm.logpdf(sigma, scale=0.2)
        log_weights.append(log_likelihood - np.linalg.slogdet(precision)[1] / 2 + log_prior)
        means.append(x @ beta + sigma**2 * (residual / variance)[:43])
        biases.append(0.03**2 * (residual / variance)[43])
    weights = np.exp(log_weights - np.max(log_weights))

    found = by_area(extended.predict())
    assert_within_error(found["estimate"] - np.average(means, 0, weights), found["mcse"])
    bias, error = mean_and_error(extended.idata, "bias")
    assert_within_error(bias - np.average(biases, 0, weights), error)
    without = by_area(grid(milk_model(), priors=PRIORS).predict())
    assert ((found["estimate"] - without["estimate"]) / found["mcse"]).max() > 20


@pytest.mark.slow
def test_it_is_an_ordinary_posterior(extended, tmp_path):
    assert "bias" in extended.summary().to_frame().index
    assert "HalfNormal" in extended.summary().facts["Prior of sigma_u"]
    assert "convergence" not in extended.diagnose().warnings
    bias = extended.idata["posterior"]["bias"]
    np.testing.assert_allclose(
        extended.idata["log_prior"]["bias"], stats.norm.logpdf(bias, 0, 0.03), atol=1e-6
    )

    bf.report(extended, extended.predict(), tmp_path / "report.html")
    assert "other_source" in (tmp_path / "report.html").read_text(encoding="utf-8")
    extended.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    assert loaded.predict().to_frame().equals(extended.predict().to_frame())
    assert loaded.idata.equals(extended.idata)
    assert str(loaded) == str(extended)


@pytest.mark.slow
def test_what_would_lose_the_additions_is_refused(extended):
    with pytest.raises(bf.BayesFHError, match="do not have a PyMC model of your own"):
        extended.check()
    with pytest.raises(bf.BayesFHError, match="would lose what you added"):
        extended.prior_sensitivity()


@pytest.mark.slow
@pytest.mark.long
def test_a_second_survey_of_some_areas_is_pooled_with_the_first(milk):
    model = milk_model()
    with model.pymc_model(PRIORS, area_effects=True) as own:
        places = [own.coords["sampled_area"].index(area) for area in (1, 10)]
        pm.Normal("second_survey", own["mean"][places], 0.05, observed=[1.4, 0.9])
    found = model.fit(model=own, seed=1, draws=2000)

    pooled = milk.set_index("id")
    first_precision = pooled["sd"][[1, 10]] ** -2
    precision = first_precision + 0.05**-2
    total = first_precision * pooled["y"][[1, 10]] + np.array([1.4, 0.9]) / 0.05**2
    pooled.loc[[1, 10], "y"] = total / precision
    pooled.loc[[1, 10], "sd"] = precision**-0.5
    expected = grid(milk_model(pooled.reset_index()), priors=PRIORS)
    assert_same_posterior(found.predict(), expected.predict())


@pytest.mark.slow
def test_evidence_on_a_unit_level_variance_acts_as_a_prior():
    sample, census = units(unsampled=1)
    model = unit_model(sample, transform="log")
    with model.pymc_model({"sigma_e": pm.Uniform.dist(0.1, 1)}) as own:
        pm.Normal("earlier_round", own["sigma_e"], 0.02, observed=0.4)
    found = model.fit(model=own, seed=1)
    prior = pm.TruncatedNormal.dist(0.4, 0.02, lower=0.1, upper=1)
    expected = grid(model, priors={"sigma_e": prior})
    assert_same_variable(found.idata, expected.idata, "sigma_e")
    assert_same_posterior(found.predict(census, seed=1), expected.predict(census, seed=2))


def test_a_model_that_lost_a_variable_is_refused_by_name():
    model = milk_model(transform="box-cox")
    own = model.pymc_model()
    for name in ("lam", "sigma_u"):
        with pytest.raises(bf.BayesFHError, match=f"has fixed.*'{name}'.*prediction needs"):
            model.fit(model=pm.do(own, {name: 0.5}))
    with pm.Model() as from_scratch:
        pm.Normal("beta", shape=4)
    with pytest.raises(bf.BayesFHError, match="lacks or has fixed 'sigma_u', 'lam'"):
        model.fit(model=from_scratch)


def test_another_models_graph_is_refused(milk):
    model = milk_model(transform="log")
    others = [
        milk_model(transform="box-cox", lam=0.5),
        milk_model(milk.assign(y=milk["y"][::-1].to_numpy()), transform="log"),
        milk_model(milk.assign(sd=2 * milk["sd"]), transform="log"),
        milk_model(milk[:40], transform="log"),
    ]
    for other in others:
        with pytest.raises(bf.BayesFHError, match="Start from this model's pymc_model"):
            model.fit(model=other.pymc_model())


def test_what_nuts_cannot_sample_is_refused():
    model = milk_model()
    with pytest.raises(bf.BayesFHError, match="takes a pm.Model, not FayHerriot"):
        model.fit(model=model)
    with pytest.raises(bf.BayesFHError, match="Only NUTS"):
        model.fit(model=model.pymc_model(), engine="grid")
    with pytest.raises(bf.BayesFHError, match="priors are those given to pymc_model"):
        model.fit(model=model.pymc_model(), priors="half-normal")
    with model.pymc_model() as own:
        pm.Bernoulli("switch", 0.5)
    with pytest.raises(bf.BayesFHError, match="discrete variables 'switch'"):
        model.fit(model=own)
