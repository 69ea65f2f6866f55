"""The rows of a table of direct estimates: areas, or areas in periods, or the whole population."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesfh.data.labels import (
    factorise,
    label_keys,
    locate,
    name_areas,
    near_matches,
    note_near_duplicates,
)
from bayesfh.data.table import column
from bayesfh.errors import BayesFHError, listing
from bayesfh.population.census.scan import WHOLE
from bayesfh.runtime.arrays import Array, distinct_pairs


@dataclass(frozen=True)
class Domains:
    """`labels` has a row for each domain: its area, and its period if there is a `time`.

    `codes` has each sampled unit's domain.
    """

    labels: pd.DataFrame
    codes: Array
    area: str
    time: str | None

    @classmethod
    def of(cls, table: pd.DataFrame, area: str | None, time: str | None) -> Self:
        """Without an `area` there is one, called "all"."""
        values = pd.Series(WHOLE, table.index) if area is None else column(table, area)
        area = "area" if area is None else area
        codes, labels, keys = factorise(values)
        note_near_duplicates(area, labels, keys, [])
        if time is None:
            return cls(pd.DataFrame({area: labels}), codes, area, None)
        if time == area:
            raise BayesFHError(f"Column {time!r} cannot hold both the areas and the periods.")

        period_codes, periods = periods_of(column(table, time))
        area_of_domain, period_of_domain, codes = distinct_pairs(codes, period_codes)
        columns = {area: labels[area_of_domain], time: periods.array[period_of_domain]}
        return cls(pd.DataFrame(columns), codes, area, time)

    @property
    def count(self) -> int:
        return len(self.labels)

    @property
    def names(self) -> pd.Index:
        """For messages."""
        if self.time is None:
            return pd.Index(self.labels[self.area])
        return pd.Index(self._keys(self.labels))

    def _keys(self, table: pd.DataFrame) -> Array:
        keys = label_keys(column(table, self.area))
        return keys if self.time is None else keys + " in " + label_keys(column(table, self.time))

    def joined(self, frame: pd.DataFrame, covariates: pd.DataFrame) -> pd.DataFrame:
        """From a row for each domain to one for each row of the covariates, in their order.

        Covariates that have no periods serve for every period.
        """
        if self.time is not None and self.time not in covariates:
            _, periods = periods_of(self.labels[self.time])
            covariates = covariates.merge(periods.to_frame(self.time), how="cross")
        ours, theirs = self._keys(frame), self._keys(covariates)
        clashing = [name for name in covariates if name in frame and name not in self.labels]
        if clashing:
            raise BayesFHError(
                "The covariates have columns that the result needs for itself: "
                f"{listing(clashing)}. Rename them."
            )
        repeated = pd.Index(theirs).duplicated()
        if repeated.any():
            raise BayesFHError(
                f"The covariates repeat the areas {listing(theirs[repeated])}. Give one row per "
                "area."
            )
        absent = locate(ours, theirs) < 0
        if absent.any():
            hint = near_matches(ours[absent], theirs) or " Give a row for every sampled area."
            raise BayesFHError(f"The covariates lack {name_areas(self.names, absent)}.{hint}")

        joined = frame.reindex(locate(theirs, ours)).reset_index(drop=True)
        joined["n"] = joined["n"].fillna(0).astype(int)
        return joined.assign(**{name: values.array for name, values in covariates.items()})


def periods_of(values: pd.Series) -> tuple[Array, pd.Series]:
    """Each row's period, and the periods in order. They keep their type, which a model reads."""
    is_ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered
    codes, _, _ = factorise(values.cat.codes if is_ordered else values)
    _, first_rows = np.unique(codes, return_index=True)
    return codes, values.iloc[first_rows].reset_index(drop=True)
