"""All the shrunk covariates together. Their columns may be collinear, and outnumber the units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from bayesfh.data.covariates.codings import Categories, Coded, Number
from bayesfh.data.formula.column_kinds import is_categorical
from bayesfh.data.table import column
from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime import limits
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class CovariateDesign:
    """The columns are every covariate's linear ones, and then any smooth terms'.

    Attributes
    ----------
    centre : their means in the sample, which are taken off. So an unknown value is the average.
    """

    codings: tuple[Categories | Number, ...]
    is_smooth: bool
    centre: Array

    @classmethod
    def of(cls, table: pd.DataFrame, names: Sequence[str], smooth: bool, notes: list[str]) -> Self:
        """`table` is the sample."""
        codings = tuple(coding_of(table, name, notes) for name in names)
        uncentred = cls(codings, smooth, np.zeros(0))
        _check_width(uncentred)
        columns = uncentred._with_gaps(uncentred.read(table).values)
        return replace(uncentred, centre=np.nanmean(columns, axis=1))

    @property
    def names(self) -> list[str]:
        return [coding.name for coding in self.codings]

    @cached_property
    def linear_labels(self) -> list[str]:
        return [label for coding in self.codings for label in coding.labels]

    @cached_property
    def smooth_labels(self) -> list[str]:
        return [label for _, number in self._smoothed for label in number.smooth_labels]

    @property
    def _smoothed(self) -> list[tuple[int, Number]]:
        numbered = enumerate(self.codings) if self.is_smooth else []
        return [(row, coding) for row, coding in numbered if isinstance(coding, Number)]

    def read(self, table: pd.DataFrame, precision: type = np.float64) -> Coded:
        """Both arrays have the shape (covariates, units)."""
        values: Array = np.empty((len(self.codings), len(table)), precision)
        is_unlike = np.empty(values.shape, bool)
        for row, coding in enumerate(self.codings):
            values[row], is_unlike[row] = coding.read(table)
        return Coded(values, is_unlike)

    def columns(self, values: Array) -> Array:
        """From the values that were read to an array (columns, units), in their precision."""
        columns = self._with_gaps(values)
        columns -= self.centre[:, None].astype(values.dtype)
        if np.isnan(values).any():
            columns[np.isnan(columns)] = 0
        return columns

    def _with_gaps(self, values: Array) -> Array:
        linear = [coding.columns(row) for coding, row in zip(self.codings, values, strict=True)]
        smooth = [number.smooth_columns(values[row]) for row, number in self._smoothed]
        return np.concatenate([*linear, *smooth], dtype=values.dtype)


def coding_of(table: pd.DataFrame, name: str, notes: list[str]) -> Categories | Number:
    """A number with only two values is two categories. With one value it has no column."""
    if column(table, name).nunique() <= 2 or is_categorical(table, name, False, notes):
        return Categories.of(table, name)
    return Number.of(table, name)


def _check_width(design: CovariateDesign) -> None:
    width = len(design.linear_labels)
    if width > limits.DESIGN_COLUMNS:
        widest = max(design.codings, key=lambda coding: len(coding.labels))
        raise BayesFHError(
            f"The covariates give {width:,} columns, and the limit is {limits.DESIGN_COLUMNS}. "
            f"{len(widest.labels):,} come from {listing([widest.name])}. Is an id among them? "
            "Leave it out, or merge its categories."
        )
