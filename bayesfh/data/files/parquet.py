"""Parquet files, and folders of them, as pandas, polars, Spark and DuckDB write them."""

import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote

import pandas as pd

from bayesfh.data.files.locations import file_name, find
from bayesfh.data.files.request import ReadRequest, respelled, signature, unreadable
from bayesfh.errors import BayesFHError
from bayesfh.runtime import limits
from bayesfh.runtime.writing import PathLike

_MARK = b"PAR1"
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_BATCH_ROWS = 1 << 20


def recognises(file: Path) -> bool:
    return signature(file) == _MARK


def is_parquet(location: PathLike) -> bool:
    """Whether a path or URL is a Parquet file, or a folder. No other format comes as a folder."""
    system, path = find(location)
    with unreadable(file_name(location)):
        return system.isdir(path) or system.cat_file(path, 0, 4) == _MARK


def open_dataset(location: PathLike, text_as_codes: bool = False) -> Any:
    """An Arrow data set, which can be read in parts. `text_as_codes` keeps each text once."""
    import pyarrow as pa
    from pyarrow import dataset

    system, root = find(location)
    files = _files_in(system, root) if system.isdir(root) else [root]
    if not files:
        raise BayesFHError(f"The folder {location} holds no Parquet file. Name a file in it.")
    # Only the first file says what the columns are. If it is empty, it may not know their types.
    schemas = (dataset.dataset(file, filesystem=system, format="parquet").schema for file in files)
    stored = next(schemas)
    while pa.null() in stored.types and (other := next(schemas, None)) is not None:
        stored = pa.unify_schemas([stored, other])
    texts = [field.name for field in stored if text_as_codes and _is_text(field.type)]
    for name in texts:
        position = stored.get_field_index(name)
        stored = stored.set(position, pa.field(name, pa.dictionary(pa.int32(), pa.string())))

    partitions = [field for field in _partitions(files, root) if field.name not in stored.names]
    return dataset.dataset(
        files,
        schema=pa.schema([*stored, *partitions]),
        filesystem=system,
        format=dataset.ParquetFileFormat(dictionary_columns=texts),
        partitioning=dataset.partitioning(pa.schema(partitions), flavor="hive")
        if partitions
        else None,
        partition_base_dir=root,
    )


def _files_in(system: Any, root: str) -> list[str]:
    """Less hidden files, markers such as _SUCCESS, and whatever else is not Parquet."""

    def is_data(file: str) -> bool:
        parts = PurePosixPath(file).relative_to(root).parts
        if any(part[0] in "._" and "=" not in part for part in parts):
            return False
        return file.endswith(".parquet") or system.cat_file(file, 0, 4) == _MARK

    return sorted(filter(is_data, system.find(root)))


def _partitions(files: list[str], root: str) -> list[Any]:
    """The columns that folders such as area=01 give. They are numbers only if nothing is lost."""
    import pyarrow as pa

    values: dict[str, set[str]] = {}
    for file in files:
        for folder in PurePosixPath(file).relative_to(root).parts[:-1]:
            name, equals, value = map(unquote, folder.partition("="))
            if equals:
                values.setdefault(name, set()).update({value} - {_NO_PARTITION})

    def kind(texts: set[str]) -> Any:
        if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in texts):
            return pa.int64()
        if all(re.fullmatch(r"-?\d+\.\d+", text) and repr(float(text)) == text for text in texts):
            return pa.float64()
        return pa.string()

    return [pa.field(name, kind(texts)) for name, texts in values.items()]


def _is_text(kind: Any) -> bool:
    return str(kind).removeprefix("large_").removesuffix("_view") in ("string", "binary")


def batches(dataset: Any, columns: list[str], condition: Any = None) -> Iterator[Any]:
    """The rows that meet a condition, in their order, as Arrow batches of a million at most.

    Each row group is scanned by itself. A scan of the whole data set would run ahead of its
    reader, whatever its settings, until all of it was in memory.
    """
    for file in dataset.get_fragments(condition):
        for row_group in file.split_by_row_group(condition, dataset.schema):
            yield from row_group.to_batches(
                dataset.schema, columns=columns, filter=condition, batch_size=_BATCH_ROWS
            )


def as_frame(stored: Any) -> pd.DataFrame:
    """From an Arrow table or batch. Decimals become integers if they can, or else floats."""
    import pyarrow as pa

    def plain(column: Any) -> Any:
        if pa.types.is_string_view(column.type):
            return column.cast(pa.large_string())
        if not pa.types.is_decimal(column.type):
            return column
        try:
            return column.cast(pa.int64())
        except pa.ArrowInvalid:
            return column.cast(pa.float64())

    return pa.table(list(map(plain, stored.columns)), names=stored.schema.names).to_pandas()


def _check_size(location: PathLike) -> None:
    """Count the bytes that it would take. A text that repeats is measured once."""
    import pyarrow as pa
    from pyarrow import compute

    dataset, name = open_dataset(location, text_as_codes=True), file_name(location)
    fields = list(dataset.schema)
    size = 8 * dataset.count_rows() * len(fields)
    limits.check_file_size(name, size)
    coded = [field.name for field in fields if pa.types.is_dictionary(field.type)]
    for batch in batches(dataset, coded) if coded else ():
        for column in batch.columns:
            if _is_text(column.type.value_type):
                lengths = compute.binary_length(column.dictionary).take(column.indices)
                size += compute.sum(lengths).as_py() or 0
        limits.check_file_size(name, size)


def read(file: PathLike, request: ReadRequest) -> pd.DataFrame:
    _check_size(file)
    return respelled(as_frame(open_dataset(file).to_table()), request.wanted)
