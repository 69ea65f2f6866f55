"""Heaps: round values that many units report, though their outcomes only lie near them.

A smooth model puts half of a heap on each side of it. A poverty line puts all of it on one.
"""

from dataclasses import dataclass

import numpy as np

from bayesfh.runtime.arrays import Array

_LEAST_SHARE = 0.01
_FEWEST_UNITS = 5
_WINDOW = 0.1
"""The density at a heap is taken from so much of the distribution on each side of it."""


@dataclass(frozen=True)
class Heap:
    """A `share` of the population reports `value`. It stands for outcomes from `low` to `high`."""

    value: float
    share: float
    low: float
    high: float

    @classmethod
    def at_line(cls, y: Array, weights: Array | None, line: float) -> "Heap | None":
        """The sample's largest heap that stands for outcomes on both sides of the line, if any.

        With m its share and f the density around it, a heap stands for its value ± m/2f.
        """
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

        is_heap = (counts >= _FEWEST_UNITS) & (shares >= _LEAST_SHARE)
        is_near = np.abs(mid_ranks - shares[values < line].sum()) <= reach
        candidates = np.flatnonzero(is_heap & is_near & (np.abs(values - line) < half_widths))
        if not len(candidates):
            return None
        largest = candidates[shares[candidates].argmax()]
        value, half_width = float(values[largest]), float(half_widths[largest])
        return cls(value, float(shares[largest]), value - half_width, value + half_width)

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
