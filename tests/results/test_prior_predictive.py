"""`prior_predictive`, against the priors' own distributions and dense covariances."""

import numpy as np
import pymc as pm
import pytest
from helpers import assert_same_posterior, assert_within_error, grid, milk_model, unit_model, units
from scipy import stats
from support.models import EVERY_KIND

import bayesfh as bf


def prior_of(model, priors):
    prior = model.prior_predictive(priors, draws=2000, seed=1).idata["prior"]
    return {name: values[0].to_numpy() for name, values in prior.items()}


def assert_follows(values, distribution):
    assert stats.kstest(values, distribution.cdf).pvalue > 1e-5


@pytest.mark.parametrize("name", EVERY_KIND)
def test_the_proper_priors_allow_for_the_data_of_every_model(name):
    simulated = EVERY_KIND[name]().prior_predictive("proper", seed=1)
    assert not simulated.notes
    assert "Prior of beta" in str(simulated)
    ax = simulated.plot()
    low, high = ax.get_ylim()
    assert low <= simulated.to_frame().loc["median", "observed"] <= high


@pytest.mark.filterwarnings("ignore:.*(very rare|improper|Check the prior|is cut off)")
def test_users_priors_are_drawn_in_their_own_units_and_within_their_limits():
    priors = {
        "beta": pm.Normal.dist(2, 0.5),
        "x": pm.Gamma.dist(3, 4),
        "sigma_u": pm.Normal.dist(0, 0.2),
        "sigma_e": pm.Exponential.dist(3),
    }
    sample, _ = units()
    drawn = prior_of(unit_model(sample, transform="log"), priors)
    intercept, slope, first, second = drawn["beta"].T
    for values in (intercept, first, second):
        assert_follows(values, stats.norm(2, 0.5))
    assert_within_error(np.corrcoef(first, second)[0, 1], 1 / np.sqrt(2000))
    assert_follows(slope, stats.gamma(3, scale=1 / 4))
    assert_follows(drawn["sigma_u"], stats.halfnorm(scale=0.2))
    assert_follows(drawn["sigma_e"], stats.expon(scale=1 / 3))
    assert_follows(drawn["u"][:, 0] / drawn["sigma_u"], stats.norm)

    drawn = prior_of(unit_model(sample, transform="box-cox"), {"lam": pm.Normal.dist(0, 1)})
    assert_follows(drawn["lam"], stats.truncnorm(0, 2))
    assert_follows(drawn["sigma_u_normalised"], stats.truncweibull_min(2, 0, 3 / 2**0.5, 0, 2**0.5))


def test_the_simulated_outcomes_have_the_closed_form(milk):
    priors = {"beta": pm.Normal.dist([1, 0, 0, 0], 0.2), "sigma_u": pm.Uniform.dist(0.2, 0.2001)}
    y = milk_model().prior_predictive(priors, draws=2000, seed=1).idata["prior_predictive"]["y"][0]
    variances = 0.2**2 * (2 + (milk["region"] > 1)) + milk["sd"] ** 2
    for area in (0, 42):
        assert_follows(y[:, area], stats.norm(1, np.sqrt(variances[area])))


@pytest.mark.parametrize(
    "name", ["counts in space and time", "autoregressive, with noisy covariates"]
)
def test_each_fields_draws_have_its_covariance(name):
    from scipy.linalg import pinvh

    from bayesfh.data.spatial.graph import laplacian

    spec, count = EVERY_KIND[name]()._spec, 20_000
    values = {"sigma_u": 0.7, "phi": 0.6, "rho": 0.5, "sigma_t": 0.4, "rho_t": 0.8}
    parameters = {name: np.full((count, 1), value) for name, value in values.items()}
    parameters["sigma_period"] = np.full((count, 1), 0.3)
    graph, steps = spec.data.graph, np.array([0, 1, 3])
    if name.startswith("auto"):
        count, root = 2000, np.linalg.inv(np.eye(20) - 0.5 * graph.row_standardised.toarray())
        parameters = {name: column[:count] for name, column in parameters.items()}
        expected = {"spatial": 0.49 * root @ root.T}
    else:
        precision = laplacian(graph.intrinsic_weights).toarray() + np.diag(graph.is_island)
        in_time = 0.16 / (1 - 0.64) * 0.8 ** np.abs(steps - steps[:, None])
        centring = np.eye(3) - spec.effects.structure.fields[0].shares
        expected = {
            "spatial": 0.49 * 0.6 * pinvh(precision),
            "independent": 0.49 * 0.4 * np.eye(20),
            "temporal": np.kron(np.eye(20), in_time),
            "period": 0.09 * centring @ np.minimum.outer(steps, steps) @ centring.T,
        }
    fields = {field.name: field for field in spec.effects.structure.fields}
    for field, covariance in expected.items():
        draws = fields[field].draw(np.random.default_rng(0), parameters, np.ones((count, 2)))
        variances = np.diag(covariance)
        errors = np.sqrt((np.outer(variances, variances) + covariance**2) / count)
        assert_within_error(draws.T @ draws / count - covariance, errors)


def test_flat_priors_and_priors_that_rule_the_data_out_are_named():
    model = unit_model(units()[0], transform="log")
    with pytest.warns(bf.BayesFHWarning, match="'beta', 'sigma_e' is flat.*priors=.proper"):
        by_default = model.prior_predictive(seed=1)
    assert by_default.to_frame().equals(model.prior_predictive("proper", seed=1).to_frame())
    with pytest.warns(bf.BayesFHWarning, match="prior of 'beta', 'sigma_e'"):
        model.prior_predictive("horseshoe", seed=1)  # whose intercept is flat
    narrow = {"beta": pm.Normal.dist(0, 0.01), "sigma_e": "proper"}
    with pytest.warns(bf.BayesFHWarning, match="'median'.* very rare under these priors"):
        model.prior_predictive(narrow, seed=1)
    with pytest.raises(bf.BayesFHError, match="so wide"):
        model.prior_predictive({"beta": pm.Normal.dist(0, 1e3), "sigma_e": "proper"}, seed=1)


def test_the_proper_priors_hardly_move_a_posterior_and_are_saved(tmp_path):
    model = milk_model(transform="log")
    post = grid(model, priors="proper")
    found, default = post.predict().to_frame(), grid(model).predict().to_frame()
    assert (np.abs(found["estimate"] - default["estimate"]) / default["se"]).max() < 0.1
    post.save(tmp_path / "fit.nc")
    assert bf.load(tmp_path / "fit.nc").predict().to_frame().equals(found)


@pytest.mark.slow
def test_nuts_has_the_grids_posterior_under_proper_priors_and_one_by_name():
    priors = {"beta": "proper", "Intercept": pm.Normal.dist(0.9, 0.03)}
    model = milk_model(bf.datasets.load("milk")[::3])
    assert_same_posterior(
        model.fit(priors=priors, seed=1).predict(), grid(model, priors=priors).predict()
    )
