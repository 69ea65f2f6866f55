"""Delimited text, such as CSV, as people save it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import batched, chain, zip_longest
from pathlib import Path

import pandas as pd

from bayesfh.data.files.cell_types import type_columns
from bayesfh.data.files.cells import FIELDS, to_table
from bayesfh.data.files.decoding import read_text
from bayesfh.data.files.request import ReadRequest
from bayesfh.errors import BayesFHError

_SEPARATORS = "\t;|,"
_LONGEST_CELL = 1 << 22
_QUOTED = re.compile(r'(?<![^\t;|, \r\n])"[^"]*+(?:""[^"]*+)*+(?:"|\Z)')
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?(?=[\r\n])')  # a first line that Excel understands


def recognises(file: Path) -> bool:
    return True


def read(file: Path, request: ReadRequest) -> pd.DataFrame:
    cells, separator = _read_cells(file, request.separator, request.encoding)
    return type_columns(to_table(cells, file.name, request), request, separator)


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
    if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
        raise BayesFHError(f"The separator must be one character, such as ';', not {separator!r}.")
    try:
        separator = separator or _likeliest_separator(text)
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
    """An empty line is added at the end. If it does not come back, a quote has swallowed it."""
    csv.field_size_limit(max(csv.field_size_limit(), _LONGEST_CELL))
    lines = chain(io.StringIO(text, newline=""), [""])
    last = None
    for row in csv.reader(lines, delimiter=separator, skipinitialspace=True):
        if last is not None:
            yield last
        last = row
    if last:
        raise csv.Error("the last cell does not end")


def _as_frame(rows: Sequence[list[str]]) -> pd.DataFrame:
    columns = dict(enumerate(zip_longest(*rows, fillvalue="")))
    cells = pd.DataFrame(columns, range(len(rows)), dtype="str")
    cells[FIELDS] = [len(row) for row in rows]
    return cells


def _likeliest_separator(text: str) -> str:
    """The one that most rows hold equally often outside quotes; a space if there is none."""
    lines = re.split(r"\r\n?|\n", _QUOTED.sub("q", text[:_LONGEST_CELL]), maxsplit=200)[:200]

    def agreement(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else " "
