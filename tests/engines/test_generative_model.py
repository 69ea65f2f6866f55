"""PyMC's own sampling on `pymc_model()`, against `prior_predictive`, fits and closed forms."""

import numpy as np
import pymc as pm
import pytest
from helpers import (
    assert_same_variable,
    assert_within_error,
    grid,
    milk_model,
    unit_model,
    units,
)
from numpy.testing import assert_allclose
from scipy import stats
from support.models import EVERY_KIND
from support.surveys import normalised

import bayesfh as bf
from bayesfh.engines.nuts.build import build
from bayesfh.engines.nuts.graph import ForNuts
from bayesfh.engines.nuts.own import model_for_user

QUIET = {"random_seed": 1, "compile_kwargs": {"mode": "FAST_COMPILE"}}


def simulated(idata, group):
    """As (draws, observations)."""
    (values,) = idata[group].data_vars.values()
    return values.to_numpy().reshape(-1, values.shape[-1])


def assert_same_distribution(first, second):
    """Of each data set's median and upper decile."""
    for share in (0.5, 0.9):
        a, b = (np.quantile(values, share, axis=1) for values in (first, second))
        assert stats.ks_2samp(a, b, method="asymp").pvalue > 1e-5


@pytest.mark.parametrize("name", EVERY_KIND)
def test_pymcs_prior_predictive_is_ours(name):
    model = EVERY_KIND[name]()
    own = model.pymc_model("proper")
    assert not own.potentials
    theirs = pm.sample_prior_predictive(200, own, **QUIET)
    ours = model.prior_predictive("proper", draws=1000, seed=1).idata
    assert_same_distribution(*(simulated(idata, "prior_predictive") for idata in (theirs, ours)))


@pytest.mark.filterwarnings("error")
def test_a_flat_prior_is_named_once_and_only_when_it_is_drawn_from():
    model = unit_model(units()[0], transform="box-cox")
    own = model.pymc_model()
    with pytest.warns(bf.BayesFHWarning, match="'beta', 'sigma_e' is flat") as caught:
        prior = pm.sample_prior_predictive(20, own, **QUIET)["prior"]
    assert len(caught) == 1 and prior["lam"].std() > 0.3


def test_the_log_density_is_the_textbooks(milk):
    priors = {"beta": pm.Normal.dist(0, 2), "sigma_u": pm.HalfNormal.dist(0.3)}
    own = milk_model(transform="log").pymc_model(priors, area_effects=True)
    log_density = pm.model.transform.conditioning.remove_value_transforms(own).compile_logp(
        mode="FAST_COMPILE"
    )
    rng, x = np.random.default_rng(0), np.c_[np.ones(43), np.eye(4)[milk["region"] - 1][:, 1:]]
    gaps = []
    for _ in range(4):
        point = {"beta": rng.normal(size=4), "sigma_u": rng.random(), "u": rng.normal(size=43)}
        theta, sd = x @ point["beta"] + point["u"], milk["sd"] / milk["y"]
        expected = stats.norm.logpdf(np.log(milk["y"]), theta, sd).sum()
        expected += stats.norm.logpdf(point["u"], 0, point["sigma_u"]).sum()
        expected += stats.norm.logpdf(point["beta"], 0, 2).sum()
        expected += stats.halfnorm.logpdf(point["sigma_u"], 0, 0.3)
        gaps.append(log_density(point) - expected)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.filterwarnings("error", "ignore:The posterior of lam piles")
def test_a_fits_idata_gives_the_posterior_predictive_with_a_random_lambda():
    shuffled = bf.datasets.load("milk").sample(frac=1, random_state=0)
    sample, _ = units()
    for model in (
        milk_model(shuffled, transform="box-cox"),
        unit_model(sample, transform="box-cox"),
    ):
        idata = grid(model, draws=300).idata
        own = model.pymc_model(area_effects=True)
        theirs = pm.sample_posterior_predictive(idata, own, progressbar=False, **QUIET)
        found, expected = (some["posterior_predictive"]["y"][0] for some in (theirs, idata))
        expected = expected.sel({expected.dims[-1]: found[found.dims[-1]].to_numpy()})
        gaps = found.to_numpy() - expected.to_numpy()
        assert_within_error(gaps.mean(axis=0), stats.sem(gaps))
        assert_within_error(np.log(found.std("draw").mean() / expected.std("draw").mean()), 0.015)


