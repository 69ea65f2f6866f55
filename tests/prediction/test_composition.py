"""An old census's drift, and the sampling error of a survey that stands for the population."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, by_area
from scipy.integrate import quad

import bayesfh as bf
from bayesfh.prediction.composition import _drift

AREAS = 300


def population(seed):
    """The covariate explains nearly everything, so an error in its mean is what matters."""
    rng = np.random.default_rng(seed)
    area = np.arange(AREAS).repeat(400)
    x = rng.standard_normal(len(area)) + rng.normal(0, 0.5, AREAS)[area]
    y = 10 + x + rng.normal(0, 0.05, AREAS)[area] + rng.normal(0, 0.1, len(area))
    table = pd.DataFrame({"area": area, "x": x, "y": y})
    sample = table.groupby("area").sample(12, random_state=seed)
    fit = bf.NestedError("y ~ x", sample, area="area").fit(engine="grid", draws=300, seed=1)
    return table, fit, rng


def scores(estimates, table):
    rows = by_area(estimates)
    return (rows["estimate"] - table.groupby("area")["y"].mean()) / rows["se"]


def assert_standard_normal(z):
    assert_within_error(np.mean(z**2) - 1, np.sqrt(2 / AREAS))


def test_a_surveys_sampling_error_enters_the_intervals():
    table, fit, _ = population(0)
    larger = table.groupby("area").sample(30, random_state=9).assign(w=400 / 30, size=400)
    design = bf.Survey(larger.drop(columns="y"), weights="w", strata="area", fpc="size")
    estimates = fit.predict(design)
    assert_standard_normal(scores(estimates, table))
    assert scores(fit.predict(larger), table).std() > 3  # when it is taken for the population
    assert "sampling error is in the intervals" in repr(estimates)


def test_a_clustered_surveys_error_is_that_of_its_clusters():
    table, fit, rng = population(1)
    table["cluster"] = table.groupby("area")["x"].rank().sub(1) // 10 + 40 * table["area"]
    drawn = np.argsort(rng.random((AREAS, 40)), axis=1)[:, :4] + 40 * np.arange(AREAS)[:, None]
    larger = table[table["cluster"].isin(drawn.ravel())].assign(w=10, size=40)
    design = bf.Survey(larger, weights="w", strata="area", clusters="cluster", fpc="size")
    assert_standard_normal(scores(fit.predict(design), table))


def test_drift_is_corrected_and_enters_the_intervals():
    table, fit, rng = population(2)
    old = table.assign(x=table["x"] - 0.3 - rng.normal(0, 0.25, AREAS)[table["area"]])
    with pytest.warns(bf.BayesFHWarning, match="predict with drift=True"):
        assert scores(fit.predict(old), table).mean() < -3
    estimates = fit.predict(old, drift=True)
    assert_standard_normal(scores(estimates, table))
    assert not estimates.details()["doubts"].str.contains("census").any()
    with pytest.raises(bf.BayesFHError, match="drift=True needs a census"):
        fit.predict(means=old.groupby("area", as_index=False).mean(), drift=True)


def test_the_drifts_draws_follow_its_posterior():
    gaps, variances = np.array([0.5, -0.1, 0.3, 0.9, 7]), np.array([0.02, 0.05, 0.1, 0.02, np.inf])
    common, sd = _drift(gaps, variances, 0.2, 40_000, np.random.default_rng(0))

    def integral(function):
        def density(d, sigma):
            total = sigma**2 + variances[:4]
            deviance = np.sum((gaps[:4] - d) ** 2 / total + np.log(total)) + (sigma / 0.2) ** 2
            return function(d, sigma) * np.exp(-deviance / 2)

        return quad(lambda sigma: quad(density, -3, 4, args=(sigma,))[0], 0, 0.8)[0]

    mass = integral(lambda d, sigma: 1)
    for draws, function in (common, lambda d, _: d), (sd, lambda _, sigma: sigma):
        assert_within_error(draws.mean() - integral(function) / mass, draws.std() / 200)
