"""What a sample reports of its units' outcomes, as arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class Reported:
    """Each array has a value for every unit.

    Attributes
    ----------
    values : the outcomes, or the shares of cases. One that is not known has a stand-in between its
        limits, which serves for ranks and scales, and is never taken for an observation.
    trials : the numbers that the cases are out of.
    low, high : the limits of censored outcomes. They are equal for an exact one, and may be
        infinite.
    is_known : whether the value is exact or only rounded, and so can enter a direct estimate.
    """

    values: Array
    trials: Array | None = None
    low: Array | None = None
    high: Array | None = None
    is_known: Array | None = None

    def take(self, rows: Array) -> Self:
        taken = {name: array[rows] for name, array in vars(self).items() if array is not None}
        return replace(self, **taken)

    @property
    def is_exact(self) -> Array:
        return np.ones(len(self.values), bool) if self.low is None else self.low == self.high

    @property
    def limits(self) -> tuple[Array, Array]:
        if self.low is None or self.high is None:
            return self.values, self.values
        return self.low, self.high

    def untied(self) -> Array:
        """The values with the censored ones set slightly apart, since they are no real ties."""
        count = len(self.values)
        apart = 1e-6 * np.ptp(self.values) * np.arange(1, count + 1) / count
        return np.where(self.is_exact, self.values, self.values + apart)

    def extremes(self, of_rounded: bool = False) -> tuple[Array, Array] | None:
        """The values with those that are not known at their lowest, and at their highest.

        An open end is put far beyond the sample. None if all are known. With `of_rounded`, only
        exact values count as known.
        """
        is_known = self.is_exact if of_rounded or self.is_known is None else self.is_known
        if is_known.all():
            return None
        low, high = self.limits
        reach = 100 * np.ptp(self.values)
        floor = 0.0 if self.values.min() >= 0 else self.values.min() - reach
        lowest = np.nextafter(np.maximum(low, floor), np.inf)
        highest = np.nextafter(np.minimum(high, self.values.max() + reach), -np.inf)
        lowest, highest = np.where(is_known, self.values, [lowest, highest])
        return lowest, highest


def stand_ins(low: Array, high: Array) -> Array:
    """The middle of each interval; or, if it is open, half the limits' spread beyond its one end.

    If all upper limits are positive, so are the stand-ins.
    """
    finite = np.r_[low[np.isfinite(low)], high[np.isfinite(high)]]
    reach = np.subtract(*np.quantile(finite, [0.9, 0.1])) or np.ptp(finite) or 1.0
    lowest = np.where(np.isfinite(low), low, high - reach)
    if (high >= 0).all():
        lowest = np.maximum(lowest, np.where(np.isfinite(low), 0, high / 3))
    highest = np.where(np.isfinite(high), high, low + reach)
    return np.where(low == high, low, (lowest + highest) / 2)
