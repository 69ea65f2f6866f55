"""The variance estimators and second-order formulas, against dense algebra and simulation."""

import numpy as np
import pytest
from helpers import assert_within_error
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

from bayesfh import analytic
from bayesfh.choices import AreaMethod, values_of


def data(seed, count=25, spread=1.0):
    rng = np.random.default_rng(seed)
    x, d = (
        np.c_[np.ones(count), rng.standard_normal(count)],
        10 ** rng.uniform(-spread, spread, count),
    )
    return x @ [1, 0.5] + np.sqrt(1 + d) * rng.standard_normal(count), x, d


def restricted(a, z, x, d):
    contrasts = np.linalg.svd(x)[0][:, x.shape[1] :]
    covariance = contrasts.T @ np.diag(a + d) @ contrasts
    return (
        -(
            np.linalg.slogdet(covariance)[1]
            + z @ contrasts @ np.linalg.solve(covariance, contrasts.T @ z)
        )
        / 2
    )


@pytest.mark.parametrize("method", values_of(AreaMethod))
@pytest.mark.parametrize("spread", [1, 6])
def test_units_and_row_order_do_not_matter(method, spread):
    z, x, d = data(0, spread=spread)
    plain = analytic.fit_fay_herriot(z, x, d, method)
    for factor in (1e-9, 1e9):
        scaled = analytic.fit_fay_herriot(
            factor * z[::-1], x[::-1] * [1, 1e7], factor**2 * d[::-1], method
        )
        assert_allclose(scaled.eblup[::-1], factor * plain.eblup, rtol=1e-6)
        assert_allclose(
            analytic.linear_mse(scaled)[::-1], factor**2 * analytic.linear_mse(plain), rtol=1e-6
        )


def test_reml_finds_the_global_maximum():
    for seed in range(40):
        z, x, d = data(seed, count=7, spread=2.5)
        best = max(restricted(a, z, x, d) for a in np.r_[0, np.geomspace(1e-4, 1e4, 150)])
        assert restricted(analytic.fit_fay_herriot(z, x, d).sigma2_u, z, x, d) >= best - 1e-9


def test_hirose_lahiri_gives_each_area_its_own_maximum():
    z, x, d = data(1)
    fit = analytic.fit_fay_herriot(z, x, d, "hl")
    for area in (0, d.argmin(), d.argmax()):

        def loss(a, own=d[area]):
            return (
                -restricted(a, z, x, d)
                - np.log(np.arctan((a / (a + d)).sum())) / len(z)
                - np.log(a + own)
            )

        a = minimize_scalar(loss, bounds=(1e-3, 20), options={"xatol": 1e-9}).x
        covariance = np.linalg.inv(x.T / (a + d) @ x)
        expected = [
            a,
            x[area] @ covariance @ (x.T / (a + d) @ z),
            x[area] @ covariance @ x[area],
            2 / ((a + d) ** -2.0).sum() / (a + d[area]),
        ]
        assert_allclose(
            [
                v[area]
                for v in (
                    fit.model_variance,
                    fit.synthetic,
                    fit.synthetic_variance,
                    fit.variance_bias,
                )
            ],
            expected,
            rtol=1e-6,
        )


def test_prasad_rao_is_the_moment_estimator():
    z, x, d = data(2, spread=0.3)
    residual_maker = np.eye(25) - x @ np.linalg.pinv(x)
    expected = (z @ residual_maker @ z - np.trace(residual_maker * d)) / 23
    assert analytic.fit_fay_herriot(z, x, d, "pr").sigma2_u == pytest.approx(expected)


def simulate(kappa, eta, a, d, x, method, replicates):
    """Yield fits with the Bayes estimate and its variance, which take most noise out of an MSE."""
    from bayesfh.transforms.expectation import gaussian_moments

    rng, gamma = np.random.default_rng(1), a / (a + d)
    for _ in range(replicates):
        z = eta + np.sqrt(a + d) * rng.standard_normal(len(d))
        yield (
            analytic.fit_fay_herriot(z, x, d, method),
            *gaussian_moments(kappa, eta + gamma * (z - eta), np.sqrt(gamma * d)),
        )


def mean_and_error(values):
    return np.mean(values, axis=0), np.std(values, axis=0) / np.sqrt(len(values))


