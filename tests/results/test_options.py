"""`level=` and `shift=`, which every model and both kinds of fit take."""

import numpy as np
import pytest
from helpers import area_model, areas, by_area, grid, unit_model, units
from numpy.testing import assert_allclose
from scipy import stats

SAMPLE, CENSUS = units(unsampled=1)
VALUES = ["estimate", "lower", "upper"]


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_a_posterior_interval_holds_that_share_of_the_draws(level):
    area = grid(area_model(areas(unsampled=1), transform="log"), draws=1000).predict(level)
    unit = grid(unit_model(SAMPLE, transform="log"), draws=1000).predict(CENSUS, level=level)
    for estimates in (area, unit):
        table, draws = by_area(estimates), estimates.draws()
        assert_allclose((draws < table["lower"]).mean(), (1 - level) / 2, atol=1 / 1000)
        assert_allclose((draws > table["upper"]).mean(), (1 - level) / 2, atol=1 / 1000)
        assert estimates.level == level


@pytest.mark.parametrize("level", [0.5, 0.9, 0.99])
def test_an_eb_interval_is_the_normal_one_at_that_level(level):
    area = area_model(areas(unsampled=1)).fit_eb().predict(level=level)
    unit = unit_model(SAMPLE).fit_eb().predict(CENSUS, estimator="eblup", level=level)
    for table in map(by_area, (area, unit)):
        expected = stats.norm.interval(level, table["estimate"], table["se"])
        assert_allclose(table[["lower", "upper"]].T, expected)


@pytest.mark.parametrize("transform", ["log", "box-cox", "dual"])
@pytest.mark.parametrize("kind", ["posterior", "eb"])
def test_a_shift_is_the_same_as_moving_the_outcome_there_and_back(kind, transform):
    def fit(model):
        return grid(model, draws=200) if kind == "posterior" else model.fit_eb()

    def area_table(move, **shift):
        table = areas(unsampled=1).assign(y=lambda t: t["y"] + move)
        options = {"mse": "analytic"} if kind == "eb" else {}
        return by_area(fit(area_model(table, transform=transform, **shift)).predict(**options))

    def unit_table(move, **shift):
        model = unit_model(SAMPLE.assign(y=SAMPLE["y"] + move), transform=transform, **shift)
        options = {"mse": "parametric", "replicates": 3} if kind == "eb" else {}
        return by_area(fit(model).predict(CENSUS, **options))

    for table in (area_table, unit_table):
        plain, shifted = table(0), table(-5, shift=5)
        assert (shifted["direct"] < 0).any()
        assert_allclose(shifted[VALUES] + 5, plain[VALUES], rtol=1e-5)
        assert_allclose(shifted["se"], plain["se"], rtol=1e-4)
        assert not np.allclose(table(0, shift=5)["estimate"], plain["estimate"], rtol=1e-3)
