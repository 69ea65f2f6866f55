"""The extended frequentist fits against dense algebra, and their invariances."""

import numpy as np
import pandas as pd
import pytest
from helpers import area_model, areas, assert_within_error, gamma_areas, unit_model, units
from numpy.testing import assert_allclose
from support import dense
from support.lattices import (
    archipelago,
    bym2_covariance,
    edges,
    exponentiated,
    model_of,
    noisy_areas,
    panel,
    rook,
    sar_covariance,
    series_covariance,
    spatial_areas,
    with_gaps,
)

import bayesfh as bf

MATRIX = rook(5, 6)
KINDS = {
    "sar": (spatial_areas(MATRIX, unsampled=[4]), {"neighbours": edges(MATRIX), "spatial": "sar"}),
    "bym2": (spatial_areas(MATRIX, unsampled=[4]), {"neighbours": edges(MATRIX)}),
    "time": (with_gaps(panel(rook(3, 5))), {"time": "year"}),
    "noisy": (noisy_areas(), {"covariate_variances": {"x": "x_var"}}),
    "robust": (spatial_areas(MATRIX, unsampled=[4]), {}),
}


def fit_of(kind, table, **options):
    return model_of(table, **KINDS[kind][1], **options).fit_eb(robust=kind == "robust")


def assert_is_the_reml_fit(fit, table, covariance_of):
    """No parameter can move to a higher dense likelihood, and the estimates are the dense ones."""
    names = covariance_of.__code__.co_varnames[: covariance_of.__code__.co_argcount]
    found = fit.params[list(names)].to_dict()
    best = dense.fay_herriot(table, covariance_of(**found))
    assert_allclose(fit.predict(mse=None).to_frame()["estimate"], best.mean, 1e-6)
    for name, value in found.items():
        for factor in (0.999, 1.001):
            if name != "phi" or value * factor <= 1:
                moved = dense.fay_herriot(table, covariance_of(**found | {name: value * factor}))
                assert moved.log_density < best.log_density + 1e-9


def test_bym2_with_islands_and_groups():
    matrix = archipelago()
    table = spatial_areas(matrix, sd=0.1, unsampled=[2, 31, 37])
    fit = model_of(table, neighbours=edges(matrix)).fit_eb()
    assert_is_the_reml_fit(
        fit, table, lambda sigma2_u, phi: sigma2_u * bym2_covariance(matrix, phi)
    )


@pytest.mark.parametrize("temporal", ["ar1", "rw1", "iid"])
def test_time_with_gaps_and_a_forecast(temporal):
    table = with_gaps(panel(MATRIX, temporal=temporal, steps=(0, 1, 3, 4, 5), sd=0.1))
    fit = model_of(table, time="year", temporal=temporal).fit_eb()
    same, step = np.equal.outer(*[table["area"].to_numpy()] * 2), table["year"].to_numpy() - 2020

    def covariance_of(sigma2_u, sigma2_t):
        in_time = series_covariance(step, temporal, fit.params.get("rho_t"))
        return same * (sigma2_u + sigma2_t * in_time)

    assert_is_the_reml_fit(fit, table, covariance_of)


def test_a_small_variance_still_reaches_the_highest_likelihood():
    """Here sae's Fisher scoring fails or stops short more often than not."""
    for seed in range(12):
        table = spatial_areas(MATRIX, seed, "sar", sigma=0.05)
        fit = fit_of("sar", table)

        def likelihood(variance, rho, table=table):
            return dense.fay_herriot(table, variance * sar_covariance(MATRIX, rho)).log_density

        on_a_grid = max(
            likelihood(variance, rho)
            for variance in np.geomspace(1e-4, 0.05, 10)
            for rho in np.linspace(-0.9, 0.9, 7)
        )
        assert likelihood(fit.params["sigma2_u"], fit.params["rho"]) > on_a_grid - 1e-6
        assert (fit.predict().to_frame()["se"] > 0).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("transform", ["identity", "log"])
