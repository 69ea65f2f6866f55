import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, by_area, grid, unit_model, units
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesfh as bf


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_area_sums_maximise_the_dense_likelihood(method):
    sample = units(count=10)[0].iloc[7:].sample(frac=1, random_state=0)
    z, x, area = (
        np.log(sample["y"].to_numpy()),
        np.c_[np.ones(len(sample)), sample["x"]],
        sample["area"].to_numpy(),
    )

    def loss(logs):
        inverse = np.linalg.inv(
            np.exp(logs[0]) * (area[:, None] == area) + np.exp(logs[1]) * np.eye(len(z))
        )
        information = x.T @ inverse @ x
        residual = z - x @ np.linalg.solve(information, x.T @ inverse @ z)
        return (
            residual @ inverse @ residual
            - np.linalg.slogdet(inverse)[1]
            + (method == "reml") * np.linalg.slogdet(information)[1]
        )

    fit = bf.analytic.fit_nested_error(z, x, area, method)
    best = optimize.minimize(
        loss, [-3, -2], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}
    )
    assert_allclose([fit.sigma2_u, fit.sigma2_e], np.exp(best.x), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "criterion",
    ["reml", "ml", "skewness", "pooled-skewness", "kolmogorov-smirnov", "cramer-von-mises"],
)
def test_every_criterion_recovers_lambda(criterion):
    found = [
        unit_model(units(seed, 40, 30, 30, lam=0.5)[0], transform="box-cox")
        .fit_eb(lam_method=criterion)
        .params["lam"]
        for seed in range(12)
    ]
    assert np.std(found) < 0.3
    assert_within_error(np.mean(found) - 0.5, stats.sem(found))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_the_eblups_mse_is_nearly_unbiased(method):
    rng, area = np.random.default_rng(0), np.repeat(np.arange(22), 12)
    census = pd.DataFrame({"area": area, "x": rng.standard_normal(len(area))})
    means, chosen = (
        census.groupby("area", as_index=False).mean().assign(size=12),
        (np.arange(len(area)) % 12 < 2 + area % 4) & (area < 20),
    )
    found = []
    for _ in range(400):
        census["y"] = census["x"] + rng.standard_normal(22)[area] + rng.standard_normal(len(area))
        table = (
            bf.NestedError("y ~ x", census[chosen], area="area")
            .fit_eb(method)
            .predict(means=means, sizes="size")
            .to_frame()
        )
        gaps = table["se"] ** 2 - (table["estimate"] - census.groupby("area")["y"].mean()) ** 2
        found.append([gaps[:20].mean(), gaps[20:].mean()])
    assert_within_error(np.mean(found, axis=0), stats.sem(found))


def test_the_bootstrap_matches_the_analytic_mse_in_unsampled_areas_too():
    sample, census = units(count=40, size=20, lam=1, unsampled=10)
    fit = unit_model(sample, unit="id").fit_eb()
    analytic = by_area(fit.predict(census, estimator="eblup"))["se"] ** 2
    for options in ({"estimator": "eblup"}, {"draws": 400}):
        ratio = (
            by_area(fit.predict(census, mse="parametric", replicates=200, **options))["se"] ** 2
            / analytic
        )
        for part in (ratio[:30], ratio[30:]):
            assert_within_error(
                part.mean() - 1, np.sqrt(2 / 200 / len(part)), floor=0.03
            )  # the bootstrap lacks one g3


def lis_weights(x, mean):
    """Li et al.'s problem for one covariate, by a root of its Lagrange equation.

    A pseudo-observation beyond the mean, on the side away from the sample, makes it solvable.
    """
    points = np.append(x, mean - (np.mean(x) - mean) / (2 * len(x)))
    gaps = points - mean
    ends = -1 / gaps.max() + 1e-9, -1 / gaps.min() - 1e-9
    multiplier = optimize.brentq(lambda t: (gaps / (1 + t * gaps)).sum(), *ends)
    return points, 1 / (len(points) * (1 + multiplier * gaps))


def test_empirical_likelihood_weights_solve_lis_problem():
    x = [4.1, 4.5, 5.0, 5.2, 5.9]
    means = np.array([1, 6.0])  # which lie outside the sample
    rows, weights = bf.analytic.empirical_likelihood_weights(np.c_[np.ones(5), x], means)
    points, expected = lis_weights(x, 6.0)
    assert_allclose(rows[:, 1], points)
    assert_allclose(weights, expected, rtol=1e-8)
    assert_allclose(weights @ rows, means)


