"""Priors for single coefficients, against dense algebra and against reweighted flat-prior draws."""

import numpy as np
import pymc as pm
import pytest
from helpers import (
    area_model,
    areas,
    assert_within_error,
    gamma_areas,
    grid,
    milk_model,
    rates,
    slow,
    unit_model,
    units,
)
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import bayesfh as bf
from bayesfh.results.parameters import parameters_on
from bayesfh.results.posterior import sample_of
from bayesfh.runtime.moments import RunningMean

SAMPLE, CENSUS = units()


def table_of(posterior):
    return posterior.summary().to_frame()


def shown_draws(posterior):
    """Of every row of the summary, on its scale."""
    sample = sample_of(posterior)
    scale = "outcome" if sample.draws.shape else "transformed"
    return np.column_stack(list(parameters_on(sample, scale).values())), sample.draws.batch


def assert_is_reweighted(posterior, flat, name, density):
    """Bayes's rule: weighting the flat-prior draws by the prior gives the same posterior means."""
    draws, batch = shown_draws(flat)
    found = table_of(posterior)
    weights = density(draws[:, found.index.get_loc(name)])
    weights /= weights.mean()
    expected = weights @ draws / len(draws)
    running = RunningMean(batch)
    running.add(weights[:, None] * (draws - expected))
    assert_within_error(found["mean"] - expected, np.hypot(found["mcse"], running.mcse))
    moved = abs(found["mean"] - table_of(flat)["mean"]) / table_of(flat)["sd"]
    assert moved[name] > 0.3


def model_of(kind):
    return {
        "area": lambda: area_model(areas(), transform="log"),
        "area, random": lambda: area_model(areas(), transform="box-cox", sampling="transformed"),
        "gamma": lambda: area_model(gamma_areas(), transform="box-cox", n="n"),
        "rate": lambda: area_model(rates(), transform="logit", sampling="beta", n="n"),
        "unit": lambda: unit_model(SAMPLE, transform="log"),
        "unit, random": lambda: unit_model(SAMPLE, transform="box-cox"),
        "adaptive": lambda: unit_model(SAMPLE, transform="box-cox", adaptive=True, census=CENSUS),
        "binary": lambda: unit_model(SAMPLE.eval("y = y < 7"), transform="logit"),
    }[kind]()


@pytest.mark.parametrize(
    ("kind", "name", "engine"),
    [
        *((kind, "x", "grid") for kind in ("area", "area, random", "gamma", "rate", "unit")),
        ("unit, random", "Intercept", "grid"),
        ("unit, random", "kind[T.b]", "grid"),
        pytest.param("adaptive", "x", "fast", marks=pytest.mark.slow),
        pytest.param("binary", "x", "fast", marks=pytest.mark.slow),
    ],
)
def test_a_normal_prior_keeps_the_fast_paths(kind, name, engine):
    model = model_of(kind)
    flat = model.fit(engine="fast", seed=1)
    mean, sd = table_of(flat).loc[name, ["mean", "sd"]]
    posterior = model.fit(engine="fast", priors={name: pm.Normal.dist(mean + sd, sd)}, seed=2)
    assert sample_of(posterior).run.engine == engine
    assert_is_reweighted(posterior, flat, name, stats.norm(mean + sd, sd).pdf)


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape", ["normal", "laplace", "between", pytest.param("above", marks=pytest.mark.long)]
)
def test_nuts_takes_any_prior_and_keeps_clear_of_its_ends(shape):
    model = model_of("unit, random" if shape in ("normal", "above") else "area")
    flat = grid(model, draws=20_000)
    mean, sd = table_of(flat).loc["x", ["mean", "sd"]]
    prior, twin = {
        "normal": (pm.Normal.dist(mean + sd, sd), stats.norm(mean + sd, sd)),
        "laplace": (pm.Laplace.dist(mean + sd, sd), stats.laplace(mean + sd, sd)),
        "above": (
            pm.TruncatedNormal.dist(mean, 2 * sd, lower=mean),
            stats.halfnorm(mean, 2 * sd),
        ),
        "between": (pm.Uniform.dist(mean - 2 * sd, mean), stats.uniform(mean - 2 * sd, 2 * sd)),
    }[shape]
    posterior = model.fit(priors={"x": prior}, seed=2)
    assert not posterior.idata["sample_stats"]["diverging"].any()
    assert_is_reweighted(posterior, flat, "x", twin.pdf)


def test_a_prior_far_from_the_data_matches_dense_algebra():
    """Then the scales move too. The intercept's prior here is so wide that it is flat."""
    sample = units(count=8, n=5)[0]
    priors = {name: pm.HalfNormal.dist(0.5) for name in ("sigma_u", "sigma_e")}
    with pytest.warns(bf.BayesFHWarning, match="least squares"):
        posterior = grid(
            bf.NestedError("y ~ x", sample, area="area", transform="log"),
            priors=priors | {"x": pm.Normal.dist(-0.2, 0.1)},
        )

    x = np.column_stack([np.ones(len(sample)), sample["x"]])
    prior_mean, prior_covariance = np.array([0, -0.2]), np.diag([1e6, 0.01])
    same_area = np.equal.outer(*[sample["area"].to_numpy()] * 2)
    gaps = np.log(sample["y"].to_numpy()) - x @ prior_mean
    rows, log_mass = [], []
    for sigma_u in np.arange(0.01, 1.6, 0.02):
        for sigma_e in np.arange(0.2, 1.2, 0.02):
            covariance = x @ prior_covariance @ x.T + sigma_u**2 * same_area
            covariance += sigma_e**2 * np.eye(len(x))
            solved = np.linalg.solve(covariance, gaps)
            rows.append([*(prior_mean + prior_covariance @ x.T @ solved), sigma_u, sigma_e])
            log_likelihood = -(gaps @ solved + np.linalg.slogdet(covariance)[1]) / 2
            log_mass.append(log_likelihood - 2 * (sigma_u**2 + sigma_e**2))
    found = table_of(posterior)
    assert_within_error(found["mean"] - softmax(log_mass) @ rows, found["mcse"])


