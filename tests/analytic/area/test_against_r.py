import numpy as np
import pandas as pd
import pytest
from helpers import R_FIGURES, by_area, milk_model
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import bayesfh as bf

LOG = {"formula": "Mean ~ cash + self_empl", "area": "Domain", "variance": "Var_Mean"}
SHARE = {"formula": "MTMED ~ cash + age_ben + rent + house_allow", "area": "Domain"}


def fitted(reference, case, method, **model):
    """Fit one of emdi's cases, and check the parameters and the transformed scale."""
    about, table, expected = (
        reference.cases[case],
        reference.data("eusilcA_agg"),
        reference.expected(case),
    )
    table = table[~table["Domain"].isin(about.get("removed_areas", []))]
    table.loc[table["Domain"].isin(about.get("blanked_areas", [])), ["Mean", "MTMED"]] = np.nan
    fit = bf.FayHerriot(data=table, **model).fit_eb(method)
    parameters = about["parameters"]
    beta, beta_se = (list(parameters[name].values()) for name in ("beta", "beta_se"))
    check_parameters(fit, beta, beta_se, parameters["sigma2_u"])
    expected, scale = expected.loc[table["Domain"]], fit.transformed()
    for ours, theirs in {
        "gamma": "gamma",
        "sampling_variance": "vardir_transformed",
        "eblup": "eblup_transformed",
    }.items():
        if theirs in expected:
            known = expected[theirs].notna().to_numpy()
            assert_allclose(scale[ours][known], expected[theirs][known], rtol=1e-6)
    return fit, expected


def check_parameters(fit, beta, beta_se, sigma2_u):
    assert_allclose(fit.coefficients()["estimate"], beta, rtol=1e-6)
    assert_allclose(fit.coefficients()["se"], beta_se, rtol=1e-6)
    assert fit.params["sigma2_u"] == pytest.approx(sigma2_u, rel=1e-6)


@pytest.mark.parametrize("method", ["reml", "ml", "fh", "amrl", "ampl", "amrl_yl", "ampl_yl"])
def test_milk(method):
    expected = R_FIGURES[f"milk {method}"]
    fit = milk_model().fit_eb(method)
    check_parameters(fit, expected["beta"], expected["beta_se"], expected["sigma2_u"])
    found = by_area(fit.predict())
    assert_allclose(found["estimate"], expected["estimate"], rtol=1e-6)
    assert_allclose(found["se"] ** 2, expected["mse"], rtol=1e-6)
    if "goodness" in expected:
        assert_allclose([fit.log_likelihood, fit.aic, fit.bic], expected["goodness"], rtol=1e-6)


@pytest.mark.parametrize("case", ["emdi_fh_log_crude_reml", "emdi_fh_log_crude_reml_oos"])
def test_log_crude(case, reference):
    fit, expected = fitted(reference, case, "reml", transform="log", **LOG)
    found = by_area(fit.predict("crude", "analytic"))
    assert_allclose(
        np.c_[found["estimate"], found["se"] ** 2], expected[["estimate", "mse"]], rtol=1e-6
    )


@pytest.mark.parametrize("case", ["emdi_fh_log_sm_ml", "emdi_fh_log_sm_ml_oos"])
def test_log_slud_maiti(case, reference):
    from dataclasses import replace

    fit, expected = fitted(reference, case, "ml", transform="log", **LOG)
    found, sampled = (
        by_area(fit.predict("slud-maiti", "analytic")),
        expected["estimate"].notna().to_numpy(),
    )
    assert_allclose(found["estimate"][sampled], expected["estimate"][sampled], rtol=1e-6)
    doubled = bf.analytic.slud_maiti_mse(
        replace(fit._fit, variance_bias=2 * fit._fit.variance_bias)
    )
    assert_allclose(doubled[sampled], expected["mse"][sampled], rtol=1e-6)
    assert (found["se"][sampled] ** 2 < expected["mse"][sampled]).all()
    scale = fit.transformed()[~sampled]  # emdi gives these areas nothing
    assert_allclose(found["estimate"][~sampled], np.exp(scale["synthetic"] + scale["sigma2_u"] / 2))
    assert (found["se"] > 0).all()


@pytest.mark.parametrize("case", ["emdi_fh_arcsin_bc_reml", "emdi_fh_arcsin_bc_reml_oos"])
def test_arcsine_loses_no_mass(case, reference):
    fit, expected = fitted(reference, case, "reml", transform="arcsine", n="n", **SHARE)
    for back in ("exact", "hirose"):
        assert_allclose(
            by_area(fit.predict(back))["estimate"], expected["check_mean_whole_line"], atol=1e-7
        )
    sound = (expected["check_mass_above"] < 1e-6) & expected["in_sample"].astype(bool)
    assert_allclose(
        by_area(fit.predict())["estimate"][sound], expected["estimate"][sound], atol=1e-5
    )
    for tails, column, rows in (
        ("clip", "check_mean_clipped", slice(None)),
        ("drop", "estimate", expected["in_sample"].astype(bool)),
    ):
        other = fitted(reference, case, "reml", transform="arcsine", n="n", tails=tails, **SHARE)[0]
        assert_allclose(
            by_area(other.predict())["estimate"][rows], expected[column][rows], atol=1e-5
        )
    assert by_area(fit.predict())["estimate"]["Mödling"] > 0.9


