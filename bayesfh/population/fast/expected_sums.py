"""Additive indicators of a large area, without simulating each of its units.

Given the parameters and the area's effect, the units' outcomes are independent. So the sums of y,
of the poor, of their shortfalls and of those squared are nearly normal. Their mean and covariance
are sums of the units' own, which depend only on a unit's prediction and so can be tabulated.

A position t is a value on the working scale, in units of σ_e from an anchor, which is the poverty
line if there is one.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, roots_legendre

from bayesfh.population.census.loading import AreaUnits
from bayesfh.population.indicators.values import Values
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.population.simulation.unit_errors import NormalErrors
from bayesfh.runtime.arrays import Array, as_columns
from bayesfh.runtime.compiling import VECTORISED, kernel
from bayesfh.runtime.streams import stream

FEWEST_UNITS = 1000

_STEP = 0.2  # between the table's positions
_LEAST_TABLE_REACH = 8
_FURTHEST = 80  # position that a unit may have
_REACH = 12  # of the errors, in the integrals
_POINTS, _WEIGHTS = roots_legendre(6)
_BIN_WIDTH = 0.5
_MOST_BIN_VARIANCE = 0.1
_MOST_COLUMNS = 60

# An area is simulated after all if its sums may be far from normal.
_MOST_SKEWNESS = 0.3
_FEWEST_TYPICALLY, _FEWEST_EVER = 100, 10  # of the poor, and of the others
_MOST_CENSORED = 1e-3

# The table's columns: four means, the chance of censoring, ten covariances, and y's third moment.
_PAIRS = np.tril_indices(4)
_MEANS, _CENSORED, _COVARIANCES, _THIRD = slice(0, 4), 4, slice(5, 15), 15
_POWER_OF_WEIGHT = np.array([1] * 5 + [2] * 10 + [3])


class SummedValues(Values):
    """Populations of which only `means` are known: of y and its three shortfalls, as (4, draws)."""

    def __init__(self, means: Array, total_weight: float, threshold: Array) -> None:
        # There is no `y`, so an indicator that wrongly claims `sums_suffice` fails at once.
        self.lines = self.weights = None
        self.threshold = np.full(means.shape[1], threshold, float)[:, None]
        self.total_weight = total_weight
        self._means = means

    @cached_property
    def mean(self) -> Array:
        return self._means[0]

    def shortfall(self, power: int) -> Array:
        return self._means[1 + power]


def suits(source: Superpopulation) -> bool:
    is_plain = isinstance(source.errors, NormalErrors) and not (
        source.further or source.outcome_draw or source.heaps
    )
    return is_plain and source.repeat == 1 and source.beta.shape[1] <= _MOST_COLUMNS


@dataclass(frozen=True)
class ExpectedSums:
    """`threshold` is the poverty line of each draw, and NaN if no indicator needs one."""

    source: Superpopulation
    threshold: Array
    seed: int
    _tables: dict[int, Array]

    @classmethod
    def of(cls, source: Superpopulation, threshold: Array, seed: int) -> "ExpectedSums | None":
        """None if a poverty line lies outside the outcome's range."""
        low, high = source.link.outcome_range(source.shape)
        is_inside = (threshold > low) & (threshold < high)
        if not (np.isnan(threshold).all() or is_inside.all()):
            return None
        return cls(source, threshold, seed, {})

    @cached_property
    def _has_line(self) -> bool:
        return bool(np.isfinite(self.threshold).all())

    @cached_property
    def _anchor(self) -> Array:
        source = self.source
        return (
            source.link.forward(self.threshold, source.shape) if self._has_line else source.origin
        )

    @cached_property
    def _slopes(self) -> tuple[Array, Array]:
        """β/σ_e as (draws, p), and the products of its entries as (draws, p²)."""
        slopes = self.source.beta / self.source.errors.sd[:, None]
        return slopes, (slopes[:, :, None] * slopes[:, None, :]).reshape(len(slopes), -1)

    def of_area(self, area: AreaUnits) -> tuple[SummedValues, float] | None:
        """The area's populations and its censored share, or None if it must be simulated."""
        if self.source.selection and self.source.selection.rejection_in(area):
            return None
        if area.size - len(area.linked) < FEWEST_UNITS or area.lines is not None:
            return None
        weights = np.ones(area.size) if area.weights is None else area.weights
        is_drawn = np.ones(area.size, bool)
        is_drawn[area.linked] = False
        positions, bin_weights = self._binned(area, is_drawn, weights)
        if positions is None:
            return None
        totals = _interpolated_sums(*self._table_for(positions), bin_weights)
        if not self._is_near_normal(totals, weights[is_drawn]):
            return None

        sums = totals[:, _MEANS].T + self._noise(area.key, totals[:, _COVARIANCES])
        if len(area.linked):
            observed = self.source.observed[0, area.sampled]
            sums += self._summands(observed[None]) @ weights[area.linked]
        if area.weights is None:
            sums[1] = np.round(sums[1])
        total = float(weights.sum())
        sums[1] = sums[1].clip(0, total)
        sums[2:] = np.maximum(sums[2:], 0)
        censored = totals[:, _CENSORED].clip(0).mean() / total
        return SummedValues(sums / total, total, self.threshold), float(censored)

    def _binned(
        self, area: AreaUnits, is_drawn: Array, weights: Array
    ) -> tuple[Array | None, Array]:
        """Two positions for each bin of similar units, which have its mean and variance.

        Returns those as (draws, points), and their weights for each column as (points, columns).
        """
        slopes, products = self._slopes
        x, weights = area.x[:, is_drawn], weights[is_drawn]
        typical = slopes.mean(axis=0) @ x
        order = np.argsort(typical)
        x, weights, bins = x[:, order], weights[order], np.floor(typical[order] / _BIN_WIDTH)
        starts = np.flatnonzero(np.diff(bins, prepend=-np.inf))
        by_power = np.add.reduceat([weights, weights**2, weights**2 * weights], starts, axis=1)
        means = np.add.reduceat(x * weights, starts, axis=1) / by_power[0]  # (p, bins)
        edges = [*starts.tolist(), len(bins)]
        deviations = x - np.repeat(means, np.diff(edges), axis=1)
        weighted = deviations * weights
        covariances = [
            (weighted[:, a:b] @ deviations[:, a:b].T).ravel() for a, b in pairwise(edges)
        ]
        variances = products @ np.transpose(covariances) / by_power[0]

        level = (self.source.levels(area.key, self.seed) - self._anchor) / self.source.errors.sd
        centres = level[:, None] + slopes @ means
        sd = np.sqrt(np.maximum(variances, 0))
        positions = np.concatenate([centres - sd, centres + sd], axis=1)
        is_usable = variances.max() <= _MOST_BIN_VARIANCE and np.abs(positions).max() < _FURTHEST
        bin_weights = np.tile(by_power[_POWER_OF_WEIGHT - 1].T / 2, (2, 1))
        return positions if is_usable else None, np.ascontiguousarray(bin_weights)

    def _table_for(self, positions: Array) -> tuple[Array, Array]:
        """A table that reaches these positions, and their places in it.

        A wider one would do, but an area's last digits would then depend on which areas came first.
        """
        reach = _LEAST_TABLE_REACH
        while reach < np.abs(positions).max() + 1:
            reach *= 2
        reach = min(reach, _FURTHEST + 1)
        if reach not in self._tables:
            self._tables[reach] = self._table(reach)
        return self._tables[reach], (positions + reach) / _STEP

    def _table(self, reach: int) -> Array:
        """A unit's moments at positions from -reach to reach, as (draws, positions, columns).

        The quadrature's panels meet at the poverty line, so no integrand has a step inside one.
        """
        source, sd = self.source, self.source.errors.sd[:, None]
        positions = np.linspace(-reach, reach, round(2 * reach / _STEP) + 1)
        panels = np.arange(-reach - _REACH, reach + _REACH)
        nodes = (panels[:, None] + (_POINTS + 1) / 2).ravel()
        errors = nodes[:, None] - positions

        # Each node's normal probability, for a unit at each position: (nodes, positions).
        node_weights = np.tile(_WEIGHTS, len(panels))[:, None]
        mass = node_weights * np.exp(-(errors**2) / 2)
        mass = np.where(np.abs(errors) < _REACH, mass, 0)
        mass /= mass.sum(axis=0)

        anchor = np.broadcast_to(self._anchor, len(sd))[:, None]
        with np.errstate(all="ignore"):  # a far position may overflow, and then is not used
            y = source.link.inverse(anchor + sd * nodes, as_columns(source.shape), source.ends)
            summands = self._summands(y.clip(-1e90, 1e90))  # (4, draws, nodes)
            table = np.empty((len(_POWER_OF_WEIGHT), len(sd), len(positions)))
            table[_MEANS] = means = summands @ mass
            for column, (first, second) in enumerate(zip(*_PAIRS, strict=True), _COVARIANCES.start):
                raw = (summands[first] * summands[second]) @ mass
                table[column] = raw - means[first] * means[second]
            variance = table[_COVARIANCES.start]
            # The third central moment is E y³ - μ(3σ² + μ²).
            raw_third = (summands[0] ** 3) @ mass
            table[_THIRD] = raw_third - means[0] * (3 * variance + means[0] ** 2)
        low, high = ((end - anchor) / sd for end in source.ends)
        table[_CENSORED] = ndtr(low - positions) + ndtr(positions - high)
        return np.ascontiguousarray(table.transpose(1, 2, 0))

    def _summands(self, y: Array) -> Array:
        """From (draws or 1, values) to y, being poor, the shortfall and its square."""
        gap = np.fmax(self.threshold[:, None] - y, 0)
        return np.array([np.broadcast_to(y, gap.shape), gap > 0, gap, gap**2])

    def _is_near_normal(self, totals: Array, weights: Array) -> bool:
        variance = totals[:, _COVARIANCES.start]
        if not (np.isfinite(totals).all() and (variance > 0).all()):
            return False
        is_symmetric = (np.abs(totals[:, _THIRD]) <= _MOST_SKEWNESS * variance**1.5).all()
        is_inside = totals[:, _CENSORED].max() <= _MOST_CENSORED * weights.sum()
        rate = totals[:, 1] / weights.sum()
        # The poor or the others, whichever are fewer, in Kish's effective number of units.
        fewer = np.minimum(rate, 1 - rate) * weights.sum() ** 2 / (weights @ weights)
        has_both = fewer.min() >= _FEWEST_EVER and np.median(fewer) >= _FEWEST_TYPICALLY
        return bool(is_symmetric and is_inside and (has_both or not self._has_line))

    def _noise(self, key: str, covariances: Array) -> Array:
        """The finite population's, as (4, draws)."""
        rng = stream(self.seed, self.source.purpose, "sums", key)
        return _correlated(
            np.ascontiguousarray(covariances), rng.standard_normal((4, len(covariances)))
        )


