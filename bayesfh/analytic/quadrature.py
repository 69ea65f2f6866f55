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
from bayesfh.transforms.expectation import hermite_rule
from bayesfh.transforms.series import Series
from bayesfh.transforms.setup import as_link


def as_function(kappa: Any) -> Callable[[Array], Array]:
    return kappa if callable(kappa) else as_link(kappa)


def _weighted_sum(kappa: Any, mean: Any, sd: Any, nodes: Array, weights: Array) -> Array:
    function, mean, sd = as_function(kappa), np.asarray(mean, float), np.asarray(sd, float)
    return np.asarray(sum(weight * function(mean + sd * node) for node, weight in zip(nodes, weights, strict=True)))


def gauss_hermite(kappa: Any, mean: Any, sd: Any, nodes: int = 64) -> Array:
    """Gauss-Hermite quadrature on the whole line. It converges slowly across a kink."""
    return _weighted_sum(kappa, mean, sd, *hermite_rule(check_count("nodes", nodes)))


def gauss_legendre(
    kappa: Any, mean: Any, sd: Any, interval: tuple[float, float] = (-np.inf, np.inf), nodes: int = 200
) -> Array:
    """The integral of κ times the normal density over an interval; mass outside it is dropped.

    The nodes cover only the part of the interval within 16 standard deviations of the mean, so that a
    narrow peak is never missed.
    """
    function, mean, sd = as_function(kappa), np.asarray(mean, float), np.maximum(sd, 1e-150)
    low, high = (np.clip((end - mean) / sd, -16, 16) for end in interval)
    total = np.zeros(np.shape(low))
    for node, weight in zip(*roots_legendre(check_count("nodes", nodes)), strict=True):
        t = (low + high + (high - low) * node) / 2
        total = total + weight * function(mean + sd * t) * np.exp(-t * t / 2)
    return total * (high - low) / np.sqrt(8 * np.pi)


def monte_carlo(kappa: Any, mean: Any, sd: Any, nodes: Any = 10_000, seed: int = 0) -> Array:
    """The average of κ(mean + sd·t) over nodes t.

    `nodes` is a number of standard normal draws, or an array of standardised errors of your own, such as
    bootstrap residuals, which frees the estimate from the normal assumption.
    """
    if np.ndim(nodes) == 0:
        nodes = np.random.default_rng(seed).standard_normal(check_count("nodes", nodes))
    return _weighted_sum(kappa, mean, sd, np.asarray(nodes, float), np.full(len(nodes), 1 / len(nodes)))


def taylor(kappa: Any, mean: Any, sd: Any, order: int = 2, nodes: Any = None) -> Array:
    """The Taylor series of κ about the mean, up to any order, with exact derivatives (section 3.3).

    The moments are the normal's, or those of `nodes` if given. The series knows nothing of κ's bounds,
    and diverges once the normal reaches past κ's nearest singularity.
    """
    link, (mean, sd) = as_link(kappa), np.broadcast_arrays(np.asarray(mean, float), sd)
    low, high = link.range()
    if link.tails != "fold" and ((mean <= low) | (mean >= high)).any():
        raise BayesFHError('The Taylor series needs every mean inside the transformation\'s range. Use back="exact".')
    terms = link.kappa(Series.variable(mean, check_count("order", order, least=0))).terms
    moments = [
        float(k % 2 == 0 and prod(range(1, k, 2))) if nodes is None else np.mean(np.asarray(nodes) ** k)
        for k in range(order + 1)
    ]
    return np.asarray(sum(term * sd**k * moments[k] for k, term in enumerate(terms)))
