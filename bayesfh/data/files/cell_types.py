"""From text cells to numbers, labels and missing values."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfh.choices import DecimalMark, values_of
from bayesfh.errors import check_choice

AMBIGUOUS = "bayesfh.ambiguous"
"""The key in a table's `attrs` that says, by column, why its numbers were left as text."""

_BLANK = {"", ".", "..", "...", "#n/a", "n/a", "<na>", "nan", "null", "#null!", "\\n"}
_MISSING_WORDS = {"na", "n.a.", "n.a", "none", "nil", "missing", "#nv"}
_MISSING_SIGNS = {"-", "--", "–", "—", "…", ":", "?"}
_NO_NUMBER = _BLANK | _MISSING_WORDS | _MISSING_SIGNS
_GROUPING = "[ '’\u00a0\u202f\u2009]"


def _pattern(point: str, group: str) -> str:
    """A number with this decimal mark, and perhaps this thousands mark."""
    marked = rf"[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}"  # Indian groups have two digits
    spaced = rf"[1-9]\d{{0,2}}({_GROUPING}\d{{3}})+"
    digits = rf"(\d+|{marked}|{spaced})({point}\d*)?|{point}\d+"
    return rf"[+-]?(({digits})([eE][+-]?\d+)?|[iI]nf)"


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


@dataclass
class _Column:
    """A column's cells, those of them that are text, and the decimal marks that they can have."""

    cells: pd.Series
    text: pd.Series
    marks: list[str]

    @classmethod
    def of(cls, cells: pd.Series, is_label: bool) -> "_Column":
        is_mixed = cells.dtype == object
        text = cells[_is_text(cells)].astype("str") if is_mixed else cells
        text = text[~text.str.lower().isin(_NO_NUMBER)].str.replace("−", "-")
        holds_dates = is_mixed and not cells.map(np.isscalar).all()
        if is_label or holds_dates or _is_code(text):
            return cls(cells, text, [])
        marks = [mark for mark, pattern in _PATTERNS.items() if text.str.fullmatch(pattern).all()]
        return cls(cells, text, marks)

    def numbers(self, mark: str) -> pd.Series:
        thousands_mark = "," if mark == "." else "."
        plain = self.text.str.replace(_GROUPING, "", regex=True).str.replace(thousands_mark, "")
        values = pd.Series(np.nan, index=self.cells.index)
        if self.cells.dtype == object:  # a spreadsheet's own numbers need no parsing
            own = self.cells[~_is_text(self.cells)]
            values[own.index] = own.astype(float)
        values[plain.index] = plain.str.replace(",", ".").astype(float)
        is_whole = (values.abs() < 2**53) & (values % 1 == 0)
        return values.astype(np.int64) if is_whole.all() else values


def _is_text(cells: pd.Series) -> pd.Series:
    return cells.map(lambda cell: isinstance(cell, str)).astype(bool)


def _is_code(text: pd.Series) -> bool:
    """Digits that a number would not keep: leading zeros, or more than a float holds."""
    return bool(text.str.fullmatch(r"0\d+|\d{16,}").any() and text.str.fullmatch(r"\d+").all())


def _as_labels(cells: pd.Series, is_label: bool) -> pd.Series:
    text = cells.astype("str")
    is_na = text == "NA"
    others = text[~is_na & ~text.str.lower().isin(_BLANK)]
    # "NA" is Namibia among two-letter codes, and can be a name among other names.
    among_codes = others.str.fullmatch("[A-Z]{2}").all()
    among_names = is_label and not others.str.fullmatch(r"[\d.]+").all()
    text = text.where(text.index.isin(others.index) | (is_na & (among_codes or among_names)))
    if is_label and text.notna().all() and text.str.fullmatch(r"(0|-?[1-9]\d{0,17})(\.0)?").all():
        return text.str.removesuffix(".0").astype(np.int64)
    return text


def type_columns(
    table: pd.DataFrame, labels: Collection[str], decimal: DecimalMark | None, point_is_usual: bool
) -> pd.DataFrame:
    """Give each column its type. One that reads in two ways stays text, with the reason in `attrs`.

    A column such as "1,234" follows the rest of the file. With no other evidence, "1.234" is taken
    to have a decimal point only where that is the norm: unless the separator is a semicolon.
    """
    check_choice("decimal", decimal, (None, *values_of(DecimalMark)))
    columns = [_Column.of(cells, name in labels) for name, cells in table.items()]
    evident = {column.marks[0] for column in columns if len(column.marks) == 1}
    typed = []
    ambiguous = {}
    for name, column in zip(table.columns, columns, strict=True):
        marks = [mark for mark in column.marks if decimal in (None, mark)]
        doubtful = column.text[column.text.str.contains("[.,]")] if len(marks) == 2 else None
        if doubtful is not None and len(doubtful):
            if len(evident) == 1:
                marks = list(evident)
            elif not point_is_usual or doubtful.str.contains(",").any():
                marks = []
                ambiguous[name] = (
                    f"Column {name!r} is ambiguous: {doubtful.iloc[0]!r} in row "
                    f"{doubtful.index[0]} could have a decimal mark or a thousands separator. "
                    'Name the decimal mark with bf.read(..., decimal=",") or decimal=".", or with '
                    "--decimal."
                )
        if marks:
            typed.append(column.numbers(marks[0]))
        else:
            typed.append(_as_labels(column.cells, name in labels))
    result = pd.concat(typed, axis=1).set_axis(table.columns, axis=1)
    result.attrs[AMBIGUOUS] = ambiguous
    return result


def looks_numeric(text: pd.Series) -> pd.Series:
    """Which cells are numbers under some convention, perhaps with a currency or percent sign."""
    any_number = "|".join(f"({pattern})" for pattern in _PATTERNS.values())
    return text.str.strip(" %$€£").str.fullmatch(any_number)