@kernel(*VECTORISED, "contract")
def _interpolated_sums(table: Array, places: Array, weights: Array) -> Array:
    """Σ weight × the table at each point's place, by cubic interpolation, as (draws, columns)."""
    totals = np.zeros((len(table), table.shape[2]))
    for draw, point in np.ndindex(places.shape):
        row = int(places[draw, point])
        u = places[draw, point] - row

        # Lagrange's weights for the rows at -1, 0, 1 and 2.
        before = -u * (u - 1) * (u - 2) / 6
        at = (u + 1) * (u - 1) * (u - 2) / 2
        after = -(u + 1) * u * (u - 2) / 2
        beyond = (u + 1) * u * (u - 1) / 6
        rows = table[draw, row - 1 : row + 3]
        for column in range(table.shape[2]):
            value = before * rows[0, column] + at * rows[1, column]
            value += after * rows[2, column] + beyond * rows[3, column]
            totals[draw, column] += weights[point, column] * value
    return totals


@kernel()
def _correlated(covariances: Array, normals: Array) -> Array:
    """Cholesky's factor of each draw's lower triangle, times the normals. It may be singular."""
    noise, root = np.zeros(normals.shape), np.zeros((4, 4))
    for draw in range(len(covariances)):
        entry = 0
        for i in range(4):
            for j in range(i + 1):
                left = covariances[draw, entry]
                entry += 1
                for k in range(j):
                    left -= root[i, k] * root[j, k]
                if i == j:
                    root[i, j] = np.sqrt(max(left, 0.0))
                else:
                    root[i, j] = left / root[j, j] if root[j, j] > 0 else 0.0
                noise[i, draw] += root[i, j] * normals[j, draw]
    return noise
