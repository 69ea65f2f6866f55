"""Closed-form MSE estimators on the outcome's scale. The symbols are those of `AreaFit`."""

import numpy as np

from bayesfh.analytic.area.back import arcsine_bounds, exact
from bayesfh.analytic.area.eblup import AreaFit, linear_mse
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.expectation import gaussian_moments
from bayesfh.transforms.setup import Kappa, as_link


def crude_mse(fit: AreaFit, kappa: Kappa) -> Array:
    """The linear MSE M times the squared mean slope of κ; for the log, M times the estimate².

    Parameters
    ----------
    fit : AreaFit
        From `fit_fay_herriot`.
    kappa : str, Transform or inverse
        The family, or its κ with given parameters from `transforms.inverse`.

    Returns
    -------
    ndarray
        One value for each area.
    """
    mse = linear_mse(fit)
    link = as_link(kappa)
    if link.is_linear:
        return mse
    sd = np.sqrt(mse)
    step = 1e-4  # in standard deviations, so that the difference quotient is the slope times √M
    below = exact(link, fit.eblup - step * sd, sd)
    above = exact(link, fit.eblup + step * sd, sd)
    return ((above - below) / (2 * step)) ** 2


def propagated_mse(fit: AreaFit, kappa: Kappa) -> Array:
    """Var κ(z) for z ~ N(EBLUP, M). Unlike `crude_mse`, it is positive where κ is flat."""
    _, variance = gaussian_moments(as_link(kappa), fit.eblup, np.sqrt(linear_mse(fit)))
    return variance


def slud_maiti_mse(fit: AreaFit) -> Array:
    """Slud and Maiti's (2006) second-order MSE of exp(EBLUP + g1/2), as M1 + M2 - b.

    M1 = exp(2x'β + 2A)(1 - exp(-g1)) is the MSE with known parameters, M2 what estimating them
    adds, and b the bias of M1 at the estimates. emdi puts twice the ML bias in place of b_A, which
    overstates the MSE by 4% to 9%. Where the result is not positive, b is left out.

    Parameters
    ----------
    fit : AreaFit
        From `fit_fay_herriot`.

    Returns
    -------
    ndarray
        One value for each area.
    """
    h = fit.synthetic_variance
    b_squared = fit.shrinkage**2
    kept = np.exp(-fit.g1)

    # Each term is over the second moment of exp θ, which multiplies them at the end.
    m1 = -np.expm1(-fit.g1)
    from_variance = fit.variance_variance * ((1 + 3 * fit.gamma) ** 2 / 4 + fit.precision)
    m2 = b_squared * kept * (h + from_variance)
    m1_slope = 2 * m1 + b_squared * kept  # in A
    half_m1_curvature = 2 * m1 + b_squared * kept * (2 - fit.precision - b_squared / 2)
    bias = 2 * m1 * h + fit.variance_bias * m1_slope + fit.variance_variance * half_m1_curvature

    second_moment = np.exp(2 * fit.synthetic + 2 * fit.model_variance)
    return second_moment * np.where(m1 + m2 > bias, m1 + m2 - bias, m1 + m2)


def hirose_terms(fit: AreaFit) -> tuple[Array, Array, Array]:
    """M1, M2 and b_M of Hirose et al. (2023), Theorem 1 and equation 3.1, for a fit to asin √y.

    M1 is the MSE with known parameters, M2 what estimating them adds, and b_M the bias of M1 at
    the estimates. The last term of M2 has (4 - 3B)² where the paper prints (B - 2)².

    Parameters
    ----------
    fit : AreaFit
        From `fit_fay_herriot`.

    Returns
    -------
    tuple of ndarray
        M1, M2 and b_M, each with one value for each area.
    """
    # The paper's scale is arcsin(2y - 1), which is twice ours less π/2.
    g1, g2, g3 = 4 * fit.g1, 4 * fit.g2, 4 * fit.g3
    h = 4 * fit.synthetic_variance
    b_a = 4 * fit.variance_bias
    v_a = 16 * fit.variance_variance
    b = fit.shrinkage

    mean_cosine = -np.cos(4 * fit.synthetic) * np.exp(-8 * fit.model_variance)  # E cos 2θ
    damping = np.exp(-g1)
    wave = mean_cosine * np.exp(g1)

    m1 = -np.expm1(-g1) * (1 + wave)

    # What estimating β and A adds: a part that is the same for any mean, and one in E cos 2θ.
    m2 = damping * (g2 + g3 + b**4 * v_a / 4)
    m2 += wave * (g2 + g3 - b**2 * (4 - 3 * b) ** 2 * v_a / 4)

    # M1's bias, from the bias b_a and the variance v_a of A, and from the variance h of x'β.
    bias = -damping * (g3 - b_a * b**2 + b**4 * v_a / 2)
    bias -= wave * (2 * h + g3 - b_a * (b**2 - 2) - (b**2 - 2) ** 2 * v_a / 2)
    bias -= mean_cosine * (2 * v_a - 2 * b_a - 2 * h)
    return m1 / 8, m2 / 8, bias / 8


def hirose_mse(fit: AreaFit, kappa: Kappa = "arcsine") -> Array:
    """Hirose et al.'s strictly positive estimator (3.3): M1 + M2 - b_M if in (0, 1), else M1.

    M1 is 0 when A is, so `propagated_mse` stands in for it there.

    Parameters
    ----------
    fit : AreaFit
        From `fit_fay_herriot`.
    kappa : str, Transform or inverse
        The family, or its κ with given parameters from `transforms.inverse`.

    Returns
    -------
    ndarray
        One value for each area.
    """
    low, high = arcsine_bounds(as_link(kappa))
    m1, m2, bias = hirose_terms(fit)
    second_order = m1 + m2 - bias
    first_order = np.where(m1 > 0, m1, propagated_mse(fit, "arcsine"))
    is_possible = (second_order > 0) & (second_order < 1)
    return (high - low) ** 2 * np.where(is_possible, second_order, first_order)
