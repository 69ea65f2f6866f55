"""Covariates in a census that lie far beyond any in the sample."""

from dataclasses import dataclass

import numpy as np

from bayesfh.data.covariates.ranges import is_far_outside, range_without_strays
from bayesfh.data.units import UnitData
from bayesfh.runtime.arrays import Array


def column_limits(data: UnitData) -> tuple[Array, Array]:
    return range_without_strays(data.design.columns(data.table))


@dataclass(frozen=True)
class CovariateLimits:
    """The sample's range in each of the formula's columns.

    With `cuts`, a value that is far outside takes the nearest one that the sample has.
    """

    low: Array
    high: Array
    cuts: bool

    def applied(self, columns: Array) -> tuple[Array, Array]:
        """From (units, columns) to the values that are used, and which of them lay outside."""
        is_outside = is_far_outside(columns, self.low, self.high)
        if self.cuts and is_outside.any():
            columns = np.where(is_outside, np.clip(columns, self.low, self.high), columns)
        return columns, is_outside
