"""The fast engine's draws, against PyMC, the grid and simulation."""

import subprocess
import sys
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import (
    assert_same_posterior,
    assert_same_variable,
    assert_within_error,
    grid,
    milk_model,
    sample_textbook,
)
from scipy import special, stats
from support.surveys import binary, brief, everything, fair, model_of, normalised, survey

import bayesfh as bf
from bayesfh.engines.convergence import LEAST_ESS, _agree
from bayesfh.engines.hamiltonian.chains import Chains
from bayesfh.engines.hamiltonian.density import UnitDensity
from bayesfh.engines.hamiltonian.draws import hamiltonian_draws
from bayesfh.engines.run import Run
from bayesfh.model.priors import rayleigh
from bayesfh.prediction.replicates import replicate_units


def test_the_chains_give_the_grids_posterior_for_the_plain_model():
    model = model_of(survey()[0])
    exact = grid(model)
    draws, have_passed = hamiltonian_draws(normalised(model), Run.of("fast", 1), progress=False)
    sample = replace(exact._sample, draws=draws, run=Run.of("fast", 1))
    sampled = type(exact)(sample, bf.results.fit.Record(()))
    assert have_passed and not sample.convergence.problems()
    for name in ("lam", "sigma_u_normalised", "sigma_e_normalised", "u"):
        assert_same_variable(sampled.idata, exact.idata, name)


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("spread", [0.0, 0.2])
def test_the_chains_mix_in_a_large_sample(spread):
    """Equal spreads need totals and polar coordinates, and unequal ones a learnt guide."""
    rng = np.random.default_rng(0)
    area, x = np.arange(300).repeat(100), rng.standard_normal(30_000)
    effects, log_spreads = rng.normal(0, 0.2, 300), rng.normal(0, spread, 300)
    y = (
        0.3 * x
        + effects[area]
        + np.exp(log_spreads[area] + spread * x) * rng.normal(0, 0.5, x.size)
    )
    sample = pd.DataFrame({"area": area, "x": x, "y": np.exp(y)})
    model = model_of(sample, transform="log", adaptive=["spread", "errors"])
    density = UnitDensity(normalised(model))
    chains = Chains(density, density.start(4, rng), rng)
    chains.warm_up(150, 0.9, int)
    positions, _ = chains.draw(400, 1, int)
    scalars = np.array([density.values(chain).scalars for chain in positions])
    for name in ("sigma_u", "sigma_shift"):
        assert az.ess(scalars[:, :, density.names.index(name)]) > LEAST_ESS


@pytest.mark.parametrize(
    ("count", "high", "agree"),
    [(99, [1.011], False), (500, [1.02] * 5, True), (500, [1.02] * 6, False), (500, [1.04], False)],
)
def test_one_effect_in_a_hundred_may_pass_the_r_hat_limit_a_little(count, high, agree):
    assert _agree(np.r_[high, np.ones(count - len(high))]) == agree


def test_fast_is_the_quickest_engine_that_has_the_posterior():
    for model in (milk_model(), model_of(survey()[0])):
        assert str(model.fit(engine="fast", seed=1)) == str(grid(model))
    fit = brief(model_of(survey()[0], subarea="village"))
    assert fit.summary().facts["Engine"].startswith("Hamiltonian Monte Carlo, 4 chains of 25")
    assert fit.summary().to_frame()[["r_hat", "ess"]].notna().all().all()
    assert any("effective sample size" in note for note in fit.notes)


