"""Closed-form MSE estimators on the outcome's scale."""

from typing import Any

import numpy as np

from bayesfh.analytic.back import arcsine_bounds, exact
from bayesfh.analytic.eblup import AreaFit, linear_mse
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.expectation import gaussian_moments
from bayesfh.transforms.setup import as_link


def crude_mse(fit: AreaFit, kappa: Any) -> Array:
    """The linear MSE M times the squared mean slope of κ; for the log, the crude estimate squared times M."""
    mse = linear_mse(fit)
    link, sd = as_link(kappa), np.sqrt(mse)
    if link.is_linear:
        return mse
    below, above = (exact(link, fit.eblup + step * sd, sd) for step in (-1e-4, 1e-4))
    return ((above - below) / 2e-4) ** 2


def propagated_mse(fit: AreaFit, kappa: Any) -> Array:
    """The variance of κ(z) for z ~ N(EBLUP, M). Unlike `crude_mse` it stays positive where κ is flat."""
    return gaussian_moments(as_link(kappa), fit.eblup, np.sqrt(linear_mse(fit)))[1]


def slud_maiti_mse(fit: AreaFit) -> Array:
    """Slud and Maiti's (2006) second-order MSE of exp(EBLUP + g1/2), as M1 + M2 - b.

    emdi puts twice the ML bias in place of b_A, which overstates the MSE by 4% to 9%. Where the result is
    not positive, b is left out.
    """
    a, h, b_a, v_a = fit.model_variance, fit.synthetic_variance, fit.variance_bias, fit.variance_variance
    b2, gamma, level = fit.shrinkage**2, fit.gamma, np.exp(2 * fit.synthetic + 2 * a)
    kept, lost = np.exp(-fit.g1), -np.expm1(-fit.g1)
    m2 = b2 * kept * (h + v_a * ((1 + 3 * gamma) ** 2 / 4 + fit.precision))
    bias = 2 * lost * h + b_a * (2 * lost + b2 * kept) + v_a * (2 * lost + b2 * kept * (2 - fit.precision - b2 / 2))
    return level * np.where(lost + m2 > bias, lost + m2 - bias, lost + m2)


def hirose_terms(fit: AreaFit) -> tuple[Array, Array, Array]:
    """M1, M2 and b_M of Hirose et al. (2023), Theorem 1 and equation 3.1, for a fit on the scale asin √y.

    The last term of M2 has (4 - 3B)² where the paper prints (B - 2)².
    """
    # The paper's scale is arcsin(2y - 1), which is twice ours less π/2.
    a, g1, g2, g3, h = (4 * v for v in (fit.model_variance, fit.g1, fit.g2, fit.g3, fit.synthetic_variance))
    b_a, v_a, b = 4 * fit.variance_bias, 16 * fit.variance_variance, fit.shrinkage
    wave = -np.cos(4 * fit.synthetic) * np.exp(-2 * a)
    near, far = np.exp(-g1), wave * np.exp(g1)
    m1 = -np.expm1(-g1) * (1 + far)
    m2 = near * (g2 + g3 + b**4 * v_a / 4) + far * (g2 + g3 - b**2 * (4 - 3 * b) ** 2 * v_a / 4)
    bias = (
        -near * (g3 - b_a * b**2 + b**4 * v_a / 2)
        - far * (2 * h + g3 - b_a * (b**2 - 2) - (b**2 - 2) ** 2 * v_a / 2)
        - wave * (2 * v_a - 2 * b_a - 2 * h)
    )
    return m1 / 8, m2 / 8, bias / 8


def hirose_mse(fit: AreaFit, kappa: Any = "arcsine") -> Array:
    """Hirose et al.'s strictly positive estimator (3.3): M1 + M2 - b_M where that lies in (0, 1), else M1.

    M1 is 0 when A is, so `propagated_mse` stands in for it there.
    """
    low, high = arcsine_bounds(as_link(kappa))
    m1, m2, bias = hirose_terms(fit)
    second_order = m1 + m2 - bias
    fallback = np.where(m1 > 0, m1, propagated_mse(fit, "arcsine"))
    return (high - low) ** 2 * np.where((second_order > 0) & (second_order < 1), second_order, fallback)