def test_the_marginal_likelihood_is_the_fits_own_and_a_multivariate_normal():
    model = milk_model(transform="log")
    idata = grid(model, draws=20).idata
    quiet = {"progressbar": False, "compile_kwargs": QUIET["compile_kwargs"]}
    theirs = pm.compute_log_likelihood(
        idata, model=model.pymc_model(), extend_inferencedata=False, **quiet
    )
    assert_allclose(theirs["y"], idata["log_likelihood"]["y"])

    sample, _ = units(count=5)
    model = bf.NestedError("y ~ x", sample, area="area", transform="log")
    idata = grid(model, draws=20).idata
    theirs = pm.compute_log_likelihood(
        idata, model=model.pymc_model(), extend_inferencedata=False, **quiet
    )
    draw = {name: values[0, 0].to_numpy() for name, values in idata["posterior"].items()}
    same_area = np.equal.outer(*[sample["area"].to_numpy()] * 2)
    covariance = draw["sigma_u"] ** 2 * same_area + draw["sigma_e"] ** 2 * np.eye(len(sample))
    mean, logs = draw["beta"][0] + draw["beta"][1] * sample["x"], np.log(sample["y"])
    expected = stats.multivariate_normal.logpdf(logs, mean, covariance) - logs.sum()
    assert_allclose(theirs["y"][0, 0], expected)


@pytest.mark.slow
@pytest.mark.long
def test_pymc_samples_it_by_itself():
    model = unit_model(units()[0], transform="box-cox")
    with model.pymc_model("proper"):
        idata = pm.sample(random_seed=1, progressbar=False, chains=2, cores=1)
        replicated = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    assert not idata["sample_stats"]["diverging"].any()
    expected = grid(model, priors="proper").idata
    for name in ("lam", "beta", "sigma_u", "sigma_e"):
        assert_same_variable(idata, expected, name)
    assert np.isfinite(simulated(replicated, "posterior_predictive")).all()


@pytest.mark.parametrize("name", EVERY_KIND)
def test_its_log_density_is_that_of_the_model_that_fit_samples(name, monkeypatch):
    """In the coordinates that NUTS moves, where both are the same up to a constant."""
    monkeypatch.setattr(ForNuts, "stand_alone", True)
    model = normalised(EVERY_KIND[name](), "proper")
    graphs = build(model).graph, model_for_user(model, area_effects=False)
    points = np.random.default_rng(0).normal(0, 0.3, (3, 100_000))
    log_densities = []
    for graph in graphs:
        shapes = graph.initial_point().items()
        ends = np.cumsum([values.size for _, values in shapes])
        by_variable = graph.compile_logp(mode="FAST_COMPILE", sum=False)
        for point in points:
            pieces = zip(shapes, np.split(point, ends), strict=False)
            terms = by_variable({n: piece.reshape(v.shape) for (n, v), piece in pieces})
            log_densities.append(sum(map(np.sum, terms)))
    ours, users = np.reshape(log_densities, (2, 3))
    assert np.ptp(ours) > 1 and np.ptp(users - ours) < 1e-6


def test_a_fits_idata_gives_the_posterior_predictive_with_further_terms():
    model = EVERY_KIND["terms"]()
    idata = model.fit(engine="fast", draws=100, seed=1).idata
    theirs = pm.sample_posterior_predictive(idata, model.pymc_model(), progressbar=False, **QUIET)
    found, expected = (np.log(simulated(some, "posterior_predictive")) for some in (theirs, idata))
    assert_within_error((found - expected).mean(axis=0), stats.sem(found - expected))
