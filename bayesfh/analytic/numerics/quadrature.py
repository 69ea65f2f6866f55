"""Priam's (2024, section 3) approximations to E κ(z) for z ~ N(mean, sd²).

Except in `taylor`, `kappa` may also be any function of an array.
"""

from collections.abc import Callable
from math import prod
from typing import Any

import numpy as np
from scipy.special import roots_legendre

from bayesfh.errors import BayesFHError, check_count
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_draws
from bayesfh.transforms.expectation import hermite_rule
from bayesfh.transforms.series import Series
from bayesfh.transforms.setup import Kappa, as_link


def as_function(kappa: Any) -> Callable[[Array], Array]:
    return kappa if callable(kappa) else as_link(kappa)


def _weighted_sum(kappa: Any, mean: Any, sd: Any, nodes: Array, weights: Array) -> Array:
    """Σ weight·κ(mean + sd·node), one node at a time so that memory does not grow with them."""
    function = as_function(kappa)
    mean = np.asarray(mean, float)
    sd = np.asarray(sd, float)
    total: Any = 0.0
    for node, weight in zip(nodes, weights, strict=True):
        total = total + weight * function(mean + sd * node)
    return np.asarray(total)


def gauss_hermite(kappa: Any, mean: Any, sd: Any, nodes: int = 64) -> Array:
    """Gauss-Hermite quadrature on the whole line. It converges slowly across a kink.

    Parameters
    ----------
    kappa : str, Transform or inverse
        The family, or its κ with given parameters from `transforms.inverse`.
    mean : array
        Of the normal distribution, on the transformed scale.
    sd : array
        Its standard deviation.
    nodes : int
        Their number.

    Returns
    -------
    ndarray
        One value for each mean and standard deviation.
    """
    return _weighted_sum(kappa, mean, sd, *hermite_rule(check_draws("nodes", nodes)))


def gauss_legendre(
    kappa: Any,
    mean: Any,
    sd: Any,
    interval: tuple[float, float] = (-np.inf, np.inf),
    nodes: int = 200,
) -> Array:
    """The integral of κ times the normal density over an interval; mass outside it is dropped.

    The nodes cover only the part of the interval within 16 standard deviations of the mean, so that
    a narrow peak is never missed.

    Parameters
    ----------
    kappa : str, Transform or inverse
        The family, or its κ with given parameters from `transforms.inverse`.
    mean : array
        Of the normal distribution, on the transformed scale.
    sd : array
        Its standard deviation.
    interval : (float, float)
        Limits on the transformed scale.
    nodes : int
        Their number.

    Returns
    -------
    ndarray
        One value for each mean and standard deviation.
    """
    function = as_function(kappa)
    mean = np.asarray(mean, float)
    sd = np.maximum(sd, 1e-150)
    low, high = (np.clip((end - mean) / sd, -16, 16) for end in interval)
    total = np.zeros(np.shape(low))
    for node, weight in zip(*roots_legendre(check_draws("nodes", nodes)), strict=True):
        t = (low + high + (high - low) * node) / 2  # from (-1, 1) to the interval
        kernel = np.exp(-t * t / 2)
        total = total + weight * function(mean + sd * t) * kernel
    # The interval's half-length, times the normal density's constant.
    return total * (high - low) / np.sqrt(8 * np.pi)


def monte_carlo(kappa: Any, mean: Any, sd: Any, nodes: Any = 10_000, seed: int = 0) -> Array:
    """The average of κ(mean + sd·t) over nodes t.

    `nodes` is a number of standard normal draws, or an array of standardised errors of your own,
    such as bootstrap residuals, which frees the estimate from the normal assumption.

    Parameters
    ----------
    kappa : str, Transform or inverse
        The family, or its κ with given parameters from `transforms.inverse`.
    mean : array
        Of the normal distribution, on the transformed scale.
    sd : array
        Its standard deviation.
    nodes : int or array
        A number of draws, or your own.
    seed : int
        Of those draws.

    Returns
    -------
    ndarray
        One value for each mean and standard deviation.
    """
    if np.ndim(nodes) == 0:
        nodes = np.random.default_rng(seed).standard_normal(check_draws("nodes", nodes))
    equal_weights = np.full(len(nodes), 1 / len(nodes))
    return _weighted_sum(kappa, mean, sd, np.asarray(nodes, float), equal_weights)


def taylor(kappa: Kappa, mean: Any, sd: Any, order: int = 2, nodes: Any = None) -> Array:
    """The Taylor series Σ κ⁽ᵏ⁾(mean) sdᵏ E tᵏ/k!, with exact derivatives (section 3.3).

    The moments of t are the normal's, or those of `nodes` if given. The series knows nothing of
    κ's bounds, and diverges once the normal reaches past κ's nearest singularity.

    Parameters
    ----------
    kappa : str, Transform or inverse
        The family, or its κ with given parameters from `transforms.inverse`.
    mean : array
        Of the normal distribution, on the transformed scale.
    sd : array
        Its standard deviation.
    order : int
        The highest derivative.
    nodes : array, optional
        Standardised errors of your own.

    Returns
    -------
    ndarray
        One value for each mean and standard deviation.
    """
    link = as_link(kappa)
    mean, sd = np.broadcast_arrays(np.asarray(mean, float), sd)
    low, high = link.range()
    if link.tails != "fold" and ((mean <= low) | (mean >= high)).any():
        raise BayesFHError(
            "The Taylor series needs every mean inside the transformation's range. Use "
            'back="exact".'
        )
    series = link.kappa(Series.variable(mean, check_count("order", order, least=0)))
    terms = [term * sd**k * _moment(k, nodes) for k, term in enumerate(series.terms)]
    return np.asarray(sum(terms))


def _moment(order: int, nodes: Any) -> float:
    """E tᵏ over the nodes; or for the standard normal, where it is 1·3·5···(k - 1) for even k."""
    if nodes is not None:
        return float(np.mean(np.asarray(nodes) ** order))
    return 0.0 if order % 2 else float(prod(range(1, order, 2)))
