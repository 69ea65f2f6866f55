"""A Parquet file or folder as one table, which can be read in parts."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import dataset as arrow

from bayesfh.data.files.locations import find
from bayesfh.data.files.parquet.folders import data_files, partition_fields
from bayesfh.data.files.parquet.schemas import (
    PandasNotes,
    RangeIndex,
    common_type,
    is_text,
    value_type,
)
from bayesfh.errors import BayesFHError
from bayesfh.runtime.writing import PathLike

_BATCH_ROWS = 1 << 20
_BATCH_VALUES = 1 << 23


@dataclass(frozen=True)
class Dataset:
    """The parts under one schema.

    Attributes
    ----------
    converted : the columns that some part does not store in that schema's type.
    ranges : by file, any index that it stores as a rule.
    """

    parts: Any
    notes: PandasNotes
    converted: set[str]
    ranges: dict[str, RangeIndex]

    @classmethod
    def of(cls, location: PathLike, text_as_codes: bool = False) -> "Dataset":
        """`text_as_codes` keeps each text once."""
        system, root = find(location)
        files = data_files(system, root) if system.isdir(root) else [root]
        if not files:
            raise BayesFHError(f"The folder {location} holds no Parquet file. Name a file in it.")
        pa.array(pd.period_range("2000", periods=1))  # pandas now tells Arrow of its own types
        listed = list(arrow.dataset(files, filesystem=system, format="parquet").get_fragments())
        schemas = {part.path: part.physical_schema for part in listed}
        ranges = {}
        for part in listed:
            rule = RangeIndex.of(part.physical_schema)
            # Each partition of a frame gets the whole frame's rule, which then tells nothing.
            if rule and len(rule.values) == part.metadata.num_rows:
                ranges[part.path] = rule

        types: dict[str, dict[str, Any]] = {}
        for file, schema in schemas.items():
            as_rule = [(ranges[file].name, pa.int64())] if file in ranges else []
            for name, kind in [*zip(schema.names, schema.types, strict=True), *as_rule]:
                types.setdefault(name, {})[file] = kind
        common = {name: common_type(name, by_file) for name, by_file in types.items()}
        converted = {name for name, by_file in types.items() if len(set(by_file.values())) > 1}
        converted |= {rule.name for rule in ranges.values()}

        texts = [name for name, kind in common.items() if is_text(kind) and name not in converted]
        coded = texts if text_as_codes else []
        common |= dict.fromkeys(coded, pa.dictionary(pa.int32(), pa.string()))
        of_paths = [field for field in partition_fields(files, root) if field.name not in common]
        parts = arrow.dataset(
            files,
            schema=pa.schema([*common.items(), *of_paths]),
            filesystem=system,
            format=arrow.ParquetFileFormat(dictionary_columns=coded),
            partitioning=arrow.partitioning(pa.schema(of_paths), flavor="hive")
            if of_paths
            else None,
            partition_base_dir=root,
        )
        return cls(parts, PandasNotes.of(list(schemas.values())), converted, ranges)

    def stored_names(self, wanted: Collection[str] = ()) -> dict[str, str]:
        """By the name that each column is given. Any index comes first, as after reset_index()."""
        stored = self.parts.schema.names
        index = [name for name in self.notes.index if name in stored]
        names = {}
        for name in [*index, *(name for name in stored if name not in index)]:
            unnamed = re.fullmatch(r"__index_level_(\d+)__", name)
            if unnamed and name not in wanted:
                is_alone = len(index) <= 1 and "index" not in stored
                names["index" if is_alone else f"level_{unnamed[1]}"] = name
            else:
                names[name] = name
        return names

    def condition(self, name: str, values: list[Any]) -> Any:
        """That a column is among these; or None, unless it is stored just as it is read."""
        kind = value_type(self.parts.schema.field(name).type)
        is_number = pa.types.is_integer(kind) or pa.types.is_floating(kind)
        if name in self.converted or not (is_number or kind in (pa.string(), pa.large_string())):
            return None
        return arrow.field(name).isin(pa.array(values).cast(kind))

    def batches(self, columns: list[str], condition: Any = None) -> Iterator[Any]:
        """The rows that meet a condition, in their order, as Arrow batches of a million at most.

        Each row group is scanned by itself. A scan of the whole data set would run ahead of its
        reader, whatever its settings, until all of it was in memory.
        """
        schema = self.parts.schema
        rows = min(_BATCH_ROWS, _BATCH_VALUES // max(len(columns), 1))
        for file in self.parts.get_fragments(condition):
            rule = self.ranges.get(file.path)
            if rule is None or rule.name not in columns:
                for row_group in file.split_by_row_group(condition, schema):
                    yield from row_group.to_batches(
                        schema, columns=columns, filter=condition, batch_size=rows
                    )
            else:
                for batch in self._with_index(file, rule):
                    yield (batch if condition is None else batch.filter(condition)).select(columns)

    def _with_index(self, file: Any, rule: RangeIndex) -> Iterator[Any]:
        schema, first_row = self.parts.schema, 0
        field, position = schema.field(rule.name), schema.get_field_index(rule.name)
        for row_group in file.split_by_row_group():
            for batch in row_group.to_batches(schema, batch_size=_BATCH_ROWS):
                rows = first_row + np.arange(len(batch))
                first_row += len(batch)
                index = pa.array(rule.values.start + rule.values.step * rows).cast(field.type)
                yield batch.set_column(position, field, index)

    def whole(self, wanted: Collection[str] = ()) -> pd.DataFrame:
        names = self.stored_names(wanted)
        columns = list(names.values())
        schema = pa.schema(map(self.parts.schema.field, columns))
        table = pa.Table.from_batches(self.batches(columns), schema)
        return self.notes.as_frame(table).set_axis(list(names), axis=1)
