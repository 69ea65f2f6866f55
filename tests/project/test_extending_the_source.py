"""A likelihood and an indicator, each added in just the places that docs/architecture.md names."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, by_area, grid, unit_model, units
from numpy.polynomial.hermite_e import hermegauss
from numpy.testing import assert_allclose
from scipy import stats

import bayesfh as bf
from bayesfh.model.likelihoods import unit as unit_likelihoods
from bayesfh.model.likelihoods.unit.discrete import DiscreteLikelihood
from bayesfh.population.indicators import catalogue
from bayesfh.transforms.ops import ops_for


class Poisson(DiscreteLikelihood):
    """y ~ Poisson(exp θ). It has no derivatives."""

    name = "a count"

    @classmethod
    def for_outcome(cls, given):
        return cls() if given.family.name == "log" and (given.values % 1 == 0).all() else None

    def stand_ins(self, given):
        if (given.values < 0).any():
            raise bf.BayesFHError(f"A count cannot be negative: {given.where(given.values < 0)}.")
        return given.values + 0.5

    def log_density(self, inputs, at):
        return inputs["y"] * ops_for(at.mean).log(at.mean) - at.mean - inputs["log_factorial"]

    def inputs(self, data):
        return super().inputs(data) | {"log_factorial": -stats.poisson.logpmf(data.observed, 1) - 1}

    def variance(self, mean):
        return mean

    def from_uniforms(self, means, uniforms):
        return stats.poisson.ppf(uniforms, means).clip(0).astype(means.dtype)

    def mass_limits(self, y, means):
        return stats.poisson.cdf(y - 1, means), stats.poisson.cdf(y, means)


@pytest.fixture
def counts(monkeypatch):
    registered = [Poisson, *unit_likelihoods.UNIT_LIKELIHOODS]
    monkeypatch.setattr(unit_likelihoods, "UNIT_LIKELIHOODS", registered)
    rng, area = np.random.default_rng(0), np.arange(20).repeat(40)
    x = rng.uniform(-1, 1, len(area))
    y = rng.poisson(np.exp(0.3 + 0.7 * x + rng.normal(0, 0.4, 20)[area]))
    census = pd.DataFrame({"area": area, "x": x, "y": y})
    return census.groupby("area").head(12), census


def test_a_new_likelihood_reads_and_checks_its_own_outcome(counts):
    sample, _ = counts
    model = bf.NestedError("y ~ x", sample, area="area", transform="log", adaptive=["slopes"])
    assert not model.summary().notes  # its zeros need no shift
    with pytest.raises(bf.BayesFHError, match="A count cannot be negative: column 'y' has"):
        bf.NestedError("y ~ x", sample.eval("y = y - 1"), area="area", transform="log")
    with pytest.raises(bf.BayesFHError, match="a count"):
        bf.NestedError("y ~ x", sample, area="area", transform="log").fit(engine="grid")


@pytest.mark.slow
@pytest.mark.long
def test_without_derivatives_it_runs_on_nuts_and_gets_every_output(counts, tmp_path):
    import arviz as az

    sample, census = counts
    posterior = bf.NestedError("y ~ x", sample, area="area", transform="log").fit(
        engine="fast", seed=1
    )
    assert "NUTS" in posterior.summary().facts["Engine"]

    # Given σ_u, β's prior is flat. So the marginal likelihood's score has the posterior mean 0.
    draws = az.extract(posterior.idata, var_names=["beta", "sigma_u", "u"])
    beta, sigma_u = draws["beta"].to_numpy(), draws["sigma_u"].to_numpy()
    nodes, weights = hermegauss(30)
    x, y = (sample[name].to_numpy().reshape(20, 12, 1, 1) for name in ("x", "y"))
    means = np.exp(beta[0, ::4] + beta[1, ::4] * x + nodes[:, None] * sigma_u[::4])
    mass = weights[:, None] * np.exp((y * np.log(means) - means).sum(axis=1))
    mass /= mass.sum(axis=1, keepdims=True)
    for column in (1, x):
        score = (mass * (column * (y - means)).sum(axis=1)).sum(axis=(0, 1))
        assert_within_error(score.mean(), az.mcse(score.reshape(4, -1)))

    # Each population holds counts whose mean is exp θ.
    estimates = posterior.predict(census)
    rates = np.exp(beta[0] + np.outer(census["x"], beta[1]) + draws["u"].to_numpy()[census["area"]])
    gaps = estimates.draws().to_numpy() - rates.reshape(20, 40, -1).mean(axis=1).T
    assert_within_error(gaps.mean(axis=0), gaps.std(axis=0) / np.sqrt(len(gaps)))
    assert_allclose(estimates.draws() * 40, (estimates.draws() * 40).round(), atol=1e-9)

    assert posterior.diagnose(estimates).ok
    bf.report(posterior, estimates, tmp_path / "report.html")
    posterior.save(tmp_path / "fit.nc")
    assert bf.load(tmp_path / "fit.nc").predict(census).to_frame().equals(estimates.to_frame())


def watts_index(values):
    return values.average(np.maximum(np.log(values.unit_lines / values.y), 0))


WATTS = catalogue.Indicator(
    "watts",
    watts_index,
    "Watts index",
    "How far {outcome} falls short of the poverty line on average, in logarithms.",
    additive=True,
    uses_threshold=True,
    divides_by_threshold=True,
    limits=(0, np.inf),
    follows_tail=False,
)


def test_a_new_additive_indicator_is_right_in_a_large_census(monkeypatch, tmp_path):
    """Its areas would take expected sums, and the nation is too large to hold. Under the log,

    E max(log z - log y, 0) = σ (t Φ(t) + φ(t)),    t = (log z - θ)/σ.
    """
    monkeypatch.setattr(catalogue, "INDICATORS", [*catalogue.INDICATORS, WATTS])
    monkeypatch.setattr("bayesfh.population.census.scan.WHOLE_DOMAIN_UNITS", 50_000)
    sample, census = units(count=10)
    posterior = grid(unit_model(sample, transform="log"), draws=60)
    large = bf.Census(census.assign(k=400), counts="k")
    estimates = posterior.predict(large, ["mean", "watts"], threshold=7)

    draws = posterior.idata["posterior"].isel(chain=0)
    design = np.column_stack(
        [np.ones(600), census["x"], census["kind"] == "b", census["kind"] == "c"]
    )
    theta = draws["beta"].to_numpy() @ design.T + draws["u"].to_numpy()[:, census["area"]]
    sigma = draws["sigma_e"].to_numpy()[:, None]
    t = (np.log(7) - theta) / sigma
    expected = (
        (sigma * (t * stats.norm.cdf(t) + stats.norm.pdf(t))).reshape(60, 10, 60).mean(axis=2)
    )
    # A unit's term has a standard deviation of at most σ.
    assert_within_error(estimates.draws("watts") - expected, sigma / np.sqrt(24_000))
    nation = posterior.predict(large, "watts", threshold=7, by=True)
    assert_allclose(nation.draws(), estimates.aggregate().draws("watts"), rtol=1e-5)

    shortfalls = np.log(7 / sample["y"]).clip(lower=0).groupby(sample["area"])
    assert_allclose(by_area(estimates, "watts")["direct"], shortfalls.mean())
    assert_allclose(
        bf.direct(sample, "y", area="area", indicators="watts", threshold=7)["direct"],
        shortfalls.mean(),
    )
    bf.report(posterior, estimates, tmp_path / "report.html", compare_with=False)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Watts index" in page and "How far y falls short" in page
