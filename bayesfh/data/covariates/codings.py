"""One covariate's coding, which is learnt from the sample and applied again to a census.

`read` gives one number for each unit, which is all that a census holds in memory. `columns` expands
those. NaN stands for a value of which the sample says nothing.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesfh.data.covariates.ranges import is_far_outside, range_without_strays
from bayesfh.data.labels import factorise, locate
from bayesfh.data.table import column, numbers
from bayesfh.runtime.arrays import Array

NUMBER_SD = 0.5
"""That of an even 0/1 column, so that the two kinds can share a prior (Gelman 2008)."""

_MOST_COSINES = 4
_MOST_KNOTS = 200
_LEAST_SKEWNESS = 2.0
_OTHER_SPELLING = {"0": "False", "1": "True", "False": "0", "True": "1"}


class Coded(NamedTuple):
    """A number for each unit, and which units' values are unlike any in the sample."""

    values: Array
    is_unlike: Array


@dataclass(frozen=True)
class Categories:
    """A 0/1 column for each category but the `commonest`. Any gaps are a category too."""

    name: str
    keys: Array
    has_gaps: bool
    commonest: int

    @classmethod
    def of(cls, table: pd.DataFrame, name: str) -> Self:
        codes, _, keys = factorise(column(table, name))
        counts = np.bincount(np.where(codes < 0, len(keys), codes))
        return cls(name, keys, len(counts) > len(keys), int(counts.argmax()))

    @cached_property
    def _with_a_column(self) -> Array:
        return np.delete(np.arange(len(self.keys) + self.has_gaps), self.commonest)

    @property
    def labels(self) -> list[str]:
        return [f"{self.name}[{key}]" for key in np.r_[self.keys, ["missing"]][self._with_a_column]]

    def read(self, table: pd.DataFrame) -> Coded:
        codes, _, keys = factorise(column(table, self.name))
        positions = locate(keys, self.keys)
        if (positions < 0).all() and {*keys, *self.keys} <= _OTHER_SPELLING.keys():
            positions = locate(np.array([_OTHER_SPELLING[key] for key in keys]), self.keys)
        of_gap = len(self.keys) if self.has_gaps else -1
        positions = np.r_[positions, of_gap][codes]  # the code -1 picks the last entry
        return Coded(np.where(positions < 0, np.nan, positions), positions < 0)

    def columns(self, values: Array) -> Array:
        """Of shape (columns, units)."""
        return np.where(np.isnan(values), values, values == self._with_a_column[:, None])


@dataclass(frozen=True)
class Number:
    """The value is logged if it is skewed, and standardised.

    One that is far outside the sample's range is cut back to it, as is any below it under the log.

    Attributes
    ----------
    offset : what is added before taking the logarithm; None if none is taken.
    knots, positions : points of the map from the standardised value to its position from 0 to 1.
        That is the mean of its rank's share and of its share of the range, so that a curve can
        bend both where units are many and in a long tail.
    trends : each cosine's least-squares slope on the standardised value.
    has_gaps : whether the sample has missing values, which then get a 0/1 column.
    """

    name: str
    low: float
    high: float
    offset: float | None
    mean: float
    sd: float
    knots: Array
    positions: Array
    trends: Array
    has_gaps: bool

    @classmethod
    def of(cls, table: pd.DataFrame, name: str) -> Self:
        given = numbers(table, name)
        known = np.sort(given[~np.isnan(given)])
        low, high = map(float, range_without_strays(known))
        known = known.clip(low, high)  # which moves only strays
        offset = _log_offset(known)
        if offset is not None:
            known = np.log(known + offset)
        mean, sd = known.mean(), known.std()

        standardised = NUMBER_SD * (known - mean) / sd

        distinct, ties = np.unique(standardised, return_counts=True)
        of_rank = (np.cumsum(ties) - ties / 2) / len(known)
        positions = (of_rank + (distinct - distinct[0]) / np.ptp(distinct)) / 2
        # With a constant and the straight line, k distinct values leave room for k - 2 cosines.
        cosines = _cosines(positions, min(_MOST_COSINES, len(distinct) - 2))
        trends = cosines @ (ties * distinct) / (ties @ distinct**2)

        kept = np.unique(np.linspace(0, len(distinct) - 1, _MOST_KNOTS).round().astype(int))
        curve = distinct[kept], positions[kept], trends
        return cls(name, low, high, offset, mean, sd, *curve, has_gaps=len(known) < len(given))

    @property
    def labels(self) -> list[str]:
        label = self.name if self.offset is None else f"log {self.name}"
        return [label, *([f"{self.name}[missing]"] if self.has_gaps else [])]

    @property
    def smooth_labels(self) -> list[str]:
        return [f"{self.name}, cosine {order + 1}" for order in range(len(self.trends))]

    def read(self, table: pd.DataFrame) -> Coded:
        given = numbers(table, self.name)
        is_unlike = is_far_outside(given, self.low, self.high)
        if not self.has_gaps:
            is_unlike |= np.isnan(given)
        values = np.where(is_unlike, given.clip(self.low, self.high), given)
        if self.offset is not None:
            values = np.log(np.maximum(values, self.low) + self.offset)
        return Coded(NUMBER_SD * (values - self.mean) / self.sd, is_unlike)

    def columns(self, values: Array) -> Array:
        return np.array([values, np.isnan(values)] if self.has_gaps else [values])

    def smooth_columns(self, values: Array) -> Array:
        """Cosines of the position, less their straight lines, which the linear column has."""
        positions = np.interp(values, self.knots, self.positions).astype(values.dtype)
        lines = self.trends[:, None].astype(values.dtype) * values
        return _cosines(positions, len(self.trends)) - lines


def _cosines(positions: Array, count: int) -> Array:
    """cos(πkt)/k for k = 1, 2, ..., as (count, units).

    Under a common prior, their sum is like a Brownian motion in t without its finest wiggles.
    """
    orders = np.arange(1, count + 1, dtype=positions.dtype)[:, None]
    return np.cos(np.pi * orders * positions) / orders


def _log_offset(ordered: Array) -> float | None:
    """None, unless the values are skewed to the right, and their logarithms are less skewed.

    Where there are zeros, a small positive value is added. For counts that is usually 1.
    """
    if ordered[0] < 0 or _skewness(ordered) < _LEAST_SKEWNESS:
        return None
    offset = 0.0 if ordered[0] > 0 else float(np.quantile(ordered[ordered > 0], 0.1))
    return offset if abs(_skewness(np.log(ordered + offset))) < _skewness(ordered) else None


def _skewness(values: Array) -> float:
    """Not SciPy's, as scipy.stats takes a second to import."""
    return float(np.mean(((values - values.mean()) / values.std()) ** 3))
