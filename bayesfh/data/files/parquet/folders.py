"""Which of a folder's files hold its rows, and the columns that their paths give."""

import re
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

from bayesfh.errors import BayesFHError

MARK = b"PAR1"
_NO_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_LOGS = {
    "_delta_log/*": "a Delta table",
    ".hoodie/*": "a Hudi table",
    "metadata/*.metadata.json*": "an Iceberg table",
    "snapshot/snapshot-*": "a Paimon table",
    "_spark_metadata/*": "the output of a Spark stream",
}


def data_files(system: Any, root: str) -> list[str]:
    """Less hidden files, markers such as _SUCCESS, and whatever else is not Parquet."""

    def is_data(file: str) -> bool:
        parts = PurePosixPath(file).relative_to(root).parts
        if any(part[0] in "._" and "=" not in part for part in parts):
            return False
        return file.endswith(".parquet") or system.cat_file(file, 0, 4) == MARK

    files = system.find(root)
    _refuse_logs([*files, *_logs_above(system, root)], PurePosixPath(root).name)
    return sorted(filter(is_data, files))


def _logs_above(system: Any, root: str) -> list[str]:
    """The folder may be one partition of such a table, or Iceberg's folder of data."""
    table = PurePosixPath(root)
    while "=" in table.name:
        table = table.parent
    above = {table, table.parent} if table.name == "data" else {table}
    above -= {PurePosixPath(root)}
    return [file for folder in above for log in _LOGS for file in system.glob(f"{folder}/{log}")]


def _refuse_logs(files: list[str], name: str) -> None:
    for log, kind in _LOGS.items():
        if any(PurePosixPath(file).match(log) for file in files):
            raise BayesFHError(
                f"The folder {name} belongs to {kind}, whose log says which rows count. Its files "
                "also hold deleted ones. Read it with a library for that format, and pass the "
                "DataFrame or write it as plain Parquet."
            )


def partition_fields(files: list[str], root: str) -> list[Any]:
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
