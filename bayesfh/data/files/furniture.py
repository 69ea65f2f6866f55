"""Rows of a published table that are not data: descriptions, column numbers and closing notes."""

import re

import numpy as np
import pandas as pd

from bayesfh.data.files.marks import NO_NUMBER
from bayesfh.data.files.number_text import looks_numeric

_SAMPLE_ROWS = 200
_NOTE = re.compile(
    r"(?i)(sources?|notes?|footnotes?|quellen?|fuentes?|fontes?|notas?|bron|källa)\b\s*[:.\d]"
    r"|[*†‡©¹²³]|\(?\d{1,2}[).] \w+ \w|[^:]{2,30}: \w+ \w|(\S+ ){7}"
)


def is_subheading(body: pd.DataFrame) -> bool:
    """Whether the first row describes or numbers the columns."""
    text = body.head(_SAMPLE_ROWS).astype("str")
    first, rest = text.iloc[0], text.iloc[1:]
    is_rule = first.str.fullmatch(r"[-–—=_]*").all()  # or dashes for no unit
    return len(rest) > 2 and (is_rule or _describes(first, rest) or _numbers_columns(first, rest))


def _is_numeric(column: pd.Series) -> bool:
    filled = column[~column.str.lower().isin(NO_NUMBER)]
    return len(filled) > 0 and looks_numeric(filled).mean() > 0.7


def _describes(first: pd.Series, rest: pd.DataFrame) -> bool:
    """It has words or units over the columns of numbers, and no number. They do not come again."""
    numeric = [key for key, column in rest.items() if _is_numeric(column)]
    over_numbers = first[numeric]
    over_numbers = over_numbers[~over_numbers.str.lower().isin(NO_NUMBER)]
    if over_numbers.empty or looks_numeric(over_numbers).any():
        return False
    are_words = over_numbers.str.contains(r"[^\W\d]{3}|[%$€£]|[^\x00-\x7f]{2}")
    come_again = any(rest[key].eq(cell).any() for key, cell in over_numbers.items())
    # One word beside an area's label, or the same word throughout, is more likely "suppressed".
    differ = over_numbers.nunique() > 1 or first.iloc[0] == ""
    return bool((are_words.any() or first.iloc[0] == "") and differ and not come_again)


def _numbers_columns(first: pd.Series, rest: pd.DataFrame) -> bool:
    """Such as 1, 2, 3, 4, or (1), (2), (3), or A, B, 1, 2."""
    filled = first[first != ""]
    cells = list(filled.str.strip("()[]").str.removesuffix(".0"))
    while cells and re.fullmatch(r"[A-CА-Вa-c]", cells[0]):
        cells.pop(0)
    counts = [[str(start + step) for step in range(len(cells))] for start in (0, 1)]
    if len(cells) < 3 or cells not in counts:
        return False
    labels = rest.iloc[:, 0]
    could_be_data = labels.str.fullmatch(r"\d+").all() and first.iloc[0] not in set(labels)
    return len(cells) > 5 or not could_be_data or not first.iloc[0].isdigit()


def closing_notes(body: pd.DataFrame, fields: pd.Series | None) -> pd.DataFrame:
    """The rows at the end, from the first that is set off by a blank row or reads as a note.

    `fields` has the number of cells in each row of a text file. A row with one has no separator.
    """
    filled = (body != "").sum(axis=1)
    tail = body.tail(_SAMPLE_ROWS).astype("str")
    has_number = (
        tail.iloc[:, 1:].apply(looks_numeric).any(axis=1).reindex(body.index, fill_value=True)
    )
    is_legend = (filled == 2) & ~has_number & (body.shape[1] > 3)  # a flag and its meaning
    data_rows = body.index[(filled > 1) & ~is_legend]
    if not len(data_rows):
        return body[:0]
    below = body.loc[data_rows[-1] + 1 :]
    starts = np.array(below.index > data_rows[-1] + 1 + np.arange(len(below)))
    for position, (row, cells) in enumerate(below.iterrows()):
        lacks_separators = fields is not None and fields[row] == 1
        text = " ".join(str(cell) for cell in cells if cell != "")
        starts[position] |= lacks_separators or (filled[row] == 1 and bool(_NOTE.match(text)))
    return below[np.maximum.accumulate(starts)]
