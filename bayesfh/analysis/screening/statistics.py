"""What is compared of one covariate. Each statistic is a mean over units, so it has a design SE."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesfh.data.covariates.codings import Categories, Number
from bayesfh.data.covariates.design import coding_of
from bayesfh.data.table import column, numbers
from bayesfh.runtime.arrays import Array

MISSING = "share missing"
_REACH = 0.5


@dataclass(frozen=True)
class Statistics:
    """A number's mean and spread, or each category's share; and the share that is missing.

    The spread is the mean distance from the sample's mean, `centre`. Numbers are first cut half of
    the sample's range past its ends, so that a stray value counts for little.
    """

    coding: Categories | Number
    centre: float

    @classmethod
    def of(cls, table: pd.DataFrame, name: str, weights: Array) -> Self:
        uncentred = cls(coding_of(table, name, []), 0.0)
        if not uncentred.is_number:
            return uncentred
        values = uncentred.by_unit(table)[0]
        known = ~np.isnan(values)
        return cls(uncentred.coding, float(np.average(values[known], weights=weights[known])))

    @property
    def is_number(self) -> bool:
        return isinstance(self.coding, Number)

    @property
    def names(self) -> list[str]:
        if isinstance(self.coding, Number):
            return ["mean", "spread", MISSING]
        shares = [f"share of {key}" for key in self.coding.keys]
        return [*shares, "share of other labels", MISSING]

    def by_unit(self, table: pd.DataFrame) -> Array:
        """Of shape (statistics, units). A missing value is NaN in all rows but the last."""
        coding = self.coding
        is_missing = column(table, coding.name).isna().to_numpy()
        if isinstance(coding, Number):
            margin = _REACH * (coding.high - coding.low)
            values = numbers(table, coding.name).clip(coding.low - margin, coding.high + margin)
            return np.array([values, np.abs(values - self.centre), is_missing])
        positions = coding.read(table).values
        is_in = [*(positions == np.arange(len(coding.keys))[:, None]), np.isnan(positions)]
        return np.vstack([np.where(is_missing, np.nan, is_in), is_missing])
