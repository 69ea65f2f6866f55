"""The frequentist fits in space and time, with noisy covariates and with outliers, against R.

Columns named check_ are the reference's own dense calculation, where R has none or is wrong.
"""

import numpy as np
import pytest
from helpers import R_FIGURES, by_area, milk_model
from numpy.testing import assert_allclose

import bayesfh as bf

INCOME = "Mean ~ cash + self_empl"
CANDIDATES = (
    "eqsize + cash + self_empl + unempl_ben + age_ben + surv_ben + sick_ben + dis_ben + rent "
    "+ fam_allow + house_allow + cap_inv + tax_adj"
)
ERRORS = {"x1": "var_x1", "x2": "var_x2", ("x1", "x2"): "cov_x1_x2"}


def districts(extensions, formula=INCOME, blank=(), **options):
    table = extensions.data("eusilcA_agg")
    table.loc[table["Domain"].isin(blank), ["Mean", "Var_Mean"]] = np.nan
    return bf.FayHerriot(formula, table, area="Domain", variance="Var_Mean", **options)


def grapes(extensions):
    table = extensions.data("grapes")
    return table.assign(id=table.index + 1)


def spatial_model(extensions, name):
    space = {"neighbours": extensions.data(f"{name}_edges"), "spatial": "sar"}
    if name == "eusilcA":
        return districts(extensions, **space)
    if name == "grapes":
        formula = "grapehect ~ area + workdays - 1"
        return bf.FayHerriot(formula, grapes(extensions), area="id", variance="var", **space)
    return bf.FayHerriot("y ~ x1 + x2", extensions.data(name), area="area", variance="v", **space)


def assert_coefficients(fit, parameters, rtol=1e-6, errors="beta_se"):
    table = fit.summary().to_frame().iloc[: len(parameters["beta"])]
    assert_allclose(table["estimate"], list(parameters["beta"].values()), rtol)
    if errors:
        assert_allclose(table["se"], list(parameters[errors].values()), rtol)


def assert_estimates(estimates, expected, estimate="estimate", mse="mse", rtol=1e-6, atol=0):
    found = by_area(estimates).loc[expected["area"]]
    assert_allclose(found["estimate"], expected[estimate], rtol, atol)
    assert_allclose(found["se"] ** 2, expected[mse], rtol)


def assert_criteria(fit, parameters, rtol=1e-6):
    expected = [parameters["goodness"][name] for name in ("loglike", "AIC", "BIC")]
    assert_allclose([fit.log_likelihood, fit.aic, fit.bic], expected, rtol)


@pytest.mark.parametrize(
    "case",
    [
        "sae_sfh_grapes_reml",
        "sae_sfh_grapes_ml",
        "sae_sfh_lattice100_reml",
        "sae_sfh_lattice1000_reml",
        "emdi_sfh_eusilcA_reml",
        "emdi_sfh_eusilcA_ml",
    ],
)
def test_sar(extensions, case):
    _, _, name, method = case.split("_")
    parameters, tolerance = (extensions.cases[case][key] for key in ("parameters", "tolerance"))
    rtol, atol = tolerance["rtol"], tolerance.get("estimate_atol", 0)
    fit = spatial_model(extensions, name).fit_eb(method)
    assert_coefficients(fit, parameters, rtol)
    assert_criteria(fit, parameters, rtol)
    for parameter in ("sigma2_u", "rho"):
        assert fit.params[parameter] == pytest.approx(parameters[parameter], rtol)
    assert_estimates(fit.predict(), extensions.expected(case), rtol=rtol, atol=atol)


def test_sar_lets_unsampled_areas_borrow(extensions):
    case = extensions.cases["emdi_sfh_eusilcA_reml_oos"]
    edges = extensions.data("eusilcA_edges")
    model = districts(extensions, blank=case["blanked_areas"], neighbours=edges, spatial="sar")
    fit, parameters = model.fit_eb(), case["parameters"]["check_full_graph"]
    assert_coefficients(fit, parameters, errors=None)
    assert fit.params["rho"] == pytest.approx(parameters["rho"], 1e-6)
    expected = extensions.expected("emdi_sfh_eusilcA_reml_oos")
    assert_estimates(fit.predict(), expected, "check_estimate_full_graph", "check_mse_full_graph")


