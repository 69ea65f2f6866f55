"""Heaps: round values that many units report, though their outcomes only lie near them.

A smooth model puts half of a heap on each side of it. A poverty line puts all of it on one.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from bayesfh.runtime.arrays import Array

_LEAST_SHARE = 0.01
_FEWEST_UNITS = 5
_WINDOW = 0.1
"""The density at a heap is taken from so much of the distribution on each side of it."""


@dataclass(frozen=True)
class Heap:
    """A `share` of the population reports `value`. It stands for outcomes from `low` to `high`.

    Attributes
    ----------
    below : the share that reports less.
    lines : the poverty lines between these two lie on it: they are in its range, and near in rank.
    """

    value: float
    share: float
    low: float
    high: float
    below: float
    lines: tuple[float, float]

    @classmethod
    def all_in(cls, y: Array, weights: Array | None) -> list["Heap"]:
        """With m its share and f the density around it, a heap stands for its value ± m/2f."""
        values, places, counts = np.unique(y, return_inverse=True, return_counts=True)
        shares = np.bincount(places, weights)
        shares = shares / shares.sum()
        mid_ranks = np.cumsum(shares) - shares / 2

        # A long tail stretches one side of the window, so the sides' densities are averaged.
        reach = shares / 2 + _WINDOW
        densities = []
        for side in (-1, 1):
            ranks = np.clip(mid_ranks + side * reach, mid_ranks[0], mid_ranks[-1])
            distance = np.interp(ranks, mid_ranks, values) - values
            densities.append((ranks - mid_ranks) / np.where(distance != 0, distance, np.nan))
        half_widths = shares / (2 * np.nanmean(densities, axis=0))

        # A line is near in rank if the share below it is within reach of the heap's middle.
        running, padded = np.cumsum(shares), np.r_[values, np.inf]
        nearest = np.where(
            mid_ranks > reach, padded[np.searchsorted(running, mid_ranks - reach)], -np.inf
        )
        furthest = padded[np.searchsorted(running, mid_ranks + reach, side="right")]
        low, high = values - half_widths, values + half_widths
        first_line, last_line = np.maximum(nearest, low), np.minimum(furthest, high)

        is_heap = (counts >= _FEWEST_UNITS) & (shares >= _LEAST_SHARE)
        columns = [values, shares, low, high, running - shares, first_line, last_line]
        rows = np.column_stack(columns)[is_heap].tolist()
        return [cls(*row[:5], (row[5], row[6])) for row in rows]  # type: ignore[call-arg, misc]

    @staticmethod
    def at_line(heaps: Iterable["Heap"], line: float) -> "Heap | None":
        """The largest that stands for outcomes on both sides of the line, if any does."""
        on_line = (heap for heap in heaps if heap.lines[0] < line <= heap.lines[1])
        return max(on_line, key=attrgetter("share"), default=None)

    def poor(self, line: float) -> float:
        """About the share that reports less than a line which lies on it."""
        return self.below + self.share * (self.value < line)

    def misplaced(self, line: float) -> float:
        """The share of the population that a smooth model puts on the wrong side of the line."""
        below = (line - self.low) / (self.high - self.low)
        return self.share * (1 - below if self.value < line else below)

    def rounded(self, y: Array) -> Array:
        """Outcomes as they would be reported."""
        return with_value(y, (y > self.low) & (y < self.high), self.value)


def with_value(y: Array, where: Array, value: float) -> Array:
    """In double precision if single would round the value, perhaps across a poverty line."""
    is_exact = float(y.dtype.type(value)) == value
    return np.where(where, value, y if is_exact else y.astype(float))
