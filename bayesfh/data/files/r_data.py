"""R's .rds and .rda files, through rdata, which runs none of their code."""

import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfh.data.files.request import ReadRequest, respelled, signature
from bayesfh.data.files.value_labels import with_value_labels
from bayesfh.errors import BayesFHError, check_choice, listing
from bayesfh.runtime import limits

_WORKSPACE = rb"RD[XAB][23]\r?\n"
_ONE_OBJECT = rb"B\n[\x02\x03]\0\0\0|X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n"


class _Labelled(NamedTuple):
    codes: Any
    labels: dict[Any, str]


class _Frame(NamedTuple):
    table: pd.DataFrame
    labels: dict[str, dict[Any, str]]


def recognises(file: Path) -> bool:
    return bool(re.match(_WORKSPACE + b"|" + _ONE_OBJECT, signature(file, 16)))


def read(file: Path, request: ReadRequest) -> pd.DataFrame:
    import rdata

    limits.check_file_size(file.name, file.stat().st_size)
    constructors = dict(rdata.conversion.DEFAULT_CLASS_MAP) | _CONSTRUCTORS
    is_workspace = re.match(_WORKSPACE, signature(file, 16))
    parsed = rdata.parser.parse_file(file, extension=".rda" if is_workspace else ".rds")
    with warnings.catch_warnings(action="ignore"):  # of classes such as tibble, which add nothing
        content = rdata.conversion.convert(
            parsed, constructors, default_encoding=request.encoding or "utf-8"
        )
    objects = content if isinstance(content, dict) else {file.stem: content}
    frames = {str(name): item for name, item in objects.items() if isinstance(item, _Frame)}
    if not frames:
        raise BayesFHError(f"{file.name} is R data, but holds no data frame. Save one in it.")
    if len(frames) > 1 and request.sheet is None:
        raise BayesFHError(
            f"{file.name} holds the data frames {listing(frames)}. Choose one with "
            "bf.read(..., sheet=)."
        )
    name = next(iter(frames)) if len(frames) == 1 else request.sheet
    check_choice("sheet", name, frames)
    table, labels = frames[str(name)]
    return respelled(with_value_labels(table, labels, request), request.wanted)


def _frame(columns: dict[str, Any], attributes: Any) -> _Frame:
    """Row names that are text become the column "row.names". Columns of lists are kept as such."""
    plain, labels = {}, {}
    for name, values in columns.items():
        if isinstance(values, _Labelled):
            values, labels[str(name)] = values
        plain[str(name)] = _series(values)
    row_names = np.asarray(attributes["row.names"])
    if row_names.dtype.kind in "UO":
        plain.setdefault("row.names", pd.Series(row_names))
    table = pd.DataFrame(plain)
    return _Frame(table.set_axis(table.index + 1), labels)


def _series(values: Any) -> pd.Series:
    if isinstance(values, np.ma.MaskedArray):  # how rdata gives whole numbers with NA among them
        return pd.Series(values.data).mask(np.ma.getmaskarray(values))
    if isinstance(values, np.ndarray) and values.ndim == 2 and values.shape[1] == 1:  # from scale()
        return pd.Series(values[:, 0])
    return pd.Series(list(values) if np.ndim(values[:1]) > 1 else values)


def _labelled(codes: Any, attributes: Any) -> _Labelled:
    """haven's labels are a named vector, which rdata gives with its names as a coordinate."""
    named = attributes.get("labels")
    if named is None:
        return _Labelled(codes, {})
    names = next(iter(named.coords.values())).values
    return _Labelled(codes, dict(zip(named.values.tolist(), map(str, names), strict=True)))


_CONSTRUCTORS: dict[Any, Any] = {
    "data.frame": _frame,
    "haven_labelled": _labelled,
    "Date": lambda days, _: pd.to_datetime(_series(days), unit="D").array,
    "POSIXct": lambda seconds, _: pd.to_datetime(_series(seconds), unit="s").array,
}
