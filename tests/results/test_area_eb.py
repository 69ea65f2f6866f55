import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import (
    area_model,
    areas,
    assert_within_error,
    batters_model,
    by_area,
    for_family,
    grid,
    milk_model,
)
from numpy.testing import assert_allclose

import bayesfh as bf
from bayesfh.analytic.area.eblup import AreaFit
from bayesfh.prediction.normal_area_means import NormalAreaMeans


@pytest.mark.slow
@pytest.mark.parametrize("name", bf.transforms.names())
def test_every_family_has_agreeing_back_transformations_and_a_default_mse(name):
    fit = area_model(for_family(areas(lam=0.5, unsampled=3), name), transform=name).fit_eb()
    exact = by_area(fit.predict(replicates=20))
    low, high = fit._link.outcome_range()
    assert (exact["se"] > 0).all()
    assert (
        (low <= exact["lower"])
        & (exact["lower"] < exact["estimate"])
        & (exact["estimate"] < exact["upper"])
        & (exact["upper"] <= high)
    ).all()
    # In standard errors: quadratures are near exact, and the others differ by second-order terms.
    for back, allowed in {
        "gauss-hermite": 1e-3,
        "gauss-legendre": 1e-4,
        "exp-sum": 1e-3,
        "monte-carlo": 0.05,
        "taylor": 0.02,
        "slud-maiti": 0.05,
        "crude": 0.1,
        "naive": 0.3,
    }.items():
        assert (
            np.abs(by_area(fit.predict(back, None))["estimate"] - exact["estimate"])
            < allowed * exact["se"]
        ).all(), back


def test_a_zero_variance_is_exactly_zero_and_says_what_to_do():
    model = batters_model(transform="arcsine")
    table = areas(sigma_u=0).assign(se=lambda t: 1.3 * t["se"])
    for method in ("reml", "ml", "fh", "pr"):
        with pytest.warns(bf.BayesFHWarning, match="exactly 0.*posterior"):
            fit = area_model(table, transform="log").fit_eb(method)
        assert (
            fit.params["sigma2_u"] == 0
            and (by_area(fit.predict(correction="additive"))["se"] > 0).all()
        )
    for method in ("amrl", "ampl", "amrl_yl", "ampl_yl", "hl"):
        assert area_model(table, transform="log").fit_eb(method).params["sigma2_u"] > 0
        assert (by_area(model.fit_eb(method).predict())["se"] > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["identity", "log", "arcsine", "box-cox"])
def test_resampled_mses_agree_with_the_analytic_one(name):
    fit = area_model(
        for_family(areas(count=80, lam=float(name == "identity")), name), transform=name
    ).fit_eb()
    analytic = by_area(fit.predict(mse="analytic"))
    for mse in ("bootstrap", "jackknife"):
        found = by_area(fit.predict(mse=mse, replicates=100))
        # The bootstrap's mean over 80 areas has an error of 1%; the two differ by O(1/m) terms.
        assert (found["se"] / analytic["se"]).mean() == pytest.approx(1, abs=0.06)
        assert (
            (found["upper"] - found["lower"]) / (analytic["upper"] - analytic["lower"])
        ).mean() == pytest.approx(1, abs=0.06)


@pytest.mark.slow
def test_the_bootstrap_carries_the_uncertainty_of_lambda():
    table = areas(count=14, lam=0.5, unsampled=1)
    table.loc[13, "x"] = 2.5
    free = area_model(table, transform="box-cox").fit_eb()
    fixed = area_model(table, transform="box-cox", lam=free.params["lam"]).fit_eb()
    with_lam, without = (
        by_area(fit.predict(mse="bootstrap", replicates=100))["se"][13] for fit in (free, fixed)
    )
    assert with_lam > 1.3 * without


@pytest.mark.slow
def test_the_bootstrap_ignores_row_order_and_workers(milk, cluster):
    def run(table, **options):
        return by_area(
            milk_model(table, transform="log")
            .fit_eb()
            .predict(mse="bootstrap", replicates=30, **options)
        ).sort_index()

    pd.testing.assert_frame_equal(run(milk), run(milk[::-1]), rtol=1e-8)
    pd.testing.assert_frame_equal(run(milk), run(milk, client=cluster), check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method"),
    [("log", "reml"), ("log", "pr"), pytest.param("box-cox", "ml", marks=pytest.mark.long)],
)
def test_linearised_variance_is_the_parameters_part_and_is_labelled(name, method):
    """The delete-one jackknife of the estimate measures the same thing."""
    from bayesfh.analytic.area.resampling import Resampler

    fit = area_model(areas(count=200), transform=name).fit_eb(method)
    found = fit.linearised_variance()
    resampler = Resampler(
        fit._estimation,
        fit._fit,
        fit._link,
        lambda f, link: bf.analytic.exact(link, f.eblup, np.sqrt(f.g1)),
    )
    assert found.sum() == pytest.approx(resampler.jackknife(np.arange(200))[1].sum(), rel=0.1)
    assert (
        "not an MSE" in found.name
        and (found < 0.3 * by_area(fit.predict(mse="analytic"))["se"] ** 2).all()
    )


