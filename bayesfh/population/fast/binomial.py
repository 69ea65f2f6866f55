"""Binomial draws from given uniforms, one each, so that a stream does not depend on the counts."""

import math

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel

_SMALL_MEAN = 30.0


@kernel()
def binomial_shares(probabilities: Array, trials: Array, uniforms: Array) -> Array:
    """Successes over trials, as (draws, cells). `trials` has the shape (cells,)."""
    shares = np.empty(probabilities.shape, probabilities.dtype)
    for draw, cell in np.ndindex(shares.shape):
        p, n = float(probabilities[draw, cell]), trials[cell]
        rarer = _successes(min(p, 1 - p), n, uniforms[draw, cell]) / n
        shares[draw, cell] = rarer if p <= 0.5 else 1 - rarer
    return shares


@kernel()
def _successes(p: float, n: int, uniform: float) -> int:
    """By inversion: masses are taken off the uniform until it is used up (Kemp 1986).

    The search goes outwards from the mode, or up from 0 if that is near. Neighbouring masses have
    the ratio P(k + 1)/P(k) = (n - k)/(k + 1) × p/(1 - p).
    """
    if p <= 0:
        return 0
    odds = p / (1 - p)
    start = 0 if n * p < _SMALL_MEAN else int((n + 1) * p)
    log_mass = n * math.log1p(-p)
    if start:
        log_mass += start * math.log(odds)
        log_mass += math.lgamma(n + 1) - math.lgamma(start + 1) - math.lgamma(n - start + 1)

    below = above = start
    mass_below = mass_above = math.exp(log_mass)
    left = uniform - mass_above
    while left > 0:
        mass_above *= (n - above) / (above + 1) * odds  # which is 0 past n
        above += 1
        left -= mass_above
        if left <= 0:
            return above
        if below > 0:
            mass_below *= below / ((n - below + 1) * odds)
            below -= 1
            left -= mass_below
            if left <= 0:
                return below
        if mass_above < 1e-18 and (below == 0 or mass_below < 1e-18):
            break  # only rounding is left
    return start