def test_arcsine_naive(reference):
    fit, expected = fitted(
        reference,
        "emdi_fh_arcsin_naive_reml",
        "reml",
        transform="arcsine",
        n="n",
        tails="clip",
        **SHARE,
    )
    assert_allclose(by_area(fit.predict("naive"))["estimate"], expected["estimate"], rtol=1e-6)


def test_logit_also_takes_the_areas_that_stop_emdi(reference):
    fit, expected = fitted(
        reference, "emdi_fh_logit_bc_reml", "reml", transform="logit", variance="Var_MTMED", **SHARE
    )
    assert_allclose(by_area(fit.predict())["estimate"], expected["check_mean"], rtol=1e-6)
    with pytest.warns(bf.BayesFHWarning, match="Eisenstadt.*Rust"):
        whole = bf.FayHerriot(
            data=reference.data("eusilcA_agg"), transform="logit", variance="Var_MTMED", **SHARE
        ).fit_eb()
    assert_allclose(whole.params, fit.params)


@pytest.mark.parametrize(
    ("method", "column"),
    [("difference", "bench_raking"), ("ratio", "bench_ratio"), ("variance", "bench_mse_adj")],
)
def test_benchmarking(method, column, reference):
    fit, expected = fitted(reference, "emdi_fh_benchmark", "ml", **LOG)
    target = reference.cases["emdi_fh_benchmark"]["parameters"]["benchmark"]
    assert_allclose(
        by_area(fit.predict().benchmark(target, "ratio_n", method=method))["estimate"],
        expected[column],
        rtol=1e-6,
    )


@pytest.mark.parametrize(("adjusted", "plain"), [("amrl_yl", "reml"), ("ampl_yl", "ml")])
def test_adjusted_likelihoods_do_not_underflow(adjusted, plain, reference):
    model = bf.FayHerriot(data=reference.data("eusilcA_agg"), **LOG)
    assert model.fit_eb(adjusted).params["sigma2_u"] == pytest.approx(
        model.fit_eb(plain).params["sigma2_u"], rel=1e-3
    )


def test_narrow_peaks_are_not_missed():
    table = pd.DataFrame({"area": range(40), "y": np.linspace(0.1, 0.9, 40), "n": 100_000})
    fit = bf.FayHerriot(
        "y ~ 1", table, area="area", n="n", transform="arcsine", tails="drop"
    ).fit_eb()
    for back in ("exact", "gauss-legendre"):
        assert_allclose(by_area(fit.predict(back))["estimate"], table["y"], atol=1e-4)


def test_unsampled_ml_mse_subtracts_the_negative_bias(milk):
    milk.loc[0, "y"] = np.nan
    fit = milk_model(milk).fit_eb("ml")
    assert (
        by_area(fit.predict())["se"][1] ** 2
        > fit.params["sigma2_u"] + fit.coefficients()["se"].iloc[0] ** 2
    )


def test_lambda_maximises_a_dense_restricted_likelihood():
    from helpers import area_model, areas
    from scipy import special, stats

    table = areas(lam=0.5)
    y, x = table["y"].to_numpy() / stats.gmean(table["y"]), np.c_[np.ones(40), table["x"]]
    contrasts = np.linalg.svd(x)[0][:, 2:]

    def loss(lam):
        d = (table["se"] / stats.gmean(table["y"]) * y ** (lam - 1)) ** 2
        z = contrasts.T @ special.boxcox(y, lam)
        return minimize_scalar(
            lambda a: (
                -stats.multivariate_normal.logpdf(z, cov=contrasts.T @ np.diag(a + d) @ contrasts)
            ),
            bounds=(0, 0.1),
            options={"xatol": 1e-9},
        ).fun

    fit, best = (
        area_model(table, transform="box-cox", sampling="transformed").fit_eb(),
        minimize_scalar(loss, bounds=(-1, 2)),
    )
    assert fit.params["lam"] == pytest.approx(best.x, abs=1e-4)
    assert_allclose([loss(end) - best.fun for end in fit.lam_interval()], 1.920729, atol=1e-4)
    assert_allclose(
        np.diff(fit.profile(points=[0.2, 0.9])["log_likelihood"]), loss(0.2) - loss(0.9), atol=1e-5
    )