def test_units_and_row_order_do_not_matter(kind, transform):
    table = KINDS[kind][0]
    expected = fit_of(kind, table, transform=transform).predict(replicates=3).to_frame()
    other = table.assign(y=table["y"] * 1e-4, se=table["se"] * 1e-4)[::-1]
    found = fit_of(kind, other, transform=transform).predict(replicates=3).to_frame()[::-1]
    assert_allclose(1e4 * found[["estimate", "se"]], expected[["estimate", "se"]], 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_an_estimated_lambda_survives_saving(kind, tmp_path):
    fit = fit_of(kind, exponentiated(KINDS[kind][0]), transform="box-cox")
    fit.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc")
    expected = fit.predict(replicates=3).to_frame()
    pd.testing.assert_frame_equal(loaded.predict(replicates=3).to_frame(), expected)
    assert str(loaded) == str(fit) and str(loaded.diagnose()) == str(fit.diagnose())
    assert np.isfinite(expected[["estimate", "se", "lower", "upper"]]).all(axis=None)


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_analytic_mse_when_parameters_are_well_known():
    fit = model_of(panel(rook(10, 10), sd=0.1), time="year", temporal="iid").fit_eb()
    drawn, closed = fit.predict(replicates=100), fit.predict(mse="analytic")
    for ratios in (
        drawn.to_frame()["se"] ** 2 / closed.to_frame()["se"] ** 2,
        drawn.change(2020, 2024)["se"] ** 2 / closed.change(2020, 2024)["se"] ** 2,
    ):
        # Areas are nearly independent. The bootstrap lacks one g3, which is of order 1/areas.
        assert_within_error(ratios.mean() - 1, np.sqrt(2 / 100 / 100), floor=0.01)


@pytest.mark.slow
def test_a_panels_bootstrap_error_follows_each_areas_own_level():
    table = exponentiated(panel(rook(5, 6), sd=0.1))
    fit = model_of(table, time="year", temporal="iid", transform="log").fit_eb()
    drawn, closed = (fit.predict(mse=kind).to_frame()["se"] for kind in ("bootstrap", "analytic"))
    assert_within_error(np.log(drawn / closed), 1 / np.sqrt(2 * 200))


def test_a_huge_k_gives_ml_and_exact_covariates_give_the_moment_fit():
    model = area_model(areas())
    robust, ml = model.fit_eb(robust=True, k=50), model.fit_eb("ml")
    assert_allclose(robust.params, ml.params, 1e-6)
    table = noisy_areas().assign(x_var=0.0)
    exact = fit_of("noisy", table)
    residuals = table["y"] - exact.transformed()["synthetic"]
    assert exact.params["sigma2_u"] == pytest.approx((residuals**2 - 0.04).sum() / 48)


def test_under_gamma_errors_a_huge_k_nearly_gives_the_exact_ml_fit():
    """The normal stand-ins have the exact fit's fixed point, up to their tolerance."""
    model = area_model(gamma_areas(n=40), transform="log", sampling="gamma")
    found, expected = model.fit_eb(robust=True, k=50), model.fit_eb("ml")
    assert_allclose(found.params, expected.params, 2e-3)


def test_sar_with_islands_groups_and_unsampled_areas():
    matrix = archipelago()
    table = spatial_areas(matrix, spatial="sar", sd=0.1, unsampled=[2, 31, 37])
    fit = model_of(table, neighbours=edges(matrix), spatial="sar").fit_eb()
    assert_is_the_reml_fit(fit, table, lambda sigma2_u, rho: sigma2_u * sar_covariance(matrix, rho))
    borrowed = fit.transformed().eval("eblup - synthetic")
    assert abs(borrowed[2]) > 0.01 and borrowed[37] == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
def test_rho_at_its_bound_leaves_the_mse_of_a_sensible_size():
    """No estimator of this kind should be far worse than the direct one."""
    distance = np.abs(np.subtract.outer(range(20), range(20)))
    matrix, at_bound = 1.0 * ((distance > 0) & (distance < 5)), 0
    for seed in range(25):
        table = spatial_areas(matrix, seed, "sar", sigma=0.05)
        table["y"] += np.linspace(0, 0.4, 20)
        fit = model_of(table, neighbours=edges(matrix), spatial="sar").fit_eb()
        at_bound += fit.params["rho"] > 0.99
        assert (fit.predict().to_frame()["se"] < 2 * table["se"]).all()
    assert at_bound


def test_diagnose_finds_spatial_correlation_and_sees_it_gone():
    matrix = rook(12, 12)
    table, links = spatial_areas(matrix, spatial="sar", sd=0.1), edges(matrix)
    assert "Moran" in str(model_of(table).fit_eb().diagnose(neighbours=links))
    for spatial, is_found in ((None, True), ("sar", False)):
        checks = model_of(table, neighbours=links, spatial=spatial).fit_eb().diagnose().to_frame()
        assert (checks.set_index("check").loc["spatial correlation", "status"] != "ok") == is_found


def test_selection_at_unit_level_keeps_what_matters():
    sample = units(count=30)[0]
    sample["noise"] = np.random.default_rng(0).normal(size=len(sample))
    model = bf.NestedError("y ~ x * kind + noise", sample, area="area", transform="box-cox")
    chosen = bf.select(model, "bic")
    assert chosen.terms == ["x", "kind"]
    direct = unit_model(sample, transform="box-cox").fit_eb("ml", lam_method="ml")
    assert chosen.to_frame()["bic"].iloc[-1] == pytest.approx(direct.bic)
    assert "noise" in bf.select(model, "bic", keep=["noise"]).terms


def test_combinations_without_an_estimator_name_the_way_out():
    with pytest.raises(bf.BayesFHError, match='fit\\(\\) with effects="heavy-tailed"'):
        model_of(KINDS["sar"][0], **KINDS["sar"][1]).fit_eb(robust=True)
    with pytest.raises(bf.BayesFHError, match="neighbours="):
        model_of(KINDS["sar"][0], **KINDS["sar"][1]).fit(engine="grid")
    with pytest.raises(bf.BayesFHError, match="belong to robust=True"):
        area_model(areas()).fit_eb(k=2)
