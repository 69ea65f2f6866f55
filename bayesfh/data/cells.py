"""From a sheet of raw cells to a table: where the header is, and what is only a note."""

import unicodedata
from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesfh.data.delimited import FIELDS
from bayesfh.errors import BayesFHError, counted, listing, warn

_PADDING = " \t\r\n\u00a0\u202f\u2009\u200b\ufeff\u3000"


def clean_name(name: object) -> str:
    return unicodedata.normalize("NFC", str(name)).strip(_PADDING)


def _trimmed(column: pd.Series) -> pd.Series:
    if column.dtype == object:
        return column.map(lambda cell: cell.strip(_PADDING) if isinstance(cell, str) else cell).astype(object)
    return column.str.strip(_PADDING) if pd.api.types.is_string_dtype(column) else column


def header_row(cells: pd.DataFrame, expected: Collection[str]) -> int | None:
    """The position of the first row near the top that holds one of the expected names beside another cell."""
    wanted = {clean_name(name).casefold() for name in expected}
    for position, row in enumerate(cells.head(60).itertuples(index=False)):
        names = [clean_name(cell).casefold() for cell in row if isinstance(cell, str) and cell.strip()]
        if len(names) > 1 and wanted & set(names):
            return position
    return None


def to_table(cells: pd.DataFrame, name: str, expected: Collection[str]) -> pd.DataFrame:
    """Drop titles, empty rows and columns and closing notes, and name the columns."""
    fields = cells.pop(FIELDS) if FIELDS in cells else None
    cells = pd.DataFrame({key: _trimmed(column) for key, column in cells.items()}).fillna("")
    filled = (cells != "").sum(axis=1)
    cells, filled = cells[filled > 0], filled[filled > 0]
    if len(cells) < 2:
        raise BayesFHError(f"{name} holds no rows under a header. Check the file.")
    position = header_row(cells, expected)
    if position is None:
        position = int((filled.head(60) > 0.6 * filled.head(60).max()).argmax())
    header, body = cells.iloc[position], cells.iloc[position + 1 :]

    # A note is one cell, below the last full row, and set off by a blank row or by the lack of separators.
    full = body.index[filled[body.index] > 1]
    below = body.loc[full[-1] + 1 :] if len(full) else body[:0]
    apart = below.index - np.arange(len(below)) > (full[-1] + 1 if len(full) else 0)
    notes = below[apart if fields is None else apart | (fields[below.index] == 1).to_numpy()]
    if len(notes):
        body = body.drop(notes.index)
        warn(f"{name}: {counted(len(notes), 'line')} below the table read as a note: {listing(notes.max(axis=1), 2)}.")

    names = [clean_name(cell) for cell in header]
    if fields is not None:
        _check_widths(body, fields, names, name)
    kept = [i for i, text in enumerate(names) if text or (body.iloc[:, i] != "").any()]
    return body.iloc[:, kept].set_axis([names[i] or f"Unnamed: {i}" for i in kept], axis=1)


def _check_widths(body: pd.DataFrame, fields: pd.Series, names: list[str], name: str) -> None:
    width = max(i for i, text in enumerate(names) if text) + 1
    ragged = (fields[body.index] < width) | (body.iloc[:, width:] != "").any(axis=1)
    if ragged.any():
        raise BayesFHError(
            f"{name}: the header has {width} columns, but {counted(ragged.sum(), 'row')} more or fewer: rows "
            f"{listing(body.index[ragged])}. Quote cells that hold the separator, and check that the file is "
            "complete; or name the separator with bf.read(..., separator=) or --separator."
        )
