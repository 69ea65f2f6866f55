"""Modelled sampling variances, and variances that the user gives."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, area_model, assert_within_error, by_area, gamma_areas, grid, rates
from numpy.testing import assert_allclose

import bayesfh as bf
from bayesfh.small_area_model import specification_of
from bayesfh.survey.variances.pooling import Pooling


def fitted_variances(table, **options):
    return specification_of(area_model(table, transform="box-cox", **options)).data.variance


def test_the_pooling_recovers_its_parameters():
    def estimates(seed):
        rng = np.random.default_rng(seed)
        n = rng.integers(5, 80, 1500).astype(float)
        true = 2 * n**-0.8 * 6 / rng.chisquare(6, len(n))
        found = Pooling.fit(true * rng.chisquare(n - 1) / (n - 1), n, n - 1)
        return found.power, found.prior_df, found.curve(30.0)

    found = np.array([estimates(seed) for seed in range(12)])
    expected = [0.8, 6, 2 * 30**-0.8 * 6 / 4]  # the last is the mean of the true variances
    assert_within_error(found.mean(axis=0) - expected, found.std(axis=0, ddof=1) / np.sqrt(12 - 3))


def test_pooling_brings_small_samples_cvs_closer_to_the_truth():
    table = gamma_areas(count=300, n=8)
    true = 0.5 / table["n"]

    def error(variance):
        return np.mean((variance / table["y"] ** 2 / true - 1) ** 2)

    assert error(fitted_variances(table, n="n")) < 0.1 * error(table["se"] ** 2)


def test_pooling_fades_as_the_degrees_of_freedom_grow():
    table = gamma_areas()
    given = table["se"] ** 2
    moves = [
        np.abs(np.log(fitted_variances(table.assign(df=df), n="n", df="df") / given)).max()
        for df in (10, 1000, 100_000)
    ]
    assert moves[0] > 3 * moves[1] and moves[2] < 0.005


def test_the_given_errors_are_shown_and_those_without_a_size_are_used_as_they_are():
    table = gamma_areas()
    table.loc[3, "n"] = np.nan
    with pytest.warns(bf.BayesFHWarning, match=r"\(3\), so their variances are taken as known"):
        assert fitted_variances(table, n="n")[3] == pytest.approx(table["se"][3] ** 2)
    estimates = area_model(table, transform="box-cox", n="n").fit_eb().predict(mse=None)
    assert_allclose(by_area(estimates)["direct_se"], table["se"])


def unequal_designs():
    table = rates(n=100, level=0).assign(y=lambda t: t["y"].clip(0.02, 0.98))
    design_effect = np.where(table["area"] % 2, 8, 1)
    return table.assign(se=np.sqrt(design_effect * table["y"] * (1 - table["y"]) / table["n"]))


def test_the_arcsine_uses_a_variance_that_comes_with_a_sample_size():
    table = unequal_designs()
    found = area_model(table, transform="arcsine", n="n").fit_eb().transformed()
    expected = table["se"] ** 2 / (4 * table["y"] * (1 - table["y"]))
    assert_allclose(found["sampling_variance"], expected)


def test_the_binomial_says_that_it_does_not_use_a_variance():
    with pytest.warns(bf.BayesFHWarning, match="does not use the column 'se'"):
        area_model(rates(), sampling="binomial", n="n")


def test_an_arcsine_fit_that_was_saved_with_unused_variances_predicts_as_it_did(tmp_path):
    """The release wrote this file, with the batters' se doubled. It fitted 1/(4n) all the same."""
    loaded = bf.load(ROOT / "tests/fixtures/format-1-arcsine.nc")
    batters = bf.datasets.load("batters")
    model = bf.FayHerriot("average ~ 1", batters, area="player", n="at_bats", transform="arcsine")
    expected = by_area(grid(model, draws=50).predict())["estimate"]
    loaded.save(tmp_path / "again.nc")
    for fit in (loaded, bf.load(tmp_path / "again.nc")):
        pd.testing.assert_series_equal(by_area(fit.predict())["estimate"], expected, rtol=1e-6)


def of_direct_table(table, **options):
    columns = {"variance": "variance", "n": "n", "df": "df", "variances": "modelled"}
    model = bf.FayHerriot("direct ~ 1", table, area="area", **columns | options)
    return specification_of(model).data.variance


@pytest.mark.parametrize("areas_in_stratum", [1, 100])
def test_the_variance_that_two_clusters_hide_is_restored(areas_in_stratum):
    """They hide half of it, unless their stratum is the area's own."""
    rng, cluster = np.random.default_rng(0), np.arange(4000).repeat(3)
    y = rng.standard_normal(4000)[cluster] + rng.standard_normal(len(cluster))
    area = cluster // 2
    rows = pd.DataFrame({"area": area, "psu": cluster, "h": area // areas_in_stratum, "y": y})
    table = bf.direct(rows, "y", area="area", strata="h", clusters="psu")
    ratios = of_direct_table(table) / ((1 + 1 / 3) / 2)
    assert_within_error(ratios.mean() - 1, np.sqrt(2 / len(ratios)))


def test_an_areas_sampling_fraction_is_kept_and_so_is_saved(tmp_path):
    area = np.arange(60).repeat(19)
    size = np.select([area == 0, area == 1], [20, 19], 10_000)
    y = np.random.default_rng(0).gamma(4, 1 + area % 3)
    table = bf.direct(
        pd.DataFrame({"area": area, "N": size, "y": y}), "y", area="area", strata="area", fpc="N"
    )
    without = of_direct_table(table.drop(columns="sampling_fraction"), transform="log")
    variances = of_direct_table(table, transform="log")
    # Its stated variance is itself χ² on 18 degrees of freedom.
    assert_within_error(np.log(variances[0] / table["variance"][0]), np.sqrt(2 / 18))
    assert without[0] > 5 * variances[0] and variances[1] < variances[0] / 50

    columns = {"variance": "variance", "n": "n", "transform": "box-cox"}
    fit = bf.FayHerriot("direct ~ 1", table, area="area", **columns).fit(engine="grid", seed=1)
    fit.save(tmp_path / "fit.nc")
    rows = bf.load(tmp_path / "fit.nc").predict().to_frame()
    assert rows.equals(fit.predict().to_frame())
    assert rows["estimate"][1] == pytest.approx(table["direct"][1], rel=1e-3)
    with pytest.warns(bf.BayesFHWarning, match="'sampling_fraction' is read as"):
        in_per_cent = of_direct_table(table.assign(sampling_fraction=30), transform="log")
    assert_allclose(in_per_cent, without)
