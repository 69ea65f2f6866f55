"""Smoothed variances keep what the design did, against variances that are known."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, by_area, grid
from numpy.testing import assert_allclose

import bayesfh as bf

AREAS, UNITS = 80, 48
AREA = np.arange(AREAS).repeat(UNITS)
IS_ODD = np.arange(AREAS) % 2 == 1


def clustered(rng):
    """Odd areas have 4 clusters of 12, and the others 24 of 2."""
    size = np.where(IS_ODD, 12, 2)
    cluster = AREA * UNITS + np.arange(len(AREA)) % UNITS // size[AREA]
    y = rng.normal(0, 0.6, len(AREA))[cluster] + rng.standard_normal(len(AREA))
    return {"y": y, "psu": cluster}, {"clusters": "psu"}, (0.36 * size + 1) / UNITS


def finite(rng):
    """Odd areas have 80% of their units sampled."""
    size = np.where(IS_ODD, 60, 6000)
    columns = {"y": rng.standard_normal(len(AREA)), "size": size[AREA]}
    return columns, {"strata": "area", "fpc": "size"}, (1 - UNITS / size) / UNITS


def stratified(rng):
    """Every area has four groups that differ greatly, but only odd areas are stratified by them."""
    group = np.where(IS_ODD[AREA], np.arange(len(AREA)) % 4, rng.integers(4, size=len(AREA)))
    y = 2 * (group - 1.5) + rng.standard_normal(len(AREA))
    columns = {"y": y, "stratum": 4 * AREA + group * IS_ODD[AREA]}
    return columns, {"strata": "stratum"}, np.where(IS_ODD, 1, 6) / UNITS


@pytest.mark.parametrize("design", [clustered, finite, stratified])
def test_each_kind_of_area_keeps_its_own_variance(design):
    ratios = []
    for seed in range(12):
        columns, options, true = design(np.random.default_rng(seed))
        survey = pd.DataFrame({"area": AREA, **columns})
        table = bf.direct(survey, "y", area="area", smooth=True, **options)
        ratio = table["variance"] / true
        ratios.append([ratio[IS_ODD].mean(), ratio[~IS_ODD].mean()])
        unit_variance = table["n_eff"] * table["variance"]
        assert_allclose(unit_variance, unit_variance[0])
    error = np.std(ratios, axis=0, ddof=1) / np.sqrt(len(ratios) - 3)
    assert error.max() < 0.06
    assert_within_error(np.mean(ratios, axis=0) - 1, error)


def village_survey(rng, areas=60):
    truth = np.sin(rng.normal(0.65, 0.15, areas)) ** 2
    village = np.arange(areas * 6).repeat(25)
    rate = rng.beta(5 * truth.repeat(6), 5 * (1 - truth.repeat(6)))
    poor = rng.binomial(1, rate[village])
    return pd.DataFrame({"area": village // 6, "village": village, "poor": poor}), truth


def test_the_recipe_for_clustered_rates_covers():
    """With Kish's size in n_eff it covered 57%."""
    covers = []
    for seed in range(15):
        survey, truth = village_survey(np.random.default_rng(seed))
        table = bf.direct(survey, "poor", area="area", clusters="village", smooth=True)
        moved = (table["n_eff"] * table["direct"] + 0.5) / (table["n_eff"] + 1)
        assert_allclose(table["n_eff"], moved * (1 - moved) / table["variance"], rtol=1e-3)
        model = bf.FayHerriot("direct ~ 1", table, area="area", n="n_eff", transform="arcsine")
        found = by_area(grid(model, draws=1000).predict())
        covers.append(np.mean((found["lower"] <= truth) & (truth <= found["upper"])))
    assert_within_error(np.mean(covers) - 0.95, np.std(covers, ddof=1) / np.sqrt(len(covers)))


def test_a_rate_of_0_gets_the_effective_size_of_its_design():
    survey, _ = village_survey(np.random.default_rng(0))
    survey.loc[survey["area"] == 0, "poor"] = 0
    table = bf.direct(survey, "poor", area="area", clusters="village")
    assert table["n_eff"][0] == pytest.approx(150 / (1 + 24 / 6), rel=0.25)  # the ICC is 1/6


def test_degrees_of_freedom_are_first_stage_units_less_strata():
    survey, _ = village_survey(np.random.default_rng(0), areas=3)
    survey["stratum"] = survey["village"] // 3

    def df(**design):
        return bf.direct(survey, "poor", area="area", **design)["df"].tolist()

    assert df() == [149] * 3
    assert df(clusters="village") == [5] * 3
    assert df(clusters="village", strata="stratum") == [4] * 3


def test_a_covariate_called_df_keeps_its_name():
    survey, _ = village_survey(np.random.default_rng(0), areas=3)
    covariates = pd.DataFrame({"area": range(3), "df": 0.5})
    with pytest.warns(bf.BayesFHWarning, match="'design_df'"):
        table = bf.direct(survey, "poor", area="area", covariates=covariates)
    assert (table["df"] == 0.5).all() and (table["design_df"] == 149).all()
