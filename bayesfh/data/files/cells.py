"""From a sheet of raw cells to a table: where the header is, and what is only a note."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesfh.data.labels import PADDING, clean_name
from bayesfh.errors import BayesFHError, counted, listing, warn

FIELDS = "\0fields"
"""The column in which a text file's reader gives the number of cells that each row had."""

_TOP_ROWS = 60


def header_row(cells: pd.DataFrame, expected: Collection[str]) -> int | None:
    """The position of the first row near the top with an expected name beside another cell."""
    wanted = {clean_name(name).casefold() for name in expected}
    for position, row in enumerate(cells.head(_TOP_ROWS).itertuples(index=False)):
        texts = [cell for cell in row if isinstance(cell, str) and cell.strip()]
        if len(texts) > 1 and wanted & {clean_name(text).casefold() for text in texts}:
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
    if position is None:  # then it is the first row that is about as full as the fullest
        top = filled.head(_TOP_ROWS)
        position = int((top > 0.6 * top.max()).argmax())
    names = [clean_name(cell) for cell in cells.iloc[position]]
    body = cells.iloc[position + 1 :]

    notes = _closing_notes(body, filled, fields)
    if len(notes):
        body = body.drop(notes.index)
        warn(
            f"{name}: {counted(len(notes), 'line')} below the table read as a note: "
            f"{listing(notes.max(axis=1), 2)}."
        )
    if fields is not None:
        _check_widths(body, fields, names, name)
    kept = [i for i, text in enumerate(names) if text or (body.iloc[:, i] != "").any()]
    return body.iloc[:, kept].set_axis([names[i] or f"Unnamed: {i}" for i in kept], axis=1)


def _trimmed(column: pd.Series) -> pd.Series:
    if column.dtype == object:
        trimmed = column.map(lambda cell: cell.strip(PADDING) if isinstance(cell, str) else cell)
        return trimmed.astype(object)
    return column.str.strip(PADDING) if pd.api.types.is_string_dtype(column) else column


def _closing_notes(body: pd.DataFrame, filled: pd.Series, fields: pd.Series | None) -> pd.DataFrame:
    """Lone cells below the last full row, set off by a blank row or by the lack of separators."""
    full_rows = body.index[filled[body.index] > 1]
    if not len(full_rows):
        return body[:0]
    next_row = full_rows[-1] + 1
    below = body.loc[next_row:]
    after_a_blank = below.index > next_row + np.arange(len(below))
    if fields is None:
        return below[after_a_blank]
    return below[after_a_blank | (fields[below.index] == 1).to_numpy()]


def _check_widths(body: pd.DataFrame, fields: pd.Series, names: list[str], name: str) -> None:
    width = max(i for i, text in enumerate(names) if text) + 1
    too_short = fields[body.index] < width
    too_long = (body.iloc[:, width:] != "").any(axis=1)
    ragged = too_short | too_long
    if ragged.any():
        raise BayesFHError(
            f"{name}: the header has {width} columns, but {counted(ragged.sum(), 'row')} more or "
            f"fewer: rows {listing(body.index[ragged])}. Quote cells that hold the separator, and "
            "check that the file is complete; or name the separator with "
            "bf.read(..., separator=) or --separator."
        )
