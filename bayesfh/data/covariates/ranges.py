"""A covariate's range in the sample, and what counts as far beyond it."""

import numpy as np

from bayesfh.runtime.arrays import Array

_REACH = 0.5
_STRAY_GAP = 1.0
_MOST_STRAYS, _UNITS_PER_STRAY = 2, 100


def range_without_strays(columns: Array) -> tuple[Array, Array]:
    """The lowest and highest values along the first axis, but for a stray or two.

    A stray lies past the others by over their range. A robust fit takes such a unit for an outlier,
    and so learns nothing of that part.
    """
    ordered = np.sort(columns, axis=0)
    return -_highest(-ordered[::-1]), _highest(ordered)


def _highest(ordered: Array) -> Array:
    highest = ordered[-1]
    for strays in range(1, 1 + min(_MOST_STRAYS, len(ordered) // _UNITS_PER_STRAY)):
        rest = ordered[-1 - strays]
        width, gap = rest - ordered[0], ordered[-strays] - rest
        is_stray = (gap > _STRAY_GAP * width) & (width > 1e-6 * gap)  # a rare category is none
        highest = np.where(is_stray, rest, highest)
    return highest


def is_far_outside(values: Array, low: Array | float, high: Array | float) -> Array:
    """Beyond the range by over half of it, as a normal covariate is in no census."""
    rounding = 1e-6 * np.maximum(-low, high)
    margin = np.maximum(_REACH * (high - low), rounding)
    return (values < low - margin) | (values > high + margin)
