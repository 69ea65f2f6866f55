"""A summary of simulated outcomes that can be added up over a region's parts.

Outcomes are counted in bins that span at most 1/128 of their own size, so no range need be known
beforehand. A bin keeps its weight, mean and variance, and stands for a uniform distribution with
those. No outcome then moves by over 1.1%. As the moves within a bin cancel, a smooth distribution's
Gini is right to 1e-5, and its quantiles and quintile share to 1e-3 of their size.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesfh.population.indicators.catalogue import Indicator
from bayesfh.population.indicators.values import Values
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel

DRAWS_AT_ONCE = 50

_DROPPED_BITS = 16  # of a single-precision float, whose other bits name its bin
_GROUPS = 20_000


@dataclass(frozen=True)
class Tally:
    """For a run of draws.

    Attributes
    ----------
    bins : those that any draw has used.
    moments : (draws, bins, 3): the sums of w, wd and wd², with d an outcome less its bin's edge.
    additive : (indicators, draws): the exact sums, of those indicators that have any.
    weight, units, censored : the total weight; the units' number; and that of censored outcomes.
    """

    bins: Array
    moments: Array
    additive: Array
    weight: float
    units: int
    censored: int

    def __add__(self, other: "Tally") -> "Tally":
        bins = np.union1d(self.bins, other.bins)
        moments = np.zeros((len(self.moments), len(bins), 3))
        for part in (self, other):
            moments[:, np.searchsorted(bins, part.bins)] += part.moments
        return Tally(
            bins,
            moments,
            self.additive + other.additive,
            self.weight + other.weight,
            self.units + other.units,
            self.censored + other.censored,
        )

    def indicators(self, indicators: Sequence[Indicator]) -> Array:
        """As (indicators, draws)."""
        results = self.additive / [[1.0 if item.is_total else self.weight] for item in indicators]
        from_bins = [place for place, item in enumerate(indicators) if not item.is_summed]
        if not from_bins:
            return results
        edges = _edges(self.bins)
        order = np.argsort(edges)
        groups = [_equal_groups(edges[order], moments[order]) for moments in self.moments]
        values = Values(np.array(groups), None, np.nan)
        results[from_bins] = [indicators[place].compute(values) for place in from_bins]
        return results


class Tallying:
    """Collects a run of draws, one area and block at a time."""

    def __init__(self, indicators: Sequence[Indicator], draws: int) -> None:
        self._indicators = indicators
        self._needs_bins = not all(item.is_summed for item in indicators)
        count = 1 << (32 - _DROPPED_BITS) if self._needs_bins else 0
        self._moments = np.zeros((draws, count, 3))
        self._is_used = np.zeros(count, bool)
        self._edges = _edges(np.arange(count))
        self._additive = np.zeros((len(indicators), draws))
        self._weight, self._units, self._censored = 0.0, 0, 0

    def add(self, block: slice, values: Values, censored: int) -> None:
        units = values.y.shape[1]
        if block.start == 0:
            self._weight += float(values.total_weight)
            self._units += units
        self._censored += censored
        for row, item in zip(self._additive, self._indicators, strict=True):
            if item.is_summed:
                row[block] += item.compute(values) * (1 if item.is_total else values.total_weight)
        if self._needs_bins:
            y = np.ascontiguousarray(values.y)
            bins = y.astype(np.float32, copy=False).view(np.uint32)
            weights = np.ones(units) if values.weights is None else values.weights
            _count(y, bins, weights, self._edges, self._moments[block], self._is_used)

    def tally(self) -> Tally:
        bins = np.flatnonzero(self._is_used)
        moments = self._moments[:, bins]
        return Tally(bins, moments, self._additive, self._weight, self._units, self._censored)


def _equal_groups(edges: Array, moments: Array) -> Array:
    """The means of groups of equal weight, from lowest to highest, for one draw's bins in order."""
    is_used = moments[:, 0] > 0
    weight, first, second = moments[is_used].T
    offset = first / weight
    mean = edges[is_used] + offset
    half_width = np.sqrt(3 * np.maximum(second / weight - offset**2, 0))
    half_width[half_width < 1e-6 * np.abs(mean)] = 0  # so that equal outcomes stay equal

    # Each cut between groups lies in some bin, with a share of that bin below it.
    below = np.cumsum(weight) - weight
    cuts = np.linspace(0, weight.sum(), _GROUPS + 1)
    bins = np.searchsorted(below, cuts, side="right") - 1
    share = (cuts - below[bins]) / weight[bins]

    # The total below a cut: all earlier bins, and the lower part of its own uniform one.
    mean_so_far = mean[bins] + half_width[bins] * (share - 1)
    bin_totals = weight * mean
    in_earlier_bins = np.cumsum(bin_totals) - bin_totals
    amounts = in_earlier_bins[bins] + weight[bins] * share * mean_so_far

    # A group inside one bin is taken at its midpoint, since a difference would lose digits.
    starts, ends = bins[:-1], bins[1:]
    midpoints = mean[ends] + half_width[ends] * (share[:-1] + share[1:] - 1)
    return np.where(starts == ends, midpoints, np.diff(amounts) / cuts[1])


def _edges(bins: Array) -> Array:
    """Each bin's end that is nearer to 0."""
    with np.errstate(invalid="ignore"):  # some bits stand for no number
        return (bins.astype(np.uint32) << _DROPPED_BITS).view(np.float32).astype(float)


@kernel()
def _count(
    y: Array, bits: Array, weights: Array, edges: Array, moments: Array, is_used: Array
) -> None:
    for draw in range(len(y)):
        for unit in range(y.shape[1]):
            bin_number = bits[draw, unit] >> _DROPPED_BITS
            offset, weight = y[draw, unit] - edges[bin_number], weights[unit]
            moments[draw, bin_number, 0] += weight
            moments[draw, bin_number, 1] += weight * offset
            moments[draw, bin_number, 2] += weight * offset * offset
            is_used[bin_number] = True
