"""Back-transformations of the EBLUP to the outcome's scale."""

from typing import Any

import numpy as np

from bayesfh.analytic.eblup import AreaFit, linear_mse
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.bounded import Arcsine
from bayesfh.transforms.expectation import gaussian_moments
from bayesfh.transforms.link import Link
from bayesfh.transforms.setup import as_link


def exact(kappa: Any, mean: Any, sd: Any) -> Array:
    """E κ(z) for z ~ N(mean, sd²): a closed form, or else adaptive quadrature split at κ's kinks.

    With the EBLUP and √g1 this is the empirical Bayes estimate, Priam's first stage (section 3.1).
    """
    return gaussian_moments(as_link(kappa), mean, np.asarray(sd, dtype=float))[0]


def naive(fit: AreaFit, kappa: Any) -> Array:
    """κ(EBLUP), which estimates the median and is biased for the mean."""
    return as_link(kappa).inverse(fit.eblup)


def crude(fit: AreaFit, kappa: Any) -> Array:
    """E κ(z) with the EBLUP's whole MSE M as the variance: exp(EBLUP + M/2) for the log (Pfuderer, 3.1)."""
    return exact(kappa, fit.eblup, np.sqrt(linear_mse(fit)))


def slud_maiti(fit: AreaFit, kappa: Any) -> Array:
    """κ(EBLUP) times ρ = E κ(θ) / E κ(Bayes estimate of θ), as in Hirose et al.'s equation 2.9.

    For the log this is exp(EBLUP + g1/2). The factor acts on the distance from the outcome's lower bound.
    """
    link = as_link(kappa)
    if link.is_linear:
        return naive(fit, link)
    floor = link.outcome_range()[0]
    floor = floor if np.isfinite(floor) else 0.0
    target = exact(link, fit.synthetic, np.sqrt(fit.model_variance)) - floor
    achieved = exact(link, fit.synthetic, np.sqrt(fit.model_variance * fit.gamma)) - floor
    if not (target * achieved > 0).all():
        raise BayesFHError(
            'The Slud-Maiti factor is undefined where the expected outcome is near zero. Use back="exact".'
        )
    return floor + (naive(fit, link) - floor) * target / achieved


def hirose(fit: AreaFit, kappa: Any = "arcsine") -> Array:
    """Hirose et al.'s equation 2.7, for a fit on the scale asin √y."""
    low, high = arcsine_bounds(as_link(kappa))
    return low + (high - low) * (1 - np.exp(-2 * fit.g1) * np.cos(2 * fit.eblup)) / 2


def is_folded_arcsine(link: Link) -> bool:
    return isinstance(link.family, Arcsine) and link.tails == "fold"


def arcsine_bounds(link: Link) -> tuple[float, float]:
    if not is_folded_arcsine(link):
        raise BayesFHError(
            'Hirose\'s formulas hold for transform="arcsine" with tails="fold" only. Use back="exact" and mse="auto".'
        )
    return link.family.domain