def test_sar_on_the_sampled_areas_alone_is_emdis(extensions):
    case = extensions.cases["emdi_sfh_eusilcA_reml_oos"]
    table = extensions.data("eusilcA_agg")
    table = table[~table["Domain"].isin(case["blanked_areas"])]
    space = {"neighbours": extensions.data("eusilcA_edges"), "spatial": "sar", "missing": "drop"}
    with pytest.warns(bf.BayesFHWarning, match="left out, with their links"):
        model = bf.FayHerriot(INCOME, table, area="Domain", variance="Var_Mean", **space)
    fit = model.fit_eb()
    assert_coefficients(fit, case["parameters"])
    expected = extensions.expected("emdi_sfh_eusilcA_reml_oos").query("in_sample == 1")
    assert_estimates(fit.predict(), expected)


def test_moran_and_geary(extensions):
    income = extensions.data("eusilcA_agg").set_index("Domain")
    edges = extensions.data("eusilcA_edges")
    inputs = {
        "eusilcA_Mean": (income["Mean"], edges),
        "eusilcA_MTMED": (income["MTMED"], edges),
        "eusilcA_Mean_binary": (income["Mean"], edges[["from", "to"]]),
        "grapes_grapehect": (
            grapes(extensions).set_index("id")["grapehect"],
            extensions.data("grapes_edges"),
        ),
        "lattice100_y": (
            extensions.data("lattice100").set_index("area")["y"],
            extensions.data("lattice100_edges"),
        ),
    }
    for name, row in extensions.expected("emdi_spatialcor").set_index("test").iterrows():
        found = bf.spatial_correlation(*inputs[name])
        for test in ("moran", "geary"):
            expected = row[[test, f"{test}_variance", f"{test}_z", f"{test}_p"]]
            assert_allclose(found.loc[test, ["statistic", "variance", "z", "p"]], expected, 1e-8)


@pytest.mark.parametrize("name", ["spacetime", "panel42"])
@pytest.mark.parametrize(("kind", "temporal"), [("st", "ar1"), ("s", "iid")])
def test_space_and_time(extensions, name, kind, temporal):
    case = f"sae_stfh_{name}_{kind}"
    parameters, expected = extensions.cases[case]["parameters"], extensions.expected(case)
    table = extensions.data(name).rename(columns=str.lower).rename(columns={"var": "v"})
    options = {"neighbours": extensions.data(f"{name}_edges"), "spatial": "sar"}
    options |= {"time": "time", "temporal": temporal}
    fit = bf.FayHerriot("y ~ x1 + x2", table, area="area", variance="v", **options).fit_eb()
    assert_coefficients(fit, parameters)
    assert_criteria(fit, parameters)

    ours = {"sigma2_1": "sigma2_u", "rho_1": "rho", "sigma2_2": "sigma2_t", "rho_2": "rho_t"}
    found = fit.summary().to_frame().loc[[ours[key] for key in parameters["theta"]]]
    assert_allclose(found["estimate"], list(parameters["theta"].values()), 1e-6)
    assert_allclose(found["se"], list(parameters["theta_se"].values()), 1e-6)
    estimates = fit.predict(mse=None).to_frame()[["area", "time", "estimate"]]
    joined = expected.merge(estimates, on=["area", "time"], validate="1:1")
    assert len(joined) == len(table)
    assert_allclose(joined["estimate_y"], joined["estimate_x"], 1e-6)


@pytest.mark.parametrize(
    ("case", "formula", "mse"),
    [
        ("emdi_me_me60", "y ~ x1 + x2", "mse"),
        ("emdi_me_me60_oos", "y ~ x1 + x2", "check_mse"),
        ("emdi_me_me60_exact_covariate", "y ~ x1 + x2 + z", "check_mse"),
    ],
)
def test_noisy_covariates(extensions, case, formula, mse):
    """The rows are reversed, which puts unsampled areas first. emdi then gives another answer."""
    table = extensions.data("me60")[::-1]
    blank = table["area"].isin(extensions.cases[case].get("blanked_areas", []))
    table.loc[blank, ["y", "v"]] = np.nan
    model = bf.FayHerriot(formula, table, area="area", variance="v", covariate_variances=ERRORS)
    fit, parameters = model.fit_eb(), extensions.cases[case]["parameters"]
    assert_coefficients(fit, parameters, errors="check_beta_se_jackknife")
    assert fit.params["sigma2_u"] == pytest.approx(parameters["sigma2_u"], 1e-6)
    assert_estimates(fit.predict(), extensions.expected(case), mse=mse)


