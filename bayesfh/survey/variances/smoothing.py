"""Smoothing of sampling variances."""

import numpy as np
from numpy.typing import ArrayLike

from bayesfh.data.areas import is_usable
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array

_FEWEST_FOR_POWER = 8


def inner_share(share: Array, n: Array) -> Array:
    """A proportion moved off 0 and 1 by half an observation."""
    return (n * share + 0.5) / (n + 1)


def smooth_variances(
    direct: ArrayLike, variance: ArrayLike, n: ArrayLike, *, proportion: bool = False
) -> Array:
    """Smooth sampling variances by a generalised variance function.

    The function is v = a·direct^b / n, fitted by least squares in logarithms and scaled so that
    the ratios of observed to smoothed variance average 1. The power b is fitted, within 0 to 2,
    only if every direct estimate is positive and eight areas have a variance; otherwise it is 0.
    For proportions it is v = a·p(1 - p)/n, with p moved off 0 and 1 by half an observation and a
    the average design effect.

    Parameters
    ----------
    direct, variance, n : array-like
        One value per area. A variance of 0 or a missing one takes no part in the fit.
    proportion : bool
        Whether the direct estimates are proportions.

    Returns
    -------
    ndarray
        The smoothed variance of every area that has a direct estimate and a sample size.

    Examples
    --------
    >>> bf.smooth_variances(direct=[10, 12, 11], variance=[0.3, 0.25, 0], n=[10, 20, 5])
    array([0.4, 0.2, 0.8])
    """
    direct, variance, n = (np.asarray(values, dtype=float) for values in (direct, variance, n))
    sampled = np.isfinite(direct) & (n > 0)
    direct = np.where(sampled, direct, np.nan)
    n = np.where(sampled, n, np.nan)
    usable = sampled & is_usable(direct, variance)
    if not usable.any():
        raise BayesFHError(
            "No area has both a positive variance and a sample size to smooth from. Check those "
            "columns."
        )
    curve = 1 / n
    shows_power = usable.sum() >= _FEWEST_FOR_POWER and np.ptp(direct[usable]) > 0
    if proportion:
        if ((direct < 0) | (direct > 1)).any():
            raise BayesFHError(
                "proportion=True needs direct estimates from 0 to 1. Divide percentages by 100."
            )
        share = inner_share(direct, n)
        curve *= share * (1 - share)
    elif shows_power and (direct[sampled] > 0).all():
        level = np.log(direct) - np.log(direct[usable]).mean()
        log_unit_variance = np.log(variance[usable] * n[usable])
        power = level[usable] @ log_unit_variance / (level[usable] ** 2).sum()
        curve *= np.exp(np.clip(power, 0, 2) * level)
    return curve * np.mean(variance[usable] / curve[usable])
