"""From text cells to numbers, labels and missing values."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfh.errors import check_choice

AMBIGUOUS = "bayesfh.ambiguous"

_BLANK = {"", ".", "..", "...", "#n/a", "n/a", "<na>", "nan", "null", "#null!", "\\n"}
_NO_NUMBER = _BLANK | {"na", "n.a.", "n.a", "none", "nil", "missing", "-", "--", "–", "—", "…", ":", "?", "#nv"}
_GROUPING = "[ '’\u00a0\u202f\u2009]"


def _pattern(point: str, group: str) -> str:
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}}|[1-9]\d{{0,2}}({_GROUPING}\d{{3}})+)"
    return rf"[+-]?(({whole}({point}\d*)?|{point}\d+)([eE][+-]?\d+)?|[iI]nf)"


_PATTERNS = {".": _pattern(r"\.", ","), ",": _pattern(",", r"\.")}


@dataclass
class _Column:
    """The text cells of a column that could be numbers, and the decimal marks under which they are."""

    cells: pd.Series
    text: pd.Series
    marks: list[str]

    @classmethod
    def of(cls, cells: pd.Series) -> "_Column":
        text = cells[cells.map(type) == str].astype("str") if cells.dtype == object else cells  # noqa: E721
        text = text[~text.str.lower().isin(_NO_NUMBER)].str.replace("−", "-")
        marks = [mark for mark, pattern in _PATTERNS.items() if text.str.fullmatch(pattern).all()]
        return cls(cells, text, marks)

    def numbers(self, mark: str) -> pd.Series:
        plain = self.text.str.replace(_GROUPING, "", regex=True).str.replace("," if mark == "." else ".", "")
        values = pd.Series(np.nan, index=self.cells.index)
        if self.cells.dtype == object:  # a spreadsheet's own numbers need no parsing
            own = self.cells[self.cells.map(type) != str]  # noqa: E721
            values[own.index] = own.astype(float)
        values[plain.index] = plain.str.replace(",", ".").astype(float)
        whole = values.notna().all() and (values.abs() < 2**53).all() and (values % 1 == 0).all()
        return values.astype(np.int64) if whole else values


def _is_code(text: pd.Series) -> bool:
    """Digits that a number would not keep: leading zeros, or more than a float holds."""
    return bool(text.str.fullmatch(r"0\d+|\d{16,}").any() and text.str.fullmatch(r"\d+").all())


def _as_labels(cells: pd.Series, is_label: bool) -> pd.Series:
    text = cells.astype("str")
    others = text[(text != "NA") & ~text.str.lower().isin(_BLANK)]
    country_codes = others.str.fullmatch("[A-Z]{2}").all()
    na_is_text = country_codes or (is_label and not others.str.fullmatch(r"[\d.]+").all())
    text = text.where(text.index.isin(others.index) | ((text == "NA") & na_is_text))
    if is_label and text.notna().all() and text.str.fullmatch(r"(0|-?[1-9]\d{0,17})(\.0)?").all():
        return text.str.removesuffix(".0").astype(np.int64)
    return text


def type_columns(
    table: pd.DataFrame, labels: Collection[str], decimal: str | None, point_is_usual: bool
) -> pd.DataFrame:
    """Give each column its type. A column that could be read in two ways stays text, with the reason in `attrs`.

    A column such as "1,234" follows the rest of the file. With no other evidence, "1.234" is taken to have
    a decimal point only where that is the norm, that is, unless the separator is a semicolon.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    columns = [_Column.of(cells) for _, cells in table.items()]
    for name, column in zip(table.columns, columns, strict=True):
        holds_dates = column.cells.dtype == object and not column.cells.map(np.isscalar).all()
        if name in labels or holds_dates or _is_code(column.text):
            column.marks = []
    evidence = {decimal} if decimal else {column.marks[0] for column in columns if len(column.marks) == 1}
    typed, ambiguous = [], {}
    for name, column in zip(table.columns, columns, strict=True):
        marks = [mark for mark in column.marks if mark == decimal or decimal is None]
        if len(marks) == 2 and (doubtful := column.text[column.text.str.contains("[.,]")]).size:
            if len(evidence) == 1:
                marks = list(evidence)
            elif not point_is_usual or doubtful.str.contains(",").any():
                marks = []
                ambiguous[name] = (
                    f"Column {name!r} is ambiguous: {doubtful.iloc[0]!r} in row {doubtful.index[0]} could have a "
                    "decimal mark or a thousands separator. Name the decimal mark with "
                    'bf.read(..., decimal=",") or decimal=".", or with --decimal.'
                )
        typed.append(column.numbers(marks[0]) if marks else _as_labels(column.cells, name in labels))
    result = pd.concat(typed, axis=1).set_axis(table.columns, axis=1)
    result.attrs[AMBIGUOUS] = ambiguous
    return result


def looks_numeric(text: pd.Series) -> pd.Series:
    """Which cells of a text column are numbers under some convention, perhaps with a currency or percent sign."""
    return text.str.strip(" %$€£").str.fullmatch("|".join(f"({pattern})" for pattern in _PATTERNS.values()))
