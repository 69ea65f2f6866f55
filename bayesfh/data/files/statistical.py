"""Stata, SPSS and SAS files, through pyreadstat."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayesfh.data.files.request import ReadRequest, respelled
from bayesfh.runtime import limits

_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def recognises(file: Path) -> bool:
    return file.suffix.lower() in _READERS


def read(file: Path, request: ReadRequest) -> pd.DataFrame:
    import pyreadstat

    reader = getattr(pyreadstat, _READERS[file.suffix.lower()])
    options = {"encoding": request.encoding} if request.encoding else {}
    _, about = reader(str(file), metadataonly=True, **options)
    limits.check_file_size(file.name, 8 * (about.number_rows or 0) * about.number_columns)

    table, _ = reader(str(file), **options)
    table = table.replace("", None)
    if request.value_labels:
        for name, labels in about.variable_value_labels.items():
            table[name] = _labelled(table[name], labels)
    return respelled(table, request.wanted)


def _labelled(codes: pd.Series, labels: Mapping[Any, str]) -> pd.Series | pd.Categorical:
    """The codes replaced by their labels, if each has one of its own."""
    all_labelled = codes.dropna().isin(list(labels)).all()
    all_distinct = len(set(labels.values())) == len(labels)
    if not (all_labelled and all_distinct):
        return codes
    order = [labels[code] for code in sorted(labels, key=str)]
    return pd.Categorical(codes.map(labels), order)
