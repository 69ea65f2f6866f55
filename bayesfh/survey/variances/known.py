"""Steps from a table's variances and sample sizes to the variances that a model fits."""

import numpy as np

from bayesfh.data.areas import DirectColumns, is_usable
from bayesfh.data.labels import name_areas
from bayesfh.errors import BayesFHError, warn
from bayesfh.runtime.arrays import Array
from bayesfh.survey.variances.smoothing import inner_share, smooth_variances


def outcome_limits(given: DirectColumns) -> tuple[float, float]:
    """The ends of the family's domain, before any shift."""
    low, high = given.family.domain
    shift = 0.0 if given.family.is_bounded else given.options.shift or 0.0
    return low - shift, high - shift


def on_a_limit(given: DirectColumns, values: Array) -> Array:
    return np.isin(values, outcome_limits(given))


def inner_points(given: DirectColumns, move: Array) -> Array:
    """The direct estimates, with some proportions moved off their bounds by half an observation."""
    if not given.family.is_bounded:
        return given.direct
    low, high = given.family.domain
    share = np.clip((given.direct - low) / (high - low), 0, 1)
    moved = low + (high - low) * inner_share(share, given.n)
    return np.where(move & (given.n > 0), moved, given.direct)


def binomial_variances(given: DirectColumns, points: Array) -> Array:
    """p(1 - p)/n at the points, in the outcome's units; NaN without a sample size."""
    low, high = given.family.domain
    share = np.clip((points - low) / (high - low), 0, 1)
    share[(share == 0) | (share == 1)] = 0.5  # outside the domain, which is refused later
    n = np.where(given.n > 0, given.n, np.nan)
    return (high - low) ** 2 * share * (1 - share) / n


def completed_variances(given: DirectColumns, points: Array, notes: list[str]) -> Array:
    """The given variances, with those that are zero or missing filled in from the sample sizes.

    If none were given, every area with a sample size gets p(1 - p)/n.
    """
    family, options = given.family, given.options
    if not (options.precision_column or family.is_bounded):
        raise BayesFHError(
            f"n= alone gives a sampling variance only for proportions, not under "
            f"{family.name!r}. Add variance= or se=, or use a transformation of proportions such "
            'as "arcsine".'
        )
    has_size = given.n > 0
    usable = is_usable(given.direct, given.variance)
    fillable = np.isfinite(given.direct) & has_size & ~usable

    variance = given.variance
    if family.is_bounded:
        binomial = binomial_variances(given, points)
        if options.arcsine_from_sizes or not options.precision_column:
            variance = np.where(has_size, binomial, variance)
        else:
            ratios = (variance / binomial)[usable & has_size]
            design_effect = ratios.mean() if len(ratios) else 1.0
            variance = np.where(fillable, design_effect * binomial, variance)
    elif fillable.any():
        variance = np.where(fillable, smooth_variances(given.direct, variance, given.n), variance)

    if options.precision_column:
        note_filled(given, fillable, notes)
    return variance


def note_filled(given: DirectColumns, filled: Array, notes: list[str]) -> None:
    if filled.any():
        message = (
            f"The sampling variance is zero or missing for {name_areas(given.labels, filled)}. "
            "A direct estimate is never exact, so their variances are smoothed from the sample "
            "sizes."
        )
        notes.append(warn(message))


def fitted_variances(given: DirectColumns, variance: Array, notes: list[str]) -> Array:
    """The variances, NaN where an area cannot be fitted. A warning names any with an estimate."""
    observed = np.isfinite(given.direct)
    fitted = observed & is_usable(given.direct, variance)
    lost = observed & ~fitted
    if lost.any():
        remedy = "Pass n= to smooth their variances and keep them"
        if given.options.n:
            remedy = "Give their sample sizes"
        message = (
            "The sampling variance is zero, missing or undefined for "
            f"{name_areas(given.labels, lost)}. A direct estimate is never exact, so they are "
            f"predicted from the model alone. {remedy}."
        )
        notes.append(warn(message))
    return np.where(fitted, variance, np.nan)
