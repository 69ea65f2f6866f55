"""Priam (2024), Tables 4 to 6, under the definitions that reproduce them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayesfh import analytic

RHO = np.tanh(0.5**2 / 4)
ARCSINE, BOX_COX = analytic.inverse("arcsine"), analytic.inverse("box-cox", lam=0.5)
PLUS = analytic.ExpSum(
    [0.5, 0.5 * RHO], [1, -1]
)  # the paper's inverse of asinh-exp, with its wrong sign
TABLES = {
    4: (
        ARCSINE,
        (0, np.pi / 2),
        analytic.ExpSum(
            [1.979235023, -5.978669435e-6, 8.758313137e3, -8.760298018e3],
            [0, 6.630547823, -1.319349208, -1.319031305],
        ),
    ),
    5: (
        BOX_COX,
        (0, 7),
        analytic.ExpSum(
            [-7.464383579, 7.826695199, 2.880858092e4, -2.880792708e4, -1.405707821e-2],
            [0, 0.1890400637, -1.3633583448, -1.3633745088, 0.6852717213],
        ),
    ),
    6: (PLUS, (-7, 7), PLUS),
}


@pytest.mark.parametrize("number", TABLES)
def test_every_cell(number, reference):
    kappa, interval, printed_sum = TABLES[number]
    table = reference.table(f"priam-2024-table{number}").pivot(
        index=["theta", "sigma"], columns="method", values="value"
    )
    mean, sd = (table.index.get_level_values(name).to_numpy() for name in ("theta", "sigma"))
    series = {
        4: lambda: analytic.taylor(ARCSINE, mean, sd, order=24),
        5: lambda: BOX_COX(mean) * analytic.taylor("log", 0, sd, order=24),  # the paper's error
        6: lambda: PLUS.expectation(mean, sd),
    }
    found = {
        "intrue": analytic.fit_exp_sum(kappa, interval).expectation(mean, sd, interval),
        "estqgl": analytic.gauss_legendre(kappa, mean, sd, interval),
        "intsum": analytic.gauss_legendre(printed_sum, mean, sd, interval),
        "estsum": printed_sum.expectation(mean, sd, interval),
        "estsig": series[number](),
    }
    assert table.size == 385
    for method, values in found.items():
        assert_allclose(values, table[method], atol=6e-4, err_msg=method)


def test_published_cells():
    assert_allclose(
        analytic.gauss_legendre(ARCSINE, [0.3, 1.3], [0.05, 1.2], (0, np.pi / 2)),
        [0.089, 0.249],
        atol=6e-4,
    )
    assert_allclose(analytic.gauss_legendre(BOX_COX, 0.3, 0.05, (0, 7)), 1.323, atol=6e-4)
    assert_allclose(
        analytic.exact(analytic.inverse("asinh-exp", lam=0.5), 0.3, 0.05), 0.653, atol=6e-4
    )


@pytest.mark.parametrize(
    ("kappa", "interval"),
    [
        *(item[:2] for item in TABLES.values()),
        (analytic.inverse("asinh-exp", lam=0.5), (-7, 7)),
        ("logit", (-6, 6)),
    ],
)
def test_fitted_sums_reach_a_millionth_and_report_their_error(kappa, interval):
    fit = analytic.fit_exp_sum(kappa, interval)
    z = np.random.default_rng(0).uniform(*interval, 1000)
    error = np.abs(fit(z) - (analytic.inverse(kappa) if isinstance(kappa, str) else kappa)(z)).max()
    assert error <= 1.5 * fit.error + 1e-12 and fit.error < 1e-6


def test_taylor_series_of_any_order():
    assert analytic.taylor(BOX_COX, 0.7, 0.2, order=10) == pytest.approx(1.35**2 + 0.01)
    assert analytic.taylor("log", 0.3, 0.5, order=2) == pytest.approx(np.exp(0.3) * 1.125)
    for name, lam in (
        ("logit", None),
        ("dual", 0.4),
        ("sinh-arcsinh", {"lam": 0.7, "skew": 0.2}),
        ("modulus", 0.3),
        ("arcsine-power", 1.5),
    ):
        kappa = analytic.inverse(name, lam=lam)
        assert analytic.taylor(kappa, 0.9, 0.08, order=12) == pytest.approx(
            analytic.exact(kappa, 0.9, 0.08), rel=1e-9
        )


def test_bootstrap_nodes_replace_the_normal():
    nodes = np.array([-1.0, -0.5, 1.5])
    expected = np.exp(0.2 + 0.3 * nodes).mean()
    assert analytic.monte_carlo("log", 0.2, 0.3, nodes) == pytest.approx(expected)
    assert analytic.taylor("log", 0.2, 0.3, order=12, nodes=nodes) == pytest.approx(expected)
