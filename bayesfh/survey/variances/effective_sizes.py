"""The effective sample sizes of rates whose variances are taken as known."""

import numpy as np

from bayesfh.data.areas import DirectColumns, is_usable
from bayesfh.data.labels import name_areas
from bayesfh.errors import warn
from bayesfh.runtime.arrays import Array
from bayesfh.survey.variances.known import note_filled, on_a_limit

_BISECTIONS = 60


def known_sizes(given: DirectColumns, notes: list[str]) -> Array:
    """p(1 - p)/v for each area, or n if no variances were given. NaN where nothing tells."""
    n = np.where(given.n > 0, given.n, np.nan)
    if not given.options.precision_column:
        return n
    low, high = given.family.domain
    share = (given.direct - low) / (high - low)
    usable = is_usable(given.direct, given.variance)
    variance = np.where(usable, given.variance, np.nan) / (high - low) ** 2
    at_limit = on_a_limit(given, given.direct)
    sizes = np.where(at_limit, _size_at_limit(variance), np.abs(share * (1 - share)) / variance)

    lacking = np.isfinite(given.direct) & ~usable
    design_effects = (n / sizes)[np.isfinite(n / sizes)]
    design_effect = design_effects.mean() if len(design_effects) else 1.0
    sizes = np.where(lacking, n / design_effect, sizes)
    note_filled(given, lacking & np.isfinite(n), notes)

    # Leaving these out would keep only the areas that happened to sample a case.
    unsized = at_limit & np.isnan(sizes) & (given.n != 0)
    if unsized.any() and np.isfinite(sizes).any():
        typical = 1 / np.nanmean(1 / sizes)
        sizes[unsized] = typical
        message = (
            f"The direct rate is on its limit, with no variance or sample size, for "
            f"{name_areas(given.labels, unsized)}. They get the other areas' typical effective "
            f"sample size, {typical:.3g}. Give every area's own with n=."
        )
        notes.append(warn(message))
    return sizes


def _size_at_limit(variance: Array) -> Array:
    """The n at which a rate of 0, moved up by half an observation, has this binomial variance.

    With p = 1/(2n + 2) the equation is v = p(1 - p)/n, whose right side falls as n grows.
    """
    low, high = np.full((2, len(variance)), [[-20.0], [40.0]])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        share = 1 / (2 * np.exp(middle) + 2)
        is_too_small = share * (1 - share) / np.exp(middle) > variance
        low, high = np.where(is_too_small, middle, low), np.where(is_too_small, high, middle)
    return np.where(np.isnan(variance), np.nan, np.exp(low))