def test_what_was_not_computed_is_missing():
    table = milk_model().fit_eb().predict(mse=None).to_frame()
    assert list(table) == [
        "area",
        "indicator",
        "in_sample",
        "n",
        "direct",
        "direct_se",
        "estimate",
        "se",
        "cv",
        "lower",
        "upper",
        "flag",
    ]
    assert table[["n", "se", "cv", "lower", "upper", "flag"]].isna().all().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"back": "hirose"}, "arcsine"),
        ({"mse": "hirose"}, "arcsine"),
        ({"back": "naive", "correction": "additive"}, "not to 'naive'"),
        ({"order": 4}, "does not apply"),
        ({"back": "exakt"}, "Did you mean 'exact'"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_options_that_do_not_apply_are_refused(options, message):
    with pytest.raises(bf.BayesFHError, match=message):
        milk_model(transform="log").fit_eb().predict(**options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["log", "arcsine", "logit", "box-cox", "dual"])
def test_the_cross_check_passes_and_splits_the_gap(name):
    check = grid(area_model(for_family(areas(lam=0.5, unsampled=2), name), transform=name)).check()
    table = check.to_frame()
    assert check.passed
    assert_allclose(
        table.filter(like="from_").sum(axis=1), table["posterior"] - table["eb"], atol=1e-12
    )
    assert (table["from_lam"] != 0).any() == (name in ("box-cox", "dual"))


@pytest.mark.parametrize("side", ["analytic", "bayesian", "family"])
def test_the_cross_check_fails_when_one_side_is_wrong(side, monkeypatch):
    posterior, conditional = grid(milk_model(transform="log")), NormalAreaMeans.conditional
    if side == "analytic":  # Priam's mix-up of the two shrinkage factors
        monkeypatch.setattr(AreaFit, "gamma", AreaFit.shrinkage)
    elif side == "bayesian":  # draws with no spread give the naive back-transformation
        monkeypatch.setattr(
            NormalAreaMeans,
            "conditional",
            lambda *args: (conditional(*args)[0], 0.5 * conditional(*args)[1]),
        )
    else:
        monkeypatch.setattr(
            type(bf.transforms.get("log")), "h", lambda self, xp, y: 1.01 * xp.log(y)
        )
    with pytest.warns(bf.BayesFHWarning, match="cross-check failed"):
        assert not posterior.check().passed


def test_the_posterior_approaches_eb_as_areas_grow():
    gaps = []
    for count in (15, 150, 1500):
        model = area_model(areas(count=count), transform="log")
        comparison = bf.compare(
            {"EB": model.fit_eb().predict(), "posterior": grid(model, draws=2000).predict()}
        )
        gaps.append(comparison.summary().to_frame()["mean_gap_in_sd"].item())
    assert gaps[0] > 3 * gaps[1] > 9 * gaps[2]


def test_a_strained_estimate_of_lambda_warns():
    with pytest.warns(bf.BayesFHWarning, match='can be misleading.*sampling="gamma"'):
        milk_model(transform="box-cox", sampling="transformed").fit_eb()


@pytest.mark.slow
def test_a_plain_eb_fit_does_not_wait_for_scipy_stats():
    script = """
import sys, bayesfh as bf
bf.FayHerriot("y ~ 1", bf.datasets.load("milk"), area="id", se="sd").fit_eb().predict()
print("scipy.stats" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_the_analytic_path_and_the_grid_never_import_pymc():
    script = """
import sys, bayesfh as bf
model = bf.FayHerriot("y ~ 1", bf.datasets.load("milk"), area="id", se="sd", transform="log")
model.fit_eb().predict(); model.fit(engine="grid").predict(); bf.analytic.exact("log", 0, 1)
crops = bf.datasets.load("crops")
bf.NestedError("corn ~ corn_pixels", crops, area="county").fit_eb().predict(crops)
print(sorted({"pymc", "pytensor", "nutpie"} & set(sys.modules)))
"""
    assert (
        subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, check=True
        ).stdout.strip()
        == "[]"
    )


def test_nothing_is_m_by_m():
    fit = area_model(areas(count=100_000), transform="log").fit_eb(
        "hl"
    )  # such a matrix would take 80 GB
    assert_within_error(fit.params["sigma2_u"] - 0.15**2, np.sqrt(fit._fit.variance_variance[0]))
