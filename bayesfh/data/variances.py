"""Smoothing of sampling variances, and checks that they are what they claim to be."""

import re
from typing import Any

import numpy as np
from scipy.special import chdtr

from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array

_FEWEST_FOR_SLOPE = 8


def is_usable(direct: Array, variance: Array) -> Array:
    """False where a variance is missing, zero, or zero but for rounding."""
    return variance > (1e-14 * direct) ** 2


def inner_share(share: Array, n: Array) -> Array:
    """A proportion moved off 0 and 1 by half an observation."""
    return (n * share + 0.5) / (n + 1)


def smooth_variances(direct: Any, variance: Any, n: Any, *, proportion: bool = False) -> Array:
    """Smooth sampling variances by a generalised variance function.

    The function is v = a·direct^b / n, fitted by least squares in logarithms and scaled so that the
    ratios of observed to smoothed variance average 1. The power b is fitted, within 0 to 2, only if every
    direct estimate is positive and eight areas have a variance; otherwise it is 0. For proportions it is
    v = a·p(1 - p)/n, with p moved off 0 and 1 by half an observation and a the average design effect.

    Parameters
    ----------
    direct, variance, n : array-like
        One value per area. A variance of 0 or a missing one takes no part in the fit.

    Returns
    -------
    ndarray
        The smoothed variance of every area that has a direct estimate and a sample size.
    """
    direct, variance, n = (np.asarray(values, dtype=float) for values in (direct, variance, n))
    sampled = np.isfinite(direct) & (n > 0)
    direct, n = np.where(sampled, direct, np.nan), np.where(sampled, n, np.nan)
    usable = sampled & is_usable(direct, variance)
    if not usable.any():
        raise BayesFHError(
            "No area has both a positive variance and a sample size to smooth from. Check those columns."
        )
    curve = 1 / n
    if proportion:
        if ((direct < 0) | (direct > 1)).any():
            raise BayesFHError("proportion=True needs direct estimates from 0 to 1. Divide percentages by 100.")
        curve *= inner_share(direct, n) * (1 - inner_share(direct, n))
    elif usable.sum() >= _FEWEST_FOR_SLOPE and (direct[sampled] > 0).all() and np.ptp(direct[usable]) > 0:
        level = np.log(direct) - np.log(direct[usable]).mean()
        power = level[usable] @ np.log(variance * n, where=usable, out=np.zeros(len(n)))[usable]
        curve *= np.exp(np.clip(power / (level[usable] ** 2).sum(), 0, 2) * level)
    return curve * np.mean(variance[usable] / curve[usable])


def mix_up_warning(argument: str, name: str, z: Array, x: Array, variance: Array) -> str | None:
    """Say so if variances and standard errors seem to have been swapped, as far as that can be told."""
    other = "se" if argument == "variance" else "variance"
    words = set(re.split(r"[\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()))
    says_variance = bool(words & {"var", "variance", "vardir", "mse"})
    says_se = bool(words & {"se", "sd", "std", "stderr"})
    if says_variance != says_se and says_variance == (argument == "se") and not words & {"sq", "squared", "2"}:
        return f"Column {name!r} is given as {argument}=, but its name suggests {other}=. Check which it holds."
    root = 1 / np.sqrt(variance)
    residual = z * root - x * root[:, None] @ np.linalg.lstsq(x * root[:, None], z * root)[0]
    scatter, freedom = residual @ residual, len(z) - x.shape[1]
    if scatter < freedom / 3 and chdtr(freedom, scatter) < 1e-4:
        return (
            f"The direct estimates scatter about the regression far less than column {name!r} says they should "
            f"({scatter / freedom:.2g} times the variance). Check that it does not belong under {other}=, and that "
            "it is in the outcome's units."
        )
    return None