@pytest.mark.parametrize("kind", ["area, random", "gamma", "unit", slow("adaptive")])
def test_a_narrow_prior_holds_its_coefficient(kind):
    model = model_of(kind)
    mean, sd = table_of(model.fit(engine="fast", seed=1)).loc["x", ["mean", "sd"]]
    held = model.fit(engine="fast", priors={"x": pm.Normal.dist(mean - 2 * sd, sd / 1e3)}, seed=1)
    found = table_of(held).loc["x"]
    assert_within_error(found["mean"] - (mean - 2 * sd), found["mcse"], floor=2 * sd / 1e6)
    assert_within_error(np.log(found["sd"] * 1e3 / sd), 1 / np.sqrt(2 * 400))
    assert not any("R-hat" in note or "grid" in note for note in held.notes)


def test_it_is_in_the_covariates_own_units():
    first, second = (
        grid(
            unit_model(SAMPLE.assign(x=1000 + unit * SAMPLE["x"]), transform="log"),
            priors={"x": pm.Normal.dist(0.7 / unit, 0.03 / unit)},
        ).predict(CENSUS.assign(x=1000 + unit * CENSUS["x"]), draws=50)
        for unit in (1, 1e4)
    )
    assert_allclose(first.draws(), second.draws(), rtol=1e-6)


def test_it_replaces_the_prior_of_beta_for_its_coefficient():
    named = {"beta": pm.Normal.dist(0, 0.1), "Intercept": pm.Normal.dist(1, 0.05)}
    together = {"beta": pm.Normal.dist([1, 0, 0, 0], [0.05, 0.1, 0.1, 0.1])}
    first, second = (table_of(grid(milk_model(), priors=priors)) for priors in (named, together))
    assert_allclose(first, second, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.long
def test_the_horseshoe_leaves_it_alone():
    table = areas().assign(noise=np.cos(np.arange(40)))
    model = bf.FayHerriot("y ~ x + noise", table, area="area", se="se", transform="log")
    mean, sd = table_of(grid(model)).loc["noise", ["mean", "sd"]]
    priors = {"beta": "horseshoe", "noise": pm.Normal.dist(0, 1e3 * sd)}
    found = table_of(model.fit(priors=priors, seed=1)).loc["noise"]
    assert_within_error(found["mean"] - mean, np.hypot(found["mcse"], sd / np.sqrt(4000)))
    assert_within_error(np.log(found["sd"] / sd), 1 / np.sqrt(found["ess"]))


@pytest.mark.parametrize("kind", ["area, random", "unit"])
def test_it_is_shown_checked_and_saved(kind, tmp_path):
    mean, sd = table_of(grid(model_of(kind))).loc["x", ["mean", "sd"]]
    posterior = grid(model_of(kind), priors={"x": pm.Normal.dist(mean + sd, sd / 2)}, draws=500)
    scale = "on the transformed scale" if kind == "unit" else "in the outcome's own units"
    assert posterior.summary().facts["Prior of x"].endswith(scale)
    assert posterior.check().passed
    posterior.save(tmp_path / "fit.nc")
    loaded, census = bf.load(tmp_path / "fit.nc"), [CENSUS] * (kind == "unit")
    assert str(loaded) == str(posterior)
    assert loaded.predict(*census).to_frame().equals(posterior.predict(*census).to_frame())


def test_it_mends_only_its_own_coefficients_separation():
    table = rates().assign(few=lambda t: 1.0 * (t["y"] == 0) * (t["area"] % 2))
    model = bf.FayHerriot("y ~ x + few", table, area="area", n="n", sampling="binomial")
    with pytest.raises(bf.BayesFHError, match="finite"):
        grid(model, priors={"x": pm.Normal.dist(2, 1)})
    assert -3 < table_of(grid(model, priors={"few": pm.Normal.dist(0, 1)})).loc["few", "mean"] < 0


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"kind": pm.Normal.dist()}, r"kind\[T.b\]"),
        ({"id": pm.Normal.dist()}, "move it to the formula"),
        ({"x": 0.5}, "unnamed PyMC distribution"),
        ({"x": pm.Normal.dist([0, 1])}, "one unnamed"),
        ({"x": pm.Normal.dist(0, np.nan)}, "positive sigma"),
        ({"beta": pm.Normal.dist([0, 1])}, "one value for each"),
        ({"beta": pm.MvNormal.dist(np.zeros(4), np.eye(4)), "x": pm.Normal.dist()}, "joint"),
    ],
)
def test_a_wrong_one_is_refused(priors, message):
    with pytest.raises(bf.BayesFHError, match=message):
        unit_model(SAMPLE, covariates=["id"]).fit(engine="fast", priors=priors)


def test_the_grid_refuses_other_priors():
    with pytest.raises(bf.BayesFHError, match="normal or flat prior"):
        grid(model_of("area"), priors={"x": pm.Laplace.dist(1, 1)})
