import numpy as np
import pytest
from helpers import (
    EMDI_INDICATORS,
    EMDI_NAMES,
    ENGINES,
    R_FIGURES,
    assert_within_error,
    by_area,
    grid,
)
from numpy.testing import assert_allclose

import bayesfh as bf

CASES = {
    "no": {},
    "log": {"transform": "log"},
    "boxcox": {"transform": "box-cox"},
    "dual": {"transform": "dual"},
    "logshift": {"transform": "log-shift"},
    "log_weighted": {"transform": "log", "weights": "weight"},
}


def corn():
    return bf.NestedError(
        "corn ~ corn_pixels + soybean_pixels", bf.datasets.load("crops"), area="county"
    ), bf.datasets.load("crop_means")


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_battese_harter_fuller(method):
    expected = R_FIGURES[f"corn {method}"]
    model, means = corn()
    fit = model.fit_eb(method)
    assert_allclose(fit.params[:3], expected["beta"], rtol=1e-5)
    for variance in ("sigma2_u", "sigma2_e"):
        assert fit.params[variance] == pytest.approx(expected[variance], rel=1e-4)
    assert_allclose(fit.effects()["effect"], expected["random_effect"], rtol=1e-4)
    found = by_area(fit.predict(means=means, sizes="segments"))
    assert_allclose(found["estimate"], expected["estimate"], rtol=1e-5)
    if method == "ml":
        assert fit.log_likelihood == pytest.approx(expected["loglik"], abs=1e-3)


@pytest.mark.parametrize("engine", ENGINES)
def test_flat_priors_reproduce_hbsae(engine):
    model, means = corn()
    draws = 200_000 if engine == "grid" else 20_000
    posterior = model.fit(engine=engine, priors="flat", seed=1, draws=draws)
    for case, sizes in (("corn flat priors", "segments"), ("corn flat priors, no sizes", None)):
        expected = R_FIGURES[case]
        estimates = posterior.predict(means=means, sizes=sizes)
        found = by_area(estimates)
        assert_within_error(found["estimate"] - expected["post_mean"], found["mcse"])
        squares = (estimates.draws() - expected["post_mean"]) ** 2
        batches = squares.groupby(np.arange(len(squares)) // 200).mean()
        assert_within_error(found["se"] ** 2 - expected["post_var"], batches.sem())


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_ebp(case, eusilc, reference):
    (build, census), about, expected = (
        eusilc,
        reference.cases[f"emdi_ebp_{case}"],
        reference.expected(f"emdi_ebp_{case}"),
    )
    parameters, weighted = about["parameters"], "weights" in CASES[case]
    fit = build(**CASES[case]).fit_eb(weighted=weighted)
    if parameters["lambda"] is not None:
        assert fit.params["lam"] == pytest.approx(parameters["lambda_tight"], rel=1e-5)
    listed = build(**CASES[case], lam=parameters["lambda"]).fit_eb(weighted=weighted).params
    assert_allclose(
        listed[:17],
        [*parameters["beta"].values(), parameters["sigma2_u"], parameters["sigma2_e"]],
        rtol=1e-4,
    )
    estimates = fit.predict(census, EMDI_INDICATORS, draws=2000, seed=1)
    for theirs, ours in EMDI_NAMES.items():
        if (case, theirs) == ("no", "Quintile_Share"):
            continue  # its denominator passes through zero, so the case lists it as no target
        found = by_area(estimates, ours).loc[expected.index]
        gap = (found["estimate"] - expected[theirs]).abs() / (
            1 if theirs in ("Head_Count", "Poverty_Gap", "Gini") else expected[theirs].abs()
        )
        limits = about["tolerance"]["indicators"]
        allowed = np.where(
            expected["n"] > 0, limits["in_sample"][theirs], limits["out_of_sample"][theirs]
        )
        if theirs == "Quintile_Share":
            # With five units the denominator is one income, which can be near 0. So the ratio has
            # no finite mean, and the tolerance, pooled over districts, says nothing.
            # Our own Monte Carlo error stands in.
            noise = (
                estimates.details()
                .query("indicator == @ours")
                .set_index("area")["mcse"][expected.index]
            )
            allowed = np.where(
                expected["N"] <= 5, allowed + 4 * noise / expected[theirs].abs(), allowed
            )
        assert (gap <= allowed).all(), (theirs, gap[~(gap <= allowed)])
        assert (found["n"] == expected["n"].fillna(0)).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["parametric", pytest.param("wild", marks=pytest.mark.long)])
def test_bootstrap_mse(kind, eusilc, reference):
    (build, census), expected = eusilc, reference.expected(f"emdi_ebp_boxcox_mse_{kind}")
    expected = (
        expected[expected["n"] > 0] if kind == "parametric" else expected
    )  # emdi counts σ_u² twice in the others
    estimates = (
        build(transform="box-cox")
        .fit_eb()
        .predict(census, EMDI_INDICATORS, draws=50, mse=kind, replicates=100, seed=1)
    )
    for theirs, ours in EMDI_NAMES.items():
        ratio = (by_area(estimates, ours)["se"] ** 2 / expected[f"mse_{theirs}"]).dropna()
        assert 0.8 <= ratio.median() <= 1.25, theirs
        assert (kind, theirs) == ("wild", "Quintile_Share") or ratio.between(
            0.4, 2.5
        ).mean() >= 0.95, theirs
    assert np.isfinite(estimates.to_frame()["se"]).all()


@pytest.mark.parametrize("engine", ENGINES)
def test_lambdas_posterior_on_eusilc(engine, eusilc):
    posterior = eusilc[0](transform="box-cox").fit(engine=engine, seed=1)
    lam = posterior.summary().to_frame().loc["lam"]
    assert_within_error(lam["mean"] - 0.604, lam["mcse"], floor=5e-4)
    assert_within_error(lam["sd"] - 0.023, 0.023 / np.sqrt(4000), floor=5e-4)
    assert not {"convergence", "shape at a bound"} & set(posterior.diagnose().warnings)


def test_schools_beat_the_direct_estimates():
    sample, schools = bf.datasets.load("schools_sample"), bf.datasets.load("schools")
    model = bf.NestedError(
        "enrolment ~ type + meals + english_learners",
        sample,
        area="county",
        transform="box-cox",
        weights="weight",
        unit="school",
    )
    found = by_area(grid(model, draws=1000).predict(schools)).query("in_sample")
    truth = schools.groupby("county")["enrolment"].mean()[found.index]
    model_error, direct_error = (
        np.sqrt(((found[name] / truth - 1) ** 2).mean()) for name in ("estimate", "direct")
    )
    assert model_error < 0.7 * direct_error
