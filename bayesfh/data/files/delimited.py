"""Delimited text, such as CSV, as people save it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import batched, islice, zip_longest
from pathlib import Path

import pandas as pd

from bayesfh.data.files.cell_types import type_columns
from bayesfh.data.files.cells import FIELDS, to_table
from bayesfh.data.files.decoding import read_text
from bayesfh.data.files.request import ReadRequest, respelled
from bayesfh.errors import BayesFHError

_SEPARATORS = "\t;|,"
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?(?=[\r\n])')  # a first line that Excel understands


def recognises(file: Path) -> bool:
    return True


def read(file: Path, request: ReadRequest) -> pd.DataFrame:
    cells, separator = _read_cells(file, request.separator, request.encoding)
    table = respelled(to_table(cells, file.name, request.labels), request.wanted)
    return type_columns(table, request.labels, request.decimal, point_is_usual=separator != ";")


def _read_cells(
    path: Path, separator: str | None, encoding: str | None
) -> tuple[pd.DataFrame, str]:
    """Every cell as text by row number, with each row's width under `FIELDS`; and the separator."""
    text = read_text(path, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text[:10_000]:
        raise BayesFHError(
            f"{path.name} is not a table in a known format. Save it as CSV, Excel or Parquet."
        )
    if declared := _DECLARED_SEPARATOR.match(text):
        separator = separator or declared[1]
        text = text[declared.end() :]
    if separator == "\\t":  # as a shell passes it
        separator = "\t"
    if separator is not None and len(separator) != 1:
        raise BayesFHError(f"The separator must be one character, not {separator!r}.")
    try:
        separator = separator or _likeliest_separator(text[:100_000])
        parts = [_as_frame(rows) for rows in batched(_rows(text, separator), 100_000)]
    except csv.Error as error:
        raise BayesFHError(
            f"{path.name} cannot be read as CSV ({error}). Look for an unclosed quote."
        ) from error
    if not parts:
        raise BayesFHError(f"{path.name} is empty. Check the path, and save the table again.")
    cells = pd.concat(parts, ignore_index=True)
    return cells.set_axis(cells.index + 1), separator


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)


def _as_frame(rows: Sequence[list[str]]) -> pd.DataFrame:
    columns = dict(enumerate(zip_longest(*rows, fillvalue="")))
    cells = pd.DataFrame(columns, range(len(rows)), dtype="str")
    cells[FIELDS] = [len(row) for row in rows]
    return cells


def _likeliest_separator(head: str) -> str:
    """The one under which most rows have the same number of cells; a space if there is none."""

    def agreement(separator: str) -> int:
        widths = Counter(len(row) for row in islice(_rows(head, separator), 200) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else " "
