"""Each area's sampling variance under `variances="modelled"`, for each kind of outcome.

Each public function returns one value for each area, and a line that says what was done.
"""

from typing import NamedTuple

import numpy as np

from bayesfh.data.area_tables.description import SAMPLING_FRACTION, VARIANCE_SEEN
from bayesfh.data.areas import DirectColumns, is_usable
from bayesfh.data.labels import name_areas
from bayesfh.errors import BayesFHError, warn
from bayesfh.runtime.arrays import Array
from bayesfh.survey.variances.known import note_filled, on_a_limit, outcome_limits
from bayesfh.survey.variances.pooling import Pooling

_MOST_NOISE = 5.0
_LEAST_FACTOR = 1e-4  # so that an area that was wholly enumerated keeps a likelihood


class _Pooled(NamedTuple):
    """By area: its own relative variance, the weight of that, and the curve that gets the rest.

    Both are as under sampling with replacement. `unsampled` is the 1 - f that they are multiplied
    by.
    """

    own: Array
    weight: Array
    curve: Array
    unsampled: Array
    description: str

    def blend(self) -> Array:
        from_own = np.where(self.weight > 0, self.weight * self.own, 0)
        from_curve = np.where(self.weight < 1, (1 - self.weight) * self.curve, 0)
        return self.unsampled * (from_own + from_curve)


def modelled_variances(given: DirectColumns, notes: list[str]) -> tuple[Array, str]:
    """For an outcome of any sign, whose variance does not move with its level."""
    pooled = _pool(given, np.ones(len(given.direct)), notes)
    return pooled.blend(), pooled.description


def modelled_cvs(given: DirectColumns, lowest: float, notes: list[str]) -> tuple[Array, str]:
    """For a positive outcome, whose squared CV c is pooled. It is returned as a variance, c y².

    A small sample understates c: under the gamma, v/y² averages c/(1 + c). The curve makes up for
    that.
    """
    squares = (given.direct - lowest) ** 2
    pooled = _pool(given, squares, notes, is_skewed=True)
    pooled = pooled._replace(curve=pooled.curve * (1 + pooled.curve))
    return pooled.blend() * squares, pooled.description


def modelled_sizes(given: DirectColumns, notes: list[str]) -> tuple[Array, str]:
    """For a rate, whose v/p(1 - p) is pooled. It is returned as an effective sample size."""
    low, high = given.family.domain
    pooled = _pool(given, (given.direct - low) * (high - given.direct), notes)
    return 1 / pooled.blend(), pooled.description


def modelled_at(given: DirectColumns, points: Array, notes: list[str]) -> tuple[Array, str]:
    """The variances at these values of the outcome, by whichever of the three suits its range."""
    low, high = given.family.domain
    if given.family.is_bounded:
        sizes, description = modelled_sizes(given, notes)
        return np.abs((points - low) * (high - points)) / sizes, description
    lowest, _ = outcome_limits(given)
    if low == 0 and not (given.direct <= lowest).any():
        return modelled_cvs(given, lowest, notes)
    return modelled_variances(given, notes)


def _noise_from_skew(squared_cv: Array, df: Array) -> float:
    """How many times noisier the estimate of a squared CV is than χ² with its degrees of freedom.

    For lognormal values with the squared CV φ it is 1 + 4φ + 7.5φ² + ..., by the delta method. That
    is a large-sample result, and small samples do not reach it, so it stops at 5.
    """
    phi = np.average(squared_cv * (df + 1), weights=df)
    return float(min(1 + 4 * phi + 7.5 * phi**2, _MOST_NOISE))


def _of_design(given: DirectColumns, notes: list[str]) -> tuple[Array, Array]:
    """The share of each variance that its estimate sees, and 1 less the sampling fraction."""
    factors = {VARIANCE_SEEN: given.seen, SAMPLING_FRACTION: 1 - given.fraction}
    for name, values in factors.items():
        if (np.abs(values - 0.5) > 0.5 + 1e-9).any():
            message = (
                f"A column called {name!r} is read as bf.direct's, which is a share from 0 to 1. "
                "This one is not, so it is not used. Correct or rename it."
            )
            notes.append(warn(message))
            factors[name] = np.ones(len(values))
    seen, unsampled = (np.maximum(values, _LEAST_FACTOR) for values in factors.values())
    return seen, unsampled


def _pool(given: DirectColumns, scale: Array, notes: list[str], is_skewed: bool = False) -> _Pooled:
    """Pool the variances over `scale`. One that comes with no sample size is taken as known."""
    options = given.options
    n = given.n if options.n else given.df + 1
    n = np.where(n > 0, n, np.nan)
    df = np.where(np.isnan(given.df), n - 1, given.df)
    has_estimate = np.isfinite(given.direct)
    has_own = has_estimate & is_usable(given.direct, given.variance) & (scale > 0)
    seen, unsampled = _of_design(given, notes)
    restored = given.variance / (seen * unsampled)
    relative = restored / np.where(has_own, scale, np.nan)

    informs = has_own & np.isfinite(n) & (df > 0)
    if not informs.any():
        raise BayesFHError(
            "No area has both a positive variance and a sample size above 1, so the variances "
            'cannot be modelled. Check those columns, or pass variances="known".'
        )
    rows = np.flatnonzero(informs)
    rows = rows[
        np.lexsort((df[rows], n[rows], relative[rows]))
    ]  # so that row order changes nothing
    if is_skewed:
        df = df / _noise_from_skew(relative[rows], df[rows])
    pooling = Pooling.fit(relative[rows], n[rows], df[rows])

    unsized = has_own & np.isnan(n)
    weight = np.where(informs, pooling.own_weight(np.where(informs, df, 0)), unsized)
    if unsized.any():
        message = (
            f"The sample size is missing for {name_areas(given.labels, unsized)}, so their "
            "variances are taken as known."
        )
        notes.append(warn(message))
    # A rate of 0 or 1 has no variance of its own as a matter of course, and nor has a full count.
    is_lacking = has_estimate & ~has_own & (n > 0) & (unsampled > _LEAST_FACTOR)
    note_filled(given, is_lacking & ~on_a_limit(given, given.direct), notes)

    weights = weight[has_estimate & (n > 0)]
    description = (
        f"modelled: each is pooled with a curve in the sample size, and keeps a weight of "
        f"{weights.min():.0%} to {weights.max():.0%}"
    )
    return _Pooled(relative, weight, pooling.curve(n), unsampled, description)