@pytest.mark.slow
def test_the_fast_engine_compiles_no_pymc_graph():
    code = (
        "import sys, bayesfh as bf\n"
        "sample = bf.datasets.load('schools_sample')\n"
        "model = bf.NestedError('enrolment ~ meals', sample, area='county', adaptive='errors')\n"
        "model.fit(engine='fast', draws=10, tune=10).predict(sample)\n"
        "print([name for name in ('pymc', 'pytensor', 'nutpie') if name in sys.modules])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"


@pytest.mark.slow
@pytest.mark.long
def test_nuts_and_the_fast_engine_agree_with_every_part():
    model, _ = everything()
    fits = [model.fit(seed=1, target_accept=0.95), model.fit(engine="fast", seed=2, draws=600)]
    assert_same_posterior(*(fit.predict(indicators=["median", "head_count"]) for fit in fits), 500)
    for name in ("lam", "sigma_v_normalised", "error_tail", "sigma_spread", "slope", "zero_u"):
        assert_same_variable(fits[0].idata, fits[1].idata, name)


@pytest.mark.slow
@pytest.mark.long
def test_a_pymc_model_of_ones_own_goes_to_nuts_and_keeps_the_parts():
    model = model_of(survey(count=8)[0], transform="log", adaptive="slopes", weights="w")
    with model.pymc_model() as own:
        pm.Normal("evidence", own["sigma_slope"], 0.01, observed=0.5)
    with pytest.raises(bf.BayesFHError, match="weighting"):
        model.fit(model=own, weighted=False)
    table = model.fit(engine="fast", model=own, draws=200, tune=300, seed=1).summary().to_frame()
    assert table.loc["sigma_slope", "mean"] == pytest.approx(0.5, abs=0.02)


def standardised_design(sample):
    return np.c_[np.ones(len(sample)), stats.zscore(sample["x"])]


@pytest.mark.slow
def test_the_textbook_adaptive_model_agrees():
    sample, census = survey(count=13, spread=0.3, slopes=0.1)
    census = census.query("area > 0")
    sample["y"] /= stats.gmean(sample["y"])
    x, area = standardised_design(sample), sample["area"].to_numpy() - 1
    scores = stats.zscore(special.ndtri((stats.rankdata(sample["y"]) - 0.5) / len(x)))
    slope = scores @ x[:, 1] / len(x)
    means = census.groupby("area")["x"].mean().to_numpy()
    pilot = slope * (sample["x"].to_numpy() - means[area]) / sample["x"].std(ddof=0)
    inputs = sample["y"].to_numpy(), x, area, stats.zscore(means)[:, None], pilot
    textbook = sample_textbook(
        "nested_error_adaptive", *inputs, (scores - slope * x[:, 1]).std(ddof=2)
    )
    ours = model_of(sample, adaptive=True, census=census).fit(engine="fast", seed=1).idata
    for name in ("lam", "sigma_u", "sigma_e", "context", "slope", "spread", "shift", "error_tail"):
        assert_same_variable(textbook, ours, name)


@pytest.mark.slow
@pytest.mark.long
def test_the_textbook_survey_model_agrees():
    """Its s is from the positive outcomes alone, which differs from ours by under 2%."""
    sample = survey(count=13, village=0.3, zeros=0.2, selection=2)[0]
    sample["y"] /= stats.gmean(sample["y"][sample["y"] > 0])
    model = model_of(sample, subarea="village", zeros="hurdle", weights="w")
    spec = model._spec.weighting(True)
    groups = [sample.groupby(name).ngroup().to_numpy() for name in ("area", "village")]
    inputs = sample["y"].to_numpy(), standardised_design(sample), *groups
    of_design = np.array([spec.likelihood_weights, spec.terms.parts[-1].design[:, 0]])
    textbook = sample_textbook(
        "nested_error_survey", *inputs, *of_design[:, np.argsort(spec.data.rows)]
    )
    ours = model.fit(engine="fast", weighted=True, seed=1).idata
    for name in ("lam", "sigma_v", "sigma_e", "u", "zero_beta", "zero_u", "sigma_zero_v"):
        assert_same_variable(textbook, ours, name)


@pytest.mark.slow
@pytest.mark.long
def test_the_textbook_logistic_model_agrees_with_both_engines():
    model = binary()
    sample = model._spec.data.table
    x = np.c_[np.ones(len(sample)), sample["x"]]
    inputs = sample["y"].to_numpy(int), x, sample["area"].to_numpy() - 1
    textbook = sample_textbook("nested_error_logit", *inputs)
    for engine in ("fast", "nuts"):
        ours = model.fit(engine=engine, seed=1).idata
        for name in ("beta", "sigma_u", "u"):
            assert_same_variable(textbook, ours, name)


def calibration_ranks(seed):
    """One round of simulation-based calibration (Talts et al. 2018), for every adaptive part.

    A first sample fixes all that the priors take from data: the normalised scale and the pilot.
    σ_e and λ get proper priors under which outcomes stay inside the range. β is drawn far more
    widely than its posterior is, which stands in for its flat prior.
    """
    rng = np.random.default_rng(seed)
    sample, census = survey(count=9)
    options = {"transform": "modulus", "lam_bounds": (0.5, 1.5), "subarea": "village"}
    model = normalised(model_of(sample, adaptive=True, census=census, **options))
    narrow = {"sigma_e": rayleigh(0.3), "sigma_u": rayleigh(0.3), "sigma_v": rayleigh(0.2)}
    model = replace(model, priors=model.priors | narrow)
    spec = model.spec

    def from_prior(prior):
        points = np.linspace(prior.low, prior.high, 4001)[1:-1]
        return rng.choice(points, 1, p=special.softmax(prior.log_density(points)))

    values = {name: from_prior(prior) for name, prior in model.priors.items() if name != "beta"}
    truth = model.draws(
        rng.normal(0, 1, (1, 2)),
        {"lam": values["lam"]},
        chains=1,
        scales={name: values[name] for name in spec.scales},
        unitless={name: values[name] for name in spec.bounds},
        effects={"u": rng.normal(0, values["sigma_u"], (1, 8))},
        terms={t.symbol: rng.normal(0, values[t.scale], (1, t.size)) for t in spec.terms.parts},
    )
    (y,) = replicate_units(spec, truth, seed)
    spec = replace(spec, data=replace(spec.data, y=y, observed=y))
    model = replace(model, spec=spec, normaliser=FixedScale(model.normaliser, y))
    draws, _ = hamiltonian_draws(model, Run.of("fast", seed, 100, 4, 700), progress=False)

    def watched(found):
        first = {name: columns[:, 0] for name, columns in (found.effects | found.terms).items()}
        return found.shape | found.parameters | first | {"beta": found.beta[:, 1]}

    return [np.mean(values < watched(truth)[name]) for name, values in watched(draws).items()]


class FixedScale:
    """A normaliser's centre and spread, applied to other outcomes."""

    def __init__(self, normaliser, y):
        self.base, self.y = normaliser, y
        self.centre, self.line = normaliser.centre, normaliser.line

    def evaluate(self, shape):
        found, link = self.base.evaluate(shape), self.base.link
        z = (link.forward(self.y, shape) - self.centre(shape)) / found.spread
        return found._replace(z=z, log_slopes=link.log_slope(self.y, shape) - np.log(found.spread))


@pytest.mark.slow
@pytest.mark.long
def test_the_fast_engine_passes_simulation_based_calibration():
    ranks = np.array([calibration_ranks(seed) for seed in range(60)])
    count = len(ranks)
    assert_within_error(ranks.mean(axis=0) - 1 / 2, np.sqrt(1 / 12 / count))
    assert_within_error(((ranks - 0.5) ** 2).mean(axis=0) - 1 / 12, np.sqrt(1 / 180 / count))
    assert min(stats.kstest(column, "uniform").pvalue for column in ranks.T) > 1e-3 / ranks.shape[1]


def test_a_seed_repeats_the_fit_wherever_its_arrays_lie_in_memory():
    sample, census = survey(count=8, village=0.2)
    model = model_of(sample, census=census, adaptive=True, subarea="village")
    rng, clutter, found = np.random.default_rng(1), [], set()
    for _ in range(10):
        clutter += [np.empty(size) for size in rng.integers(1, 300, 200)][::2]
        found.add(brief(model).idata.posterior["sigma_u"].to_numpy().tobytes())
    assert len(found) == 1


def test_a_seed_repeats_the_fit_whatever_the_rows_order_and_the_unit():
    sample, census = survey(count=8, village=0.2)
    options = {"adaptive": True, "subarea": "village"}
    first = fair(model_of(sample, census=census, **options)).predict(indicators="median")
    shuffled = [table.sample(frac=1, random_state=1) for table in (sample, census)]
    again = fair(model_of(shuffled[0], census=shuffled[1], **options)).predict(indicators="median")
    assert again.to_frame().equals(first.to_frame())
    in_cents = fair(model_of(sample.eval("y = 100 * y"), census=census, **options))
    found, expected = in_cents.predict(indicators="median").to_frame(), first.to_frame()
    error = np.hypot(found["mcse"] / 100, expected["mcse"])
    assert_within_error(found["estimate"] / 100 - expected["estimate"], error)


@pytest.mark.parametrize(("draws", "fault"), [(20, "effective sample size"), (250, "diverged")])
def test_short_chains_and_divergences_are_reported(draws, fault, monkeypatch):
    """Any trajectory that gains energy counts as a divergence here, though the chains mix."""
    monkeypatch.setattr("bayesfh.engines.hamiltonian.chains._DIVERGENCE", 0)
    sample, census = survey()
    with pytest.warns(bf.BayesFHWarning) as caught:
        model_of(sample, adaptive=True, census=census).fit(engine="fast", seed=1, draws=draws)
    assert any(fault in str(item.message) for item in caught)
