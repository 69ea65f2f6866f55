"""Where a census's rows come from: a table in memory, or Parquet that is read in batches."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesfh.data.files.composite import parts_of, with_joint_column
from bayesfh.data.files.failures import unreadable
from bayesfh.data.files.locations import absolute, file_name
from bayesfh.data.files.parquet.reader import is_parquet
from bayesfh.data.files.stored_values import as_codes
from bayesfh.data.labels import clean_name
from bayesfh.data.table import Table, check_columns, column, distinct_names
from bayesfh.data.totals import as_microdata
from bayesfh.population.census.sample_columns import SampleColumns

if TYPE_CHECKING:
    from bayesfh.data.files.parquet.dataset import Dataset


@dataclass(frozen=True)
class FrameSource:
    table: pd.DataFrame

    @property
    def names(self) -> list[str]:
        return list(self.table.columns)

    def batches(self, names: list[str]) -> Iterator[pd.DataFrame]:
        parts = distinct_names(part for name in names for part in parts_of(name, self.names))
        check_columns(parts, self.names, "census")
        yield reduce(with_joint_column, names, self.table[parts])[names]

    def within(self, names: list[str], area: str, labels: list[Any] | None) -> "FrameSource":
        """Some columns for some areas, or all. No more than that goes to a worker."""
        table = self.table[names]
        return FrameSource(table if labels is None else table[column(table, area).isin(labels)])


@dataclass(frozen=True)
class ParquetSource:
    """`labels` are the columns of labels. `chosen` is one of them, and the values to keep."""

    location: str
    labels: list[str]
    sample: SampleColumns
    chosen: tuple[str, list[Any]] | None = None

    @property
    def names(self) -> list[str]:
        with unreadable(file_name(self.location)):
            return list(self._opened()[1])

    def _opened(self) -> tuple["Dataset", dict[str, str]]:
        """The data, and its stored names by ours."""
        from bayesfh.data.files.parquet.dataset import Dataset

        dataset = Dataset.of(self.location)
        names = dataset.stored_names(self.labels)
        return dataset, {clean_name(name): stored for name, stored in names.items()}

    def within(self, names: list[str], area: str, labels: list[Any] | None) -> "ParquetSource":
        chosen = None if labels is None else (clean_name(area), labels)
        return ParquetSource(self.location, self.labels, self.sample, chosen)

    def batches(self, names: list[str]) -> Iterator[pd.DataFrame]:
        """At most a million rows at a time."""
        with unreadable(file_name(self.location)):
            dataset, stored = self._opened()
            parts = distinct_names(part for name in names for part in parts_of(name, stored))
            check_columns(parts, stored, "census")
            by_arrow = self._filter(dataset, stored)
            first_row = 0
            for batch in dataset.batches([stored[name] for name in parts], by_arrow):
                table = dataset.notes.as_frame(batch).set_axis(parts, axis=1)
                table = self._prepared(table, names)[names]
                table = table.set_axis(table.index + first_row)
                first_row += len(table)
                if self.chosen is not None and by_arrow is None:
                    table = table[table[self.chosen[0]].isin(self.chosen[1])]
                if len(table):
                    yield table

    def _filter(self, dataset: "Dataset", stored: dict[str, str]) -> Any:
        """Arrow can skip the other areas if their labels are stored just as they are read."""
        if self.chosen is None:
            return None
        area, labels = self.chosen
        if area not in stored or area in self.sample.value_labels:
            return None
        return dataset.condition(stored[area], labels)

    def _prepared(self, table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        for name in distinct_names([*self.labels, *names]):
            table = with_joint_column(table, name)
            if name in table and name in self.labels:
                table[name] = as_codes(table[name])
        return self.sample.aligned(table)


@dataclass(frozen=True)
class AlteredSource:
    """Another source, in which every unit has one `value` of a `column`.

    With `keeps_gaps`, a row that lacks it still does, so that the same rows are dropped.
    """

    inner: "Source"
    column: str
    value: Any
    keeps_gaps: bool

    @property
    def names(self) -> list[str]:
        return self.inner.names

    def within(self, names: list[str], area: str, labels: list[Any] | None) -> "AlteredSource":
        return replace(self, inner=self.inner.within(names, area, labels))

    def batches(self, names: list[str]) -> Iterator[pd.DataFrame]:
        for table in self.inner.batches(names):
            if self.column not in table:
                yield table
                continue
            values = pd.Series([self.value] * len(table), table.index)
            if self.keeps_gaps:
                values = values.where(table[self.column].notna().to_numpy())
            yield table.assign(**{self.column: values})


type Source = FrameSource | ParquetSource | AlteredSource


def open_source(data: Table, labels: list[str], expect: list[str], sample: SampleColumns) -> Source:
    """Parquet stays where it is. Anything else is read whole."""
    if isinstance(data, str | os.PathLike) and is_parquet(data):
        return ParquetSource(absolute(data), labels, sample)
    return FrameSource(sample.aligned(as_microdata(data, labels, expect)))
