"""Where a census's rows come from: a table in memory, or Parquet that is read in batches."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import pandas as pd

from bayesfh.data.files import parquet
from bayesfh.data.files.composite import parts_of, with_joint_column
from bayesfh.data.files.locations import file_name, is_url
from bayesfh.data.files.request import unreadable
from bayesfh.data.files.stored_values import as_codes
from bayesfh.data.labels import clean_name
from bayesfh.data.table import Table, as_table, check_columns, column, distinct_names
from bayesfh.population.census.sample_columns import SampleColumns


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
            return [clean_name(name) for name in parquet.open_dataset(self.location).schema.names]

    def within(self, names: list[str], area: str, labels: list[Any] | None) -> "ParquetSource":
        chosen = None if labels is None else (clean_name(area), labels)
        return ParquetSource(self.location, self.labels, self.sample, chosen)

    def batches(self, names: list[str]) -> Iterator[pd.DataFrame]:
        """A million rows at a time."""
        with unreadable(file_name(self.location)):
            dataset = parquet.open_dataset(self.location)
            stored = {clean_name(name): name for name in dataset.schema.names}
            parts = distinct_names(part for name in names for part in parts_of(name, stored))
            check_columns(parts, stored, "census")
            by_arrow = self._filter(dataset.schema, stored)
            first_row = 0
            for batch in parquet.batches(dataset, [stored[name] for name in parts], by_arrow):
                table = self._prepared(parquet.as_frame(batch).set_axis(parts, axis=1), names)[
                    names
                ]
                table = table.set_axis(table.index + first_row)
                first_row += len(table)
                if self.chosen is not None and by_arrow is None:
                    table = table[table[self.chosen[0]].isin(self.chosen[1])]
                if len(table):
                    yield table

    def _filter(self, schema: Any, stored: dict[str, str]) -> Any:
        """Arrow can skip the other areas if their labels are stored just as they are read."""
        import pyarrow as pa
        from pyarrow.dataset import field

        if self.chosen is None:
            return None
        area, labels = self.chosen
        if area not in stored or area in self.sample.value_labels:
            return None
        kind = schema.field(stored[area]).type
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
        if not (is_number or kind in (pa.string(), pa.large_string())):
            return None
        return field(stored[area]).isin(pa.array(labels).cast(kind))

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
    if isinstance(data, str | os.PathLike) and parquet.is_parquet(data):
        location = os.fspath(data) if is_url(data) else str(Path(data).resolve())
        return ParquetSource(location, labels, sample)
    return FrameSource(sample.aligned(as_table(data, labels, expect)))
