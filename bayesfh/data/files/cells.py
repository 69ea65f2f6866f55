"""From a sheet of raw cells to a table: where the header is, and what is only a note."""

from collections.abc import Collection

import pandas as pd

from bayesfh.data.files.furniture import closing_notes, is_subheading
from bayesfh.data.files.request import ReadRequest, respelled
from bayesfh.data.labels import PADDING, clean_name
from bayesfh.errors import BayesFHError, counted, listing, warn

FIELDS = "\0fields"
"""The column in which a text file's reader gives the number of cells that each row had."""

_TOP_ROWS = 60
_MOST_SUBHEADINGS = 3


def header_row(cells: pd.DataFrame, expected: Collection[str]) -> int | None:
    """The position of the first row near the top with an expected name beside another cell."""
    wanted = {clean_name(name).casefold() for name in expected}
    for position, row in enumerate(cells.head(_TOP_ROWS).itertuples(index=False)):
        texts = [cell for cell in row if isinstance(cell, str) and cell.strip()]
        if len(texts) > 1 and wanted & {clean_name(text).casefold() for text in texts}:
            return position
    return None


def to_table(cells: pd.DataFrame, name: str, request: ReadRequest) -> pd.DataFrame:
    """Drop whatever stands around the data, and name the columns."""
    cells = cells.drop(index=request.skipped(cells.index))
    fields = cells.pop(FIELDS) if FIELDS in cells else None
    cells = pd.DataFrame({key: _trimmed(column) for key, column in cells.items()}).fillna("")
    filled = (cells != "").sum(axis=1)
    cells, filled = cells[filled > 0], filled[filled > 0]
    if len(cells) < 2:
        raise BayesFHError(f"{name} holds no rows under a header. Check the file.")

    position = header_row(cells, request.labels)
    if position is None:  # then it is the first row that is about as full as the fullest
        top = filled.head(_TOP_ROWS)
        position = int((top > 0.6 * top.max()).argmax())
    names = [clean_name(cell) for cell in cells.iloc[position]]
    body = cells.iloc[position + 1 :]

    for _ in range(_MOST_SUBHEADINGS):
        if body.empty or not is_subheading(body):
            break
        shown = [cell for cell in body.iloc[0] if cell != ""]
        warn(f"{name}: row {body.index[0]} is read as part of the header: {listing(shown, 4)}.")
        body = body.iloc[1:]
    if body.empty:
        raise BayesFHError(f"{name} holds no rows under a header. Check the file.")
    notes = closing_notes(body, fields)
    if len(notes):
        body = body.drop(notes.index)
        warn(
            f"{name}: {counted(len(notes), 'line')} below the table read as a note: "
            f"{listing(notes.astype('str').max(axis=1), 2)}."
        )
    if fields is not None:
        _check_widths(body, fields, names, name)
    kept = [i for i, text in enumerate(names) if text or (body.iloc[:, i] != "").any()]
    table = body.iloc[:, kept].set_axis([names[i] or f"Unnamed: {i}" for i in kept], axis=1)
    return respelled(table, request.wanted)


def _trimmed(column: pd.Series) -> pd.Series:
    if column.dtype == object:
        trimmed = column.map(lambda cell: cell.strip(PADDING) if isinstance(cell, str) else cell)
        return trimmed.astype(object)
    return column.str.strip(PADDING) if pd.api.types.is_string_dtype(column) else column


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
            "bf.read(..., separator=), or leave rows out with skip=."
        )
