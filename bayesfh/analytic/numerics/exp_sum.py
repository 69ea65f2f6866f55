"""κ as a sum of exponentials, whose normal expectation is closed (Priam 2024, section 3.2)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import hankel
from scipy.special import wofz

from bayesfh.analytic.numerics.quadrature import as_function
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class ExpSum:
    """The real part of Σ weights·exp(rates·(z - origin)).

    The rates have the sign of Priam's section 5.2, the opposite of his section 3.2, and may be
    complex.

    Attributes
    ----------
    error : the largest absolute error on the interval of the fit, which bounds the error of an
        integral there.
    """

    weights: Any
    rates: Any
    origin: float = 0.0
    error: float = np.nan

    def __call__(self, z: Any) -> Array:
        return self.expectation(z, 0.0)

    def expectation(
        self, mean: Any, sd: Any, interval: tuple[float, float] = (-np.inf, np.inf)
    ) -> Array:
        """The integral of the sum times the N(mean, sd²) density, on the line or an interval.

        Parameters
        ----------
        mean : array
            Of the normal distribution, on the transformed scale.
        sd : array
            Its standard deviation.
        interval : (float, float)
            Limits on the transformed scale.

        Returns
        -------
        ndarray
            One value for each mean and standard deviation.
        """
        mean = np.asarray(mean, float) - self.origin
        sd = np.maximum(sd, 1e-150)
        low, high = np.subtract(interval, self.origin)
        total = 0.0
        for weight, rate in zip(self.weights, map(complex, self.rates), strict=True):
            total = total + weight * (_below(high, rate, mean, sd) - _below(low, rate, mean, sd))
        return np.real(np.asarray(total))


def _below(end: float, rate: complex, mean: Array, sd: Array) -> Any:
    """∫ exp(rate·z) times the N(mean, sd²) density, up to `end`.

    It is exp(rate·mean + (rate·sd)²/2) Φ(t - rate·sd), with t = (end - mean)/sd. The nearer tail
    of Φ is taken through the Faddeeva function, so that nothing overflows.
    """
    if end == -np.inf:
        return 0.0
    log_whole = rate * mean + (rate * sd) ** 2 / 2
    if end == np.inf:
        return np.exp(log_whole)
    t = np.clip((end - mean) / sd, -1e100, 1e100)
    shifted = (t - rate * sd) / np.sqrt(2)
    side = np.where(shifted.real > 0, 1, -1)

    # The smaller tail, by Faddeeva's w(z) = exp(-z²) erfc(-iz), which cannot overflow there.
    at_end = np.exp(rate * end - t * t / 2)
    tail = at_end * wofz(1j * side * shifted) / 2
    return np.exp(np.where(side > 0, log_whole, -np.inf)) - side * tail


def fit_exp_sum(kappa: Any, interval: tuple[float, float], tolerance: float = 1e-10) -> ExpSum:
    """Fit a sum of exponentials to κ on an interval.

    The matrix pencil method is tried first; it is exact when κ is such a sum, as exp and sin² are.
    Then come ever more harmonics of twice the interval. The first fit whose error is within
    `tolerance` times κ's largest value is returned, or else the best; read its `error`.

    Parameters
    ----------
    kappa : str, Transform or inverse
        The family, or its κ with given parameters from `transforms.inverse`.
    interval : (float, float)
        Limits on the transformed scale.
    tolerance : float
        The largest error that is aimed at, as a share of κ's largest value.

    Returns
    -------
    ExpSum
        The sum, with its error.
    """
    low, high = interval
    if not -np.inf < low < high < np.inf:
        raise BayesFHError(
            f"The interval must be two finite numbers, the lower one first, not {interval!r}."
        )
    origin = (low + high) / 2
    z = np.linspace(low, high, 2049)
    values = as_function(kappa)(z)
    fits = []
    for rates in _candidate_rates(values[::32], high - low):
        # Half of the points are fitted, and all are used to measure the error.
        terms = np.exp(np.outer(z[::2] - origin, rates))
        size = np.abs(terms).max(axis=0)
        weights = np.linalg.lstsq(terms / size, values[::2], rcond=1e-12)[0] / size
        fit = ExpSum(weights, rates, origin)
        fits.append(replace(fit, error=float(np.abs(fit(z) - values).max())))
        if fits[-1].error <= tolerance * np.abs(values).max():
            break
    return min(fits, key=lambda fit: fit.error)


def _candidate_rates(values: Array, width: float) -> Iterator[Array]:
    """Sets of rates to try, from 65 evenly spaced values of κ over an interval of this width."""
    vectors = np.linalg.svd(hankel(values[:33], values[32:]))[0]
    for terms in (1, 2, 3):
        # One step along a sum of exponentials multiplies each term by exp(rate × step).
        one_step = np.linalg.lstsq(vectors[:-1, :terms], vectors[1:, :terms])[0]
        factors = np.linalg.eigvals(one_step)
        if ((np.abs(factors) > 1e-4) & (np.abs(factors) < 1e4)).all():
            yield np.log(factors.astype(complex)) * (len(values) - 1) / width
    for harmonics in (4, 8, 16, 32, 64, 128):
        yield 1j * np.pi / width * np.arange(-harmonics, harmonics + 1)