def test_noisy_covariates_in_euros_where_emdi_is_wrong(extensions):
    fit = districts(extensions, "Mean ~ Cash", covariate_variances={"Cash": "Var_Cash"}).fit_eb()
    right = extensions.cases["emdi_me_eusilcA"]["in_euros"]["check_right"]
    assert_coefficients(fit, right, errors=None)
    assert fit.params["sigma2_u"] == pytest.approx(right["sigma2_u"], 1e-6)
    in_thousands = extensions.expected("emdi_me_eusilcA")
    assert_estimates(fit.predict(), in_thousands.eval("estimate = 1e3 * estimate\nmse = 1e6 * mse"))


@pytest.mark.parametrize(
    ("case", "k", "c", "mse"),
    [
        ("emdi_robust_eusilcA", 1.345, True, "mse_bc"),
        ("emdi_robust_eusilcA_k2_c2", 2, 2, "check_mse_bc"),
        ("emdi_robust_milk", 1.345, True, "mse_bc"),
    ],
)
def test_robust(extensions, case, k, c, mse):
    model = districts(extensions)
    if case.endswith("milk"):
        model = bf.FayHerriot(
            "yi ~ C(MajorArea)", extensions.data("milk"), area="SmallArea", se="SD"
        )
    parameters, expected = extensions.cases[case]["parameters"], extensions.expected(case)
    fit = model.fit_eb(robust=True, k=k)
    assert_coefficients(fit, parameters)
    assert fit.params["sigma2_u"] == pytest.approx(parameters["sigma2_u"], 1e-6)
    assert_estimates(fit.predict(), expected)
    corrected = model.fit_eb(robust=True, k=k, bias_correction=c)
    assert_estimates(corrected.predict(), expected, "estimate_bc", mse)


def test_the_robust_fit_of_milk_needs_no_reference_files(milk):
    """In hundredths too, where emdi's floor on the variance takes over."""
    expected = R_FIGURES["milk robust"]
    for unit in (1, 0.01):
        params = (
            milk_model(milk.eval(f"y = y * {unit}\nsd = sd * {unit}")).fit_eb(robust=True).params
        )
        assert_allclose(params.iloc[:4] / unit, expected["beta"], 1e-6)
        assert params["sigma2_u"] / unit**2 == pytest.approx(expected["sigma2_u"], 1e-6)


def term_sets(path):
    return [set(terms.split(" + ")) for terms in path["terms"]]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("criterion", "direction", "start"),
    [
        ("aic", "backward", None),
        ("bic", "backward", None),
        ("bic", "both", ["eqsize"]),
        ("aic", "forward", None),
    ],
)
def test_stepwise_path(extensions, criterion, direction, start):
    case = f"emdi_step_{criterion}_{direction}"
    model = districts(extensions, f"Mean ~ {CANDIDATES}")
    chosen = bf.select(model, criterion, direction=direction, start=start)
    path, expected = chosen.to_frame(), extensions.expected(case)
    assert term_sets(path) == term_sets(expected)
    criteria = expected[["loglike", "AIC", "BIC", "KIC"]]
    assert_allclose(path[["log_likelihood", "aic", "bic", "kic"]], criteria, 0, 1e-5)
    assert_allclose(path[["r2_adjusted", "r2_fh"]], expected[["AdjR2", "FH_R2"]], 0, 1e-9)
    assert_allclose(path["sigma2_u"], expected["sigma2_u"], 1e-4, 5)
    parameters = extensions.cases[case]["parameters"]
    assert chosen.terms == parameters["chosen"]
    assert_coefficients(chosen.model.fit_eb("ml"), parameters, 1e-4, errors=None)


def test_bootstrap_criteria(extensions):
    model = districts(extensions, f"{INCOME} + unempl_ben")
    path = bf.select(model, "kicb2", replicates=300).to_frame()
    expected = extensions.expected("emdi_step_kicb2_backward")
    assert term_sets(path) == term_sets(expected)
    for name in ("AICc", "AICb1", "AICb2", "KICc", "KICb1", "KICb2"):
        error = expected[f"check_sd_{name}"] * np.sqrt(1 / 300 + 1 / 20_000)
        assert (abs(path[name.lower()] - expected[f"check_{name}"]) < 4 * error).all()


def test_criteria_and_r2(extensions):
    for row in extensions.expected("emdi_fh_criteria").itertuples():
        fit = districts(extensions, f"Mean ~ {row.terms}").fit_eb(row.method)
        criteria = [row.loglike, row.AIC, row.BIC, row.KIC]
        assert_allclose([fit.log_likelihood, fit.aic, fit.bic, fit.kic], criteria, 0, 1e-4)
        assert_allclose(fit.r2, [row.check_R2, row.AdjR2, row.FH_R2], 0, 1e-9)
