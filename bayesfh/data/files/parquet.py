"""Parquet files, and folders of them."""

from pathlib import Path
from typing import Any

import pandas as pd

from bayesfh.data.files.request import ReadRequest, respelled, signature
from bayesfh.runtime import limits


def recognises(file: Path) -> bool:
    if file.is_dir():
        return any(file.rglob("*.parquet"))
    return signature(file) == b"PAR1"


def open_dataset(file: Path) -> Any:
    """The file as an Arrow data set, which can be read in parts."""
    from pyarrow import dataset

    return dataset.dataset(file, format="parquet", partitioning="hive")


def read(file: Path, request: ReadRequest) -> pd.DataFrame:
    dataset = open_dataset(file)
    limits.check_file_size(file.name, 8 * dataset.count_rows() * len(dataset.schema))
    table = dataset.to_table().to_pandas(ignore_metadata=True)
    return respelled(table, request.wanted)
