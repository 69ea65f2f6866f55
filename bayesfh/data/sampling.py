"""What each area's direct estimate is worth: its sampling variance, or its exact count."""

import numpy as np
import pandas as pd

from bayesfh.data.labels import name_areas
from bayesfh.data.options import AreaOptions
from bayesfh.data.variances import inner_share, is_usable, smooth_variances
from bayesfh.errors import BayesFHError, warn
from bayesfh.runtime.arrays import Array
from bayesfh.transforms import Transform
from bayesfh.transforms.bounded import Arcsine, Bounded


def binomial_shares(outcome: Array, n: Array, options: AreaOptions, labels: pd.Index) -> Array:
    """Return exact proportions from counts, or from proportions that were rounded to three decimals or more."""
    seen = np.isfinite(outcome) & (n > 0)
    counts = options.counts
    if counts is None:
        if np.isin(outcome[seen], (0, 1)).all() and (n[seen & (outcome == 1)] > 1).any():
            raise BayesFHError(
                "Every outcome is 0 or 1, which could be counts or proportions. Pass counts=True or False."
            )
        counts = bool((outcome[seen] > 1).any())
    successes = outcome if counts else outcome * n
    slack = 1e-6 if counts else 1e-6 + 5e-4 * n
    wrong = seen & ((np.abs(successes - successes.round()) > slack) | (n % 1 != 0) | (successes < 0) | (successes > n))
    if wrong.any():
        raise BayesFHError(
            f'sampling="binomial" needs a whole number of successes from 0 to a whole n, which fails for '
            f"{name_areas(labels, wrong)}. Give counts or proportions, not percentages. For weighted "
            'proportions, use transform="arcsine" with the effective sample size.'
        )
    return np.divide(successes.round(), n, out=np.full(len(n), np.nan) if counts else outcome.copy(), where=seen)


def settle_variances(
    direct: Array,
    variance: Array,
    n: Array,
    family: Transform,
    options: AreaOptions,
    labels: pd.Index,
    notes: list[str],
) -> tuple[Array, Array]:
    """Return the sampling variances, missing for areas that cannot be fitted, and where to take h′."""
    low, high = np.subtract(family.domain, 0.0 if isinstance(family, Bounded) else options.shift or 0.0)
    observed, has_n = np.isfinite(direct), n > 0
    binomial = options.sampling == "binomial"
    given = bool(options.variance or options.se) and not binomial
    from_n = not given or (isinstance(family, Arcsine) and bool(options.n) and options.sampling == "transformed")
    points, usable = direct.copy(), is_usable(direct, variance)
    fillable = observed & has_n & ~usable

    if isinstance(family, Bounded):
        share = np.clip((direct - low) / (high - low), 0, 1)
        moved = has_n & ((direct == low) | (direct == high) | binomial)
        share[moved] = inner_share(share, n)[moved]
        points[moved] = low + (high - low) * share[moved]
        share[(share == 0) | (share == 1)] = 0.5  # outside the domain, which is refused later with its cause
        simple = (high - low) ** 2 * share * (1 - share) / np.where(has_n, n, np.nan)
        if from_n or not (usable & has_n).any():
            variance = np.where(has_n & (from_n | fillable), simple, variance)
        else:
            variance = np.where(fillable, simple * np.mean((variance / simple)[usable & has_n]), variance)
    elif fillable.any():
        variance = np.where(fillable, smooth_variances(direct, variance, n), variance)
    if given and fillable.any():
        notes.append(
            warn(
                f"The sampling variance is zero or missing for {name_areas(labels, fillable)}. A direct estimate is "
                "never exact, so their variances are smoothed from the sample sizes."
            )
        )

    fitted = observed & is_usable(direct, variance)
    if options.sampling == "original":
        points = _pulled_inside(points, np.sqrt(variance), low, high)
    elif family.closed:
        fitted &= (points != low) & (points != high)
    if (observed & ~fitted).any():
        remedy = "Give their sample sizes" if options.n else "Pass n= to smooth their variances and keep them"
        notes.append(
            warn(
                f"The sampling variance is zero, missing or undefined for {name_areas(labels, observed & ~fitted)}. "
                f"A direct estimate is never exact, so they are predicted from the model alone. {remedy}."
            )
        )
    return np.where(fitted, variance, np.nan), points


def _pulled_inside(y: Array, se: Array, low: float, high: float) -> Array:
    """Additive noise can carry an estimate a little outside the domain; further out, it is left to be refused."""
    margin = np.minimum(se / 2, (high - low) / 4)
    return np.where((y > low - 6 * se) & (y < high + 6 * se), np.clip(y, low + margin, high - margin), y)