@pytest.mark.slow
def test_hiroses_m2_is_the_corrected_one():
    """With A = D = 0.5 and η = 0 on the paper's scale, the printed M2 is 40% too large."""
    count, kappa = 400, analytic.inverse("arcsine")
    runs = simulate(
        kappa, np.pi / 4, 0.125, np.full(count, 0.125), np.ones((count, 1)), "reml", 2500
    )
    simulated, error = mean_and_error(
        [count * ((analytic.hirose(fit) - bayes) ** 2).mean() for fit, bayes, _ in runs]
    )
    z = np.pi / 4 + 0.5 * np.sqrt(1 - 1 / count) * np.resize(
        [-1, 1], count
    )  # its fit has the true parameters
    formula = (
        count
        * analytic.hirose_terms(
            analytic.fit_fay_herriot(z, np.ones((count, 1)), np.full(count, 0.125))
        )[1][0]
    )
    assert_within_error(simulated - formula, error)
    assert formula == pytest.approx(0.0742, abs=5e-5) and 0.1037 - simulated > 10 * error


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("arcsine", "reml"),
        ("arcsine", "ml"),
        ("log", "ml"),
        ("log", "reml"),
        ("identity", "pr"),
        ("identity", "fh"),
        ("identity", "hl"),
    ],
)
def test_second_order_mse_estimators_are_nearly_unbiased(name, method):
    count, kappa = 50, analytic.inverse(name)
    a, d = (
        (0.125 / 4, 0.25 / np.resize([8, 16, 32], count))
        if name == "arcsine"
        else (0.3, np.linspace(0.1, 0.4, count))
    )
    estimator = {
        "arcsine": analytic.hirose_mse,
        "log": analytic.slud_maiti_mse,
        "identity": analytic.linear_mse,
    }[name]
    found = []
    for fit, bayes, variance in simulate(
        kappa, 0.25 + np.pi / 4, a, d, np.ones((count, 1)), method, 500 if method == "hl" else 3000
    ):
        found.append(
            (
                estimator(fit).mean(),
                (
                    (analytic.exact(kappa, fit.eblup, np.sqrt(fit.g1)) - bayes) ** 2 + variance
                ).mean(),
            )
        )
    estimated, true = np.array(found).T
    gap, error = mean_and_error((estimated - true) / true.mean())
    assert_within_error(
        gap, error, floor=0.01
    )  # the remainder is o(1/m); the terms under test are 5% to 10%


def test_hiroses_estimator_is_strictly_positive():
    for seed in range(200):
        z = np.random.default_rng(seed).normal(1.4, 0.2, 5)
        assert (
            analytic.hirose_mse(
                analytic.fit_fay_herriot(z, np.ones((5, 1)), np.geomspace(0.002, 0.25, 5))
            )
            > 0
        ).all()


def test_slud_maitis_factor_has_the_papers_closed_forms():
    z, x, d = data(3)
    fit = analytic.fit_fay_herriot(0.8 + z / 10, x, d / 100)
    assert_allclose(analytic.slud_maiti(fit, "log"), np.exp(fit.eblup + fit.g1 / 2))
    sine, a = np.sin(2 * fit.synthetic - np.pi / 2), 4 * fit.sigma2_u
    rho = (1 + sine * np.exp(-a / 2)) / (1 + sine * np.exp(-(a**2) / (2 * (a + 4 * d / 100))))
    assert_allclose(analytic.slud_maiti(fit, "arcsine"), rho * np.sin(fit.eblup) ** 2)


@pytest.mark.parametrize("method", ["reml", "ml"])
def test_second_stage_has_the_closed_form_for_the_log(method):
    z, x, d = data(4, spread=0.3)
    fit = analytic.fit_fay_herriot(z / 2, x, d / 4, method)
    c = (1 - fit.gamma**2) * (fit.synthetic_variance + fit.variance_bias) / 2 + (
        1 - fit.gamma**4
    ) * fit.variance_variance / 8
    assert_allclose(
        analytic.second_stage(fit, "log"), analytic.slud_maiti(fit, "log") / (1 + c), rtol=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "lam", "eta", "a", "method"),
    [
        ("log", None, 0.0, 0.5, "reml"),
        ("log", None, 0.0, 0.5, "pr"),
        ("arcsine", None, 0.3, 0.02, "reml"),
        pytest.param("box-cox", 0.25, 1.0, 0.3, "reml", marks=pytest.mark.long),
    ],
)
def test_second_stage_lowers_the_bias(name, lam, eta, a, method):
    count, kappa = 20, analytic.inverse(name, lam=lam)
    x, d = (
        np.c_[np.ones(count), np.random.default_rng(0).standard_normal(count)],
        a * np.linspace(0.4, 2, count),
    )
    found, rng = [], np.random.default_rng(1)
    for _ in range(800 if name == "arcsine" else 500):  # its bias is the smallest against the noise
        noise, pair = np.sqrt(a + d) * rng.standard_normal(count), []
        for z in (eta + noise, eta - noise):  # the antithetic pair cancels the first-order error
            fit = analytic.fit_fay_herriot(z, x, d, method)
            first = analytic.exact(kappa, fit.eblup, np.sqrt(fit.g1))
            bayes = analytic.exact(kappa, eta + a / (a + d) * (z - eta), np.sqrt(a * d / (a + d)))
            pair.append(
                [
                    (e - bayes).mean()
                    for e in (
                        first,
                        analytic.second_stage(fit, kappa),
                        analytic.second_stage(fit, kappa, "additive"),
                    )
                ]
            )
        found.append(np.mean(pair, axis=0))
    bias, error = mean_and_error(found)
    assert bias[0] > 6 * error[0]
    assert_within_error(bias[1:], error[1:])
