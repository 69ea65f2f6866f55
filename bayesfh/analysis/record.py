"""What went into a job: each input with its fingerprint, the settings, and the versions."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.files.failures import unreadable
from bayesfh.data.files.locations import absolute, find
from bayesfh.data.table import as_table
from bayesfh.population.census.census import Census, rows_of
from bayesfh.runtime.provenance import data_fingerprint
from bayesfh.runtime.writing import PathLike
from bayesfh.survey.survey import Survey, table_and_design

READ_FROM = "bayesfh: read from"
"""The entry of `attrs` in which a table that a job file had read keeps its location and options."""

CODE = "<your own code>"
"""What stands in the settings for a function or a transformation of the user's."""

_PARTS_OF_A_SHAPEFILE = (".shp", ".dbf", ".shx", ".prj", ".cpg")


@dataclass(frozen=True)
class Input:
    """One table or file that a job read.

    Attributes
    ----------
    location : its file, folder or URL; None for what was in memory.
    fingerprint : of a file's bytes, or else of a table's rows in any order.
    options, reading : those of its `Survey` or `Census`, and those of `read`.
    """

    location: str | None
    fingerprint: str
    options: dict[str, Any] = field(default_factory=dict)
    reading: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any) -> "Input":
        source, options = given, {}
        if isinstance(given, Survey):
            source, design = table_and_design(given)
            options = asdict(design)
        elif isinstance(given, Census):
            rows = rows_of(given)
            source, options = rows.table, {"size": rows.size, "counts": rows.counts}
        options = {name: plain(value) for name, value in options.items() if value is not None}

        reading: dict[str, Any] = {}
        if isinstance(source, pd.DataFrame) and READ_FROM in source.attrs:
            source, reading = source.attrs[READ_FROM]
        if isinstance(source, str | os.PathLike):
            return cls.of_file(source, options, reading)
        return cls(None, f"rows:{_table_fingerprint(as_table(source))}", options)

    @classmethod
    def of_file(cls, location: PathLike, *options: dict[str, Any]) -> "Input":
        return cls(absolute(location), f"sha256:{file_fingerprint(location)}", *options)


@dataclass(frozen=True)
class JobRecord:
    """`inputs` are by their sections of a job file. `settings` are `estimate`'s arguments."""

    inputs: dict[str, Input]
    settings: dict[str, Any]
    versions: dict[str, str]


def plain(value: Any) -> Any:
    """As JSON and TOML can hold it."""
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | set | np.ndarray | pd.Index):
        return list(map(plain, value))
    if isinstance(value, date | pd.Period):
        return str(value)
    if isinstance(value, np.generic):
        return value.item()
    return value if isinstance(value, str | int | float | None) else CODE


def file_fingerprint(location: PathLike) -> str:
    """A file's SHA-256; or for several files, that of their own in the order of their names."""
    system, path = find(location)
    with unreadable(Path(path).name):
        files = sorted(system.find(path))
        if Path(path).suffix.lower() == ".shp":
            parts = (f"{path[:-4]}{suffix}" for suffix in _PARTS_OF_A_SHAPEFILE)
            files = sorted({path, *filter(system.exists, parts)})
        digests = []
        for name in files:
            with system.open(name, "rb") as file:
                digest = hashlib.sha256()
                while block := file.read(1 << 22):
                    digest.update(block)
            digests.append(digest.hexdigest())
    return (
        digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
    )


def _table_fingerprint(table: pd.DataFrame) -> str:
    try:
        of_rows = data_fingerprint(table)
    except TypeError:  # such as a column of lists
        of_rows = data_fingerprint(table.astype(str))
    return hashlib.sha256(f"{list(table.columns)}{of_rows}".encode()).hexdigest()
