"""The outcomes of many populations at once, and the sums and orderings that indicators share."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesfh.runtime.arrays import Array

_TIE = 1e-10


class Ordered(NamedTuple):
    """Each population's sorted outcomes; with weights, also theirs and their running totals."""

    y: Array
    weights: Any = None
    running: Any = None


class Values:
    """Outcomes of shape (populations, units). Every result has one value per population.

    `weights` has one value per unit, or is shaped as the outcomes are. So is `lines`, which are the
    units' own thresholds. Without them, `threshold` is one number or one per population.
    """

    def __init__(
        self, y: Array, weights: Array | None, threshold: Any, lines: Array | None = None
    ) -> None:
        self.y = y
        self.lines = lines
        self.weights = weights
        self.threshold = np.full(len(y), threshold, float)[:, None]
        self.total_weight = y.shape[1] if weights is None else weights.sum(axis=-1)
        self._by_line: dict[float, Values] = {}

    def at_line(self, line: float) -> "Values":
        """The same outcomes under another poverty line."""
        if line not in self._by_line:
            self._by_line[line] = Values(self.y, self.weights, line)
        return self._by_line[line]

    @property
    def _suits_kernels(self) -> bool:
        return self.weights is None and self.y.dtype == np.float32

    def average(self, values: Array) -> Array:
        """Each population's weighted mean of some values by unit."""
        total = values.sum(axis=1) if self.weights is None else np.vecdot(values, self.weights)
        return total / self.total_weight

    @cached_property
    def _fused(self) -> Array:
        """The mean and the three shortfalls, from one pass over the outcomes."""
        from bayesfh.population.fast.kernels import additive_sums

        lines = self.threshold[:, 0]
        sums = additive_sums(np.ascontiguousarray(self.y), np.where(np.isnan(lines), 0, lines))
        return sums / self.total_weight

    @cached_property
    def mean(self) -> Array:
        return self._fused[0] if self._suits_kernels else self.average(self.y)

    def shortfall(self, power: int) -> Array:
        """The mean of (threshold - y)^power over the poor, counting 0 for the others."""
        if self._suits_kernels:
            return self._fused[1 + power]
        if power == 0:
            return np.minimum(self.average(self.y < self.threshold), 1)
        gap = self.threshold - self.y
        np.maximum(gap, 0.0, out=gap)
        return self.average(gap if power == 1 else np.square(gap, out=gap))

    def poverty(self, power: int) -> Array:
        """Foster, Greer and Thorbecke's mean of (1 - y/threshold)^power, with 0 for the others."""
        if self.lines is None:
            return self.shortfall(power) / self.line**power
        if power == 0:
            return np.minimum(self.average(self.y < self.lines), 1)
        return self.average(np.maximum(1 - self.y / self.lines, 0) ** power)

    @property
    def unit_lines(self) -> Array:
        """Each unit's poverty line, in a shape that broadcasts against the outcomes."""
        return self.threshold if self.lines is None else self.lines

    @cached_property
    def line(self) -> Array:
        """The threshold where a gap can be measured against it, and NaN elsewhere."""
        return np.where(self.threshold[:, 0] > 0, self.threshold[:, 0], np.nan)

    @cached_property
    def ordered(self) -> Ordered:
        if self.weights is None:
            return Ordered(np.sort(self.y, axis=1))
        order = np.argsort(self.y, axis=1)
        weights = np.take_along_axis(np.broadcast_to(self.weights, order.shape), order, axis=1)
        return Ordered(np.take_along_axis(self.y, order, axis=1), weights, weights.cumsum(axis=1))

    def step_quantile(self, share: float) -> Array:
        """The first value whose running weight reaches the share; at a tie, midway to the next."""
        target = share * self.total_weight
        first = self._value_past(target * (1 - _TIE))
        second = self._value_past(target * (1 + _TIE))
        return (first + second) / 2

    def _value_past(self, weight: Any) -> Array:
        y, _, running = self.ordered
        if running is None:
            return y[:, min(int(weight), y.shape[1] - 1)]
        position = (weight >= running.T).sum(axis=0)
        return y[np.arange(len(y)), np.minimum(position, y.shape[1] - 1)]