@pytest.mark.parametrize("shrink", [True, False])
def test_smearing_estimators_follow_their_definitions(shrink):
    sample, census = units()
    fit = bf.NestedError("y ~ x", sample, area="area", transform="log").fit_eb("ml")
    (b0, b1, _, e, _), means = fit.params, census.groupby("area", as_index=False)["x"].mean()
    effect = (
        fit.effects()["effect"]
        if shrink
        else (np.log(sample["y"]) - b0 - b1 * sample["x"]).groupby(sample["area"]).mean()
    )
    calibrated = [
        lis_weights(sample["x"][sample["area"] == area], mean)
        for area, mean in enumerate(means["x"])
    ]
    expected = {
        "tner1": np.exp(b0 + b1 * census["x"] + e / 2).groupby(census["area"]).mean()
        * np.exp(effect),
        "tner2": np.array([w @ np.exp(b0 + b1 * x + e / 2) for x, w in calibrated])
        * np.exp(effect),
        "ss": np.exp(b0 + b1 * means["x"] + effect),
    }
    for name, values in expected.items():
        found = by_area(
            fit.predict(census, estimator=name, shrink=shrink, mse="parametric", replicates=30)
        )
        assert_allclose(found["estimate"], values, rtol=1e-7)
        assert (found["se"] > 0).all()
    assert_allclose(
        by_area(
            fit.predict(
                means=means,
                estimator="tner2" if shrink else None,
                shrink=shrink,
                mse="wild",
                replicates=5,
            )
        )["estimate"],
        expected["tner2"],
        rtol=1e-7,
    )


def test_the_posterior_takes_means_under_a_transformation():
    sample, census = units(n=20, unsampled=1)
    posterior = grid(
        bf.NestedError("y ~ x", sample, area="area", transform="log", unit="id"), draws=1000
    )
    estimates = posterior.predict(
        means=census.groupby("area", as_index=False)["x"].mean().assign(size=60), sizes="size"
    )
    assert (
        bf.compare({"census": posterior.predict(census), "means": estimates})
        .to_frame()["difference_in_sd"]
        .abs()
        .max()
        < 1
    )
    assert any("spread within areas" in note for note in estimates.notes)


def test_explained_variance_and_the_use_of_weights_are_reported():
    sample = units()[0].assign(w=lambda t: 1 + t["id"] % 3)
    model = bf.NestedError("y ~ x", sample, area="area", transform="log", weights="w")
    fit = model.fit_eb()
    fixed, u, e = (
        fit.params["x"] ** 2 * sample["x"].var(),
        fit.params["sigma2_u"],
        fit.params["sigma2_e"],
    )
    assert_allclose(
        [fit.r2_marginal, fit.r2_conditional, fit.icc],
        [fixed / (fixed + u + e), (fixed + u) / (fixed + u + e), u / (u + e)],
    )
    assert "not used by this fit" in str(fit.summary()) and "not used by this fit" in str(
        grid(model, draws=50).summary()
    )
    assert "not used" not in str(model.fit_eb(weighted=True).summary())
    direct = (sample["y"] * sample["w"]).groupby(sample["area"]).sum() / sample.groupby("area")[
        "w"
    ].sum()
    assert_allclose(by_area(fit.predict(sample))["direct"], direct)


def test_outcomes_at_or_below_zero_get_the_papers_shift():
    sample, census = units(lam=1)
    sample["y"] -= sample["y"].min() + 2
    with pytest.warns(bf.BayesFHWarning, match='shift of 3 .*"modulus"'):
        model = unit_model(sample, transform="box-cox", lam=2)
    assert model.fit_eb().params["shift"] == 3
    with pytest.warns(bf.BayesFHWarning, match="censored at its bound"):
        estimates = model.fit_eb().predict(
            census, ["mean", {"lowest": np.min}], mse="parametric", replicates=5
        )
    assert (
        estimates.details()["censored"].max() > 0.01
        and np.isfinite(estimates.to_frame()[["estimate", "se"]]).all().all()
    )
    assert by_area(estimates, "lowest")["estimate"].min() >= -3


def test_a_negative_lambda_gives_finite_estimates():
    sample, census = units()
    estimates = (
        unit_model(sample, transform="box-cox", lam=-1).fit_eb().predict(census, ["mean", "gini"])
    )
    assert (
        estimates.details()["censored"].max() > 0
        and np.isfinite(estimates.to_frame()["estimate"]).all()
    )
