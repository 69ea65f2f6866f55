"""The standard normal between two limits, accurate far into either tail."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import ops_for


def log_normal_mass(low: Any, high: Any) -> Any:
    """log(Φ(high) - Φ(low)), for arrays or tensors. It is taken in the lower tail, by symmetry."""
    xp = ops_for(low, high)
    outer, inner = xp.minimum(low, -high), xp.minimum(high, -low)
    log_inner = _log_ndtr(inner)
    gap = xp.minimum(_log_ndtr(outer) - log_inner, -1e-300)
    return log_inner + xp.log(-xp.expm1(gap))


def truncated_normal_quantiles(low: Array, high: Array, shares: Array) -> Array:
    """The values that have these shares of the mass between the limits below them."""
    is_mirrored = low + high > 0
    outer = np.minimum(low, -high)
    shares = np.clip(np.where(is_mirrored, 1 - shares, shares), 1e-12, 1 - 1e-12)
    log_below = np.logaddexp(log_ndtr(outer), np.log(shares) + log_normal_mass(low, high))
    return np.where(is_mirrored, -1, 1) * ndtri_exp(log_below)


def _log_ndtr(x: Any) -> Any:
    """For a tensor, each branch sees only values at which its gradient is finite."""
    if isinstance(x, np.ndarray | float):
        return log_ndtr(x)
    xp = ops_for(x)
    below, above = xp.minimum(x, -1.0), xp.maximum(x, -1.0)
    of_tail = xp.log(xp.erfcx(-below / np.sqrt(2)) / 2) - below**2 / 2
    return xp.where(x < -1, of_tail, xp.log1p(-xp.erfc(above / np.sqrt(2)) / 2))
