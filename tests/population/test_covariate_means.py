"""Area means under a curved κ, when the population gives only the covariates' means."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, by_area, grid
from numpy.testing import assert_allclose

import bayesfh as bf
from bayesfh.data.groups import Groups
from bayesfh.population.covariate_means.spread import CovariateSpread

COLUMNS = ["x0", "x1", "x2", "x3"]


def population(seed, unequal=0.0, count=40, size=300, n=5):
    """A log model that is exactly right. `unequal` is the sd of the areas' log spreads of x."""
    rng = np.random.default_rng(seed)
    area = np.arange(count).repeat(size)
    x = rng.standard_normal((len(area), 4)) * np.exp(rng.normal(0, unequal, count))[area, None]
    errors = rng.normal(0, 0.15, count)[area] + rng.normal(0, 0.4, len(area))
    census = pd.DataFrame(x, columns=COLUMNS).assign(area=area)
    census["y"] = np.exp(9 + 0.35 * x.sum(axis=1) + errors)
    sample = census[(census.index % size < n) & (area > 1)]
    model = bf.NestedError("y ~ x0 + x1 + x2 + x3", sample, area="area", transform="log")
    means = census.groupby("area", as_index=False)[COLUMNS].mean().assign(size=size)
    return model, {"means": means, "sizes": "size"}, census.groupby("area")["y"].mean()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "unequal"),
    [
        ("posterior", 0.0),
        pytest.param("posterior", 0.25, marks=pytest.mark.slow),
        pytest.param("EB", 0.0, marks=pytest.mark.slow),
    ],
)
def test_small_samples_give_unbiased_means_and_intervals_that_cover(method, unequal):
    """Reweighting each area's own sample was 17% too low here."""
    rows = []
    for seed in range(20):
        model, means, truth = population(seed, unequal)
        if method == "EB":
            found = by_area(model.fit_eb().predict(**means, mse="parametric", replicates=60))
        else:
            found = by_area(grid(model, draws=500, seed=seed).predict(**means))
        covered = (found["lower"] <= truth) & (truth <= found["upper"])
        rows.append((found["estimate"].sum() / truth.sum() - 1, covered.mean() - 0.95))
    error = np.std(rows, axis=0, ddof=1) / np.sqrt(len(rows))
    assert error[0] < 0.02
    assert_within_error(np.mean(rows, axis=0), error)


def test_tner2_warns_where_its_weights_fall_on_the_pseudo_observation():
    model, means, _ = population(0)
    with pytest.warns(bf.BayesFHWarning, match="TNER2 is unreliable.*Leave estimator= out"):
        model.fit_eb().predict(**means, estimator="tner2")
    model, means, _ = population(0, n=100)
    assert not model.fit_eb().predict(**means, estimator="tner2").notes


def test_the_rule_has_the_weighted_samples_moments():
    rng = np.random.default_rng(0)
    x, weights = rng.lognormal(size=(60, 2)), rng.uniform(1, 9, 60)
    spread = CovariateSpread.of(x, weights, Groups(np.full(6, 10)), np.zeros((6, 2)))
    beta = np.array([[0.3, 0.1], [0.0, 0.0]])
    nodes, masses = spread.rule(beta)
    values = x @ beta[0] - np.average(x @ beta[0], weights=weights)
    for power in range(14):
        expected = np.average(values**power, weights=weights)
        assert masses[0] @ nodes[0] ** power == pytest.approx(expected, abs=1e-12)
    assert_allclose([masses[1].sum(), masses[1] @ nodes[1] ** 2], [1, 0])


def test_areas_that_the_table_of_means_lacks_still_inform_the_spread():
    model, means, _ = population(0, n=30)
    fit = model.fit_eb()
    whole = by_area(fit.predict(**means))["estimate"]
    few = by_area(fit.predict(**means | {"means": means["means"].head(3)}))["estimate"]
    assert_allclose(few, whole[:3], rtol=0.02)
