"""Telling Parquet from other formats, and reading it whole. Arrow is imported only for that."""

from pathlib import Path

import pandas as pd

from bayesfh.data.files.failures import unreadable
from bayesfh.data.files.locations import file_name, find
from bayesfh.data.files.parquet.folders import MARK
from bayesfh.data.files.request import ReadRequest, respelled, signature
from bayesfh.runtime import limits
from bayesfh.runtime.writing import PathLike


def recognises(file: Path) -> bool:
    return signature(file) == MARK


def is_parquet(location: PathLike) -> bool:
    """Whether a path or URL is a Parquet file, or a folder. No other format comes as a folder."""
    system, path = find(location)
    with unreadable(file_name(location)):
        return system.isdir(path) or system.cat_file(path, 0, 4) == MARK


def read(file: PathLike, request: ReadRequest) -> pd.DataFrame:
    from bayesfh.data.files.parquet.dataset import Dataset

    _check_size(file)
    return respelled(Dataset.of(file).whole(request.wanted), request.wanted)


def _check_size(location: PathLike) -> None:
    """Count the bytes that it would take. A text that repeats is measured once."""
    import pyarrow as pa
    from pyarrow import compute

    from bayesfh.data.files.parquet.dataset import Dataset
    from bayesfh.data.files.parquet.schemas import is_text

    dataset, name = Dataset.of(location, text_as_codes=True), file_name(location)
    fields = list(dataset.parts.schema)
    size = 8 * dataset.parts.count_rows() * len(fields)
    limits.check_file_size(name, size)
    coded = [field.name for field in fields if pa.types.is_dictionary(field.type)]
    for batch in dataset.batches(coded) if coded else ():
        for column in batch.columns:
            if is_text(column.type.value_type):
                lengths = compute.binary_length(column.dictionary).take(column.indices)
                size += compute.sum(lengths).as_py() or 0
        limits.check_file_size(name, size)
