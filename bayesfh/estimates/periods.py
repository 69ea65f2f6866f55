"""The periods of estimates that have a row for each area in each period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfh.data.area_tables.panel import Panel, period_names, row_names
from bayesfh.data.labels import label_key
from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class Periods:
    """The distinct periods in order, their `steps` after the first, and each row's position."""

    labels: pd.Index
    steps: Array
    codes: Array

    @classmethod
    def of(cls, panel: Panel | None) -> Self | None:
        return None if panel is None else cls(panel.periods, panel.steps, panel.period_codes)

    @property
    def of_rows(self) -> pd.Index:
        return self.labels[self.codes]

    @property
    def names(self) -> Array:
        return period_names(self.labels)

    def position(self, period: Any) -> int:
        names = list(self.names)
        spellings = [label_key(period), label_key(period).removesuffix(" 00:00:00")]
        for spelling in spellings:
            if spelling in names:
                return names.index(spelling)
        raise BayesFHError(f"There is no period {period!r}. The periods are {listing(names, 20)}.")

    def rows_at(self, period: Any) -> Array:
        return np.flatnonzero(self.codes == self.position(period))

    def of_other_rows(self, codes: Array) -> Self:
        return replace(self, codes=codes)


def is_by_period(given: Any) -> bool:
    """Whether a dict or Series has pairs of a label and a period as its keys."""
    return isinstance(given, Mapping | pd.Series) and pd.Series(given).index.nlevels == 2


def with_row_names(given: Mapping | pd.Series) -> pd.Series:
    series = pd.Series(given)
    labels, periods = map(series.index.get_level_values, (0, 1))
    return series.set_axis(row_names(labels, periods))
