"""Back-transformations of the EBLUP to the outcome's scale."""

import numpy as np
from numpy.typing import ArrayLike

from bayesfh.analytic.area.eblup import AreaFit, linear_mse
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.expectation import gaussian_moments
from bayesfh.transforms.link import Link
from bayesfh.transforms.setup import Kappa, as_link


def exact(kappa: Kappa, mean: ArrayLike, sd: ArrayLike) -> Array:
    """E κ(z) for z ~ N(mean, sd²): a closed form, or else adaptive quadrature split at κ's kinks.

    With the EBLUP and √g1 this is the empirical Bayes estimate, Priam's first stage (section 3.1).

    Parameters
    ----------
    kappa : str, Transform or inverse
        The family, or its κ with given parameters from `transforms.inverse`.
    mean : array
        Of the normal distribution, on the transformed scale.
    sd : array
        Its standard deviation.

    Returns
    -------
    ndarray
        One value for each mean and standard deviation.

    Examples
    --------
    >>> bf.analytic.exact("log", mean=[0, 1], sd=0.5).round(4)  # exp(mean + sd²/2)
    array([1.1331, 3.0802])
    """
    expected, _ = gaussian_moments(as_link(kappa), np.asarray(mean, float), np.asarray(sd, float))
    return expected


def naive(fit: AreaFit, kappa: Kappa) -> Array:
    """κ(EBLUP), which estimates the median and is biased for the mean.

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
    return as_link(kappa).inverse(fit.eblup)


def crude(fit: AreaFit, kappa: Kappa) -> Array:
    """E κ(z) with the EBLUP's whole MSE M as the variance (Pfuderer, section 3.1).

    For the log this is exp(EBLUP + M/2).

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
    return exact(kappa, fit.eblup, np.sqrt(linear_mse(fit)))


def slud_maiti(fit: AreaFit, kappa: Kappa) -> Array:
    """κ(EBLUP) times ρ = E κ(θ) / E κ(Bayes estimate of θ), as in Hirose et al.'s equation 2.9.

    For the log this is exp(EBLUP + g1/2). The factor acts on the distance from the outcome's lower
    bound.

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
    link = as_link(kappa)
    if link.is_linear:
        return naive(fit, link)
    floor = lower_bound_or_zero(link)
    target = exact(link, fit.synthetic, np.sqrt(fit.model_variance)) - floor
    achieved = exact(link, fit.synthetic, np.sqrt(fit.model_variance * fit.gamma)) - floor
    if not (target * achieved > 0).all():
        raise BayesFHError(
            "The Slud-Maiti factor is undefined where the expected outcome is near zero. Use "
            'back="exact".'
        )
    return floor + (naive(fit, link) - floor) * target / achieved


def hirose(fit: AreaFit, kappa: Kappa = "arcsine") -> Array:
    """Hirose et al.'s equation 2.7, for a fit on the scale asin √y.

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
    # sin²θ = (1 - cos 2θ)/2, and E cos 2θ = exp(-2 g1) cos(2 EBLUP) for a normal θ.
    expected_cosine = np.exp(-2 * fit.g1) * np.cos(2 * fit.eblup)
    share = (1 - expected_cosine) / 2
    return low + (high - low) * share


def lower_bound_or_zero(link: Link) -> float:
    """From where a multiplicative correction measures the outcome."""
    lowest, _ = link.outcome_range()
    return lowest if np.isfinite(lowest) else 0.0


def is_folded_arcsine(link: Link) -> bool:
    return link.family.is_arcsine and link.tails == "fold"


def arcsine_bounds(link: Link) -> tuple[float, float]:
    if not is_folded_arcsine(link):
        raise BayesFHError(
            'Hirose\'s formulas hold for transform="arcsine" with tails="fold" only. Use '
            'back="exact" and mse="auto".'
        )
    return link.family.domain
