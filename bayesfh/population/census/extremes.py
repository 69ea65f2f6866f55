"""Covariates in a census that lie far beyond any in the sample."""

from dataclasses import dataclass

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.runtime.arrays import Array

_REACH = 0.5
_STRAY_GAP = 1.0
_MOST_STRAYS, _UNITS_PER_STRAY = 2, 100


@dataclass(frozen=True)
class CovariateLimits:
    """The sample's range in each of the formula's columns.

    A value is outside if it is beyond that by over half of it, as a normal covariate is in no
    census. With `cuts`, it then takes the nearest value that the sample has.
    """

    low: Array
    high: Array
    cuts: bool

    @classmethod
    def of(cls, data: UnitData, cuts: bool) -> "CovariateLimits":
        ordered = np.sort(data.design.columns(data.table), axis=0)
        return cls(-_highest(-ordered[::-1]), _highest(ordered), cuts)

    def applied(self, columns: Array) -> tuple[Array, Array]:
        """From (units, columns) to the values that are used, and which of them lay outside."""
        rounding = 1e-6 * np.maximum(-self.low, self.high)
        margin = np.maximum(_REACH * (self.high - self.low), rounding)
        is_outside = (columns < self.low - margin) | (columns > self.high + margin)
        if self.cuts and is_outside.any():
            columns = np.where(is_outside, np.clip(columns, self.low, self.high), columns)
        return columns, is_outside


def _highest(ordered: Array) -> Array:
    """Of each sorted column, but for a stray or two that lie past the others by over their range.

    A robust fit takes such a unit for an outlier, and so learns nothing of that part.
    """
    highest = ordered[-1]
    for strays in range(1, 1 + min(_MOST_STRAYS, len(ordered) // _UNITS_PER_STRAY)):
        rest = ordered[-1 - strays]
        width, gap = rest - ordered[0], ordered[-strays] - rest
        is_stray = (gap > _STRAY_GAP * width) & (width > 1e-6 * gap)  # a rare category is none
        highest = np.where(is_stray, rest, highest)
    return highest
