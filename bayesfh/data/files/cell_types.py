"""From text cells to numbers, labels and missing values."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesfh.data.files.marks import BLANKS, NO_NUMBER, note_marks, without_marks
from bayesfh.data.files.number_text import parse_numbers, possible_marks
from bayesfh.data.files.request import ReadRequest
from bayesfh.errors import listing, warn

AMBIGUOUS = "bayesfh.ambiguous"
"""The key in a table's `attrs` that says, by column, why its numbers were left as text."""

_NAME_THE_MARK = 'Name the decimal mark with bf.read(..., decimal=",") or decimal=".".'
_OTHER_MARK = {".": ",", ",": "."}


@dataclass
class _Column:
    """A column's cells, those of them that are text, and the decimal marks that they can have."""

    name: str
    cells: pd.Series
    text: pd.Series
    marks: list[str]
    marked: list[tuple[pd.Series, str]] = field(default_factory=list)

    @classmethod
    def of(cls, name: str, cells: pd.Series, is_label: bool) -> "_Column":
        is_mixed = cells.dtype == object
        text = cells[_is_text(cells)].astype("str") if is_mixed else cells
        text = text[~text.str.lower().isin(NO_NUMBER)].str.replace("−", "-")
        if is_label or _holds_dates(cells) or _is_code(text):
            return cls(name, cells, text, [])
        if marks := possible_marks(text):
            return cls(name, cells, text, marks)
        has_own_numbers = is_mixed and not _is_text(cells).all()
        bare, marked = without_marks(text, has_own_numbers)
        marks = possible_marks(bare) if marked else []
        # A bottom code is the lowest value. Any other closing minus may be an accountant's sign.
        has_minus = text[bare.index].str.endswith("-")
        if marks and has_minus.any():
            values = parse_numbers(bare, marks[0])
            marks = marks if values[has_minus].max() <= values.min() else []
        return cls(name, cells, bare, marks, marked)

    @property
    def punctuated(self) -> pd.Series:
        return self.text[self.text.str.contains("[.,]")]

    @property
    def looks_like_counts(self) -> bool:
        """Such as 985, 1.234 and 12.450. As decimals, 985 would be odd, and so would the last 0."""
        punctuated = self.punctuated
        whole = parse_numbers(self.text.drop(punctuated.index), ".").abs()
        if not (whole > 0).any():
            return False
        largest = parse_numbers(punctuated.str.replace(",", "."), ".").abs().max()
        return bool(punctuated.str.endswith("0").any() or whole.max() > 3 * largest)

    def numbers(self, mark: str) -> pd.Series:
        values = pd.Series(np.nan, index=self.cells.index)
        if self.cells.dtype == object:  # a spreadsheet's own numbers need no parsing
            stored_cells = self.cells[~_is_text(self.cells)]
            values[stored_cells.index] = stored_cells.astype(float)
        values[self.text.index] = parse_numbers(self.text, mark)
        is_whole = (values.abs() < 2**53) & (values % 1 == 0)
        return values.astype(np.int64) if is_whole.all() else values


def _is_text(cells: pd.Series) -> pd.Series:
    return cells.map(lambda cell: isinstance(cell, str)).astype(bool)


def _holds_dates(cells: pd.Series) -> bool:
    return cells.dtype == object and not cells.map(np.isscalar).all()


def _is_code(text: pd.Series) -> bool:
    """Digits that a number would not keep: leading zeros, or more than a float holds."""
    return bool(text.str.fullmatch(r"0\d+|\d{16,}").any() and text.str.fullmatch(r"\d+").all())


def _names_like_marks(others: pd.Series, is_label: bool) -> set[str]:
    """The spellings that are names among these, as Nan is a province and NA is Namibia."""
    if others.str.fullmatch(r"[\d.]+").all():
        return {"NA"} if others.empty else set()
    names = {"Nan", "Null"}
    if is_label or others.str.fullmatch("[A-Z]{2}").all():
        names.add("NA")
    if is_label and others.str.isupper().all():
        names.add("NAN")
    if is_label and others.str.islower().all():
        names.add("nan")
    return names


def _as_labels(cells: pd.Series, is_label: bool) -> pd.Series:
    if not is_label and pd.api.types.infer_dtype(cells[cells != ""]) in ("datetime", "date"):
        return pd.to_datetime(cells.mask(cells == ""))
    text = cells.astype("str")
    could_be_missing = (text == "NA") | text.str.lower().isin(BLANKS)
    names = _names_like_marks(text[~could_be_missing], is_label)
    text = text.where(~could_be_missing | text.isin(names))
    if is_label and text.notna().all() and text.str.fullmatch(r"(0|-?[1-9]\d{0,17})(\.0)?").all():
        return text.str.removesuffix(".0").astype(np.int64)
    return text


def type_columns(table: pd.DataFrame, request: ReadRequest, separator: str | None) -> pd.DataFrame:
    """Give each column its type. One that reads in two ways stays text, with the reason in `attrs`.

    A workbook has no `separator`.
    """
    if request.missing_marks:
        table = table.mask(table.isin(request.missing_marks), "")
    columns = [_Column.of(name, cells, name in request.labels) for name, cells in table.items()]
    evident = _evident_mark(columns, request)
    typed = []
    ambiguous = {}
    for column in columns:
        name, is_used = column.name, request.uses(column.name)
        marks = [mark for mark in column.marks if request.decimal in (None, mark)]
        if len(marks) == 2 and len(doubtful := column.punctuated):
            marks = _settled(column, evident, separator, is_used)
            if not marks:
                ambiguous[name] = f"{_doubt(name, doubtful)} {_NAME_THE_MARK}"
        if marks and is_used:
            for cells, outcome in column.marked:
                note_marks(name, cells, outcome)
        if name in request.labels and _holds_dates(column.cells):
            dates = column.cells[~column.cells.map(np.isscalar)]
            warn(
                f"Column {name!r} has dates in rows {listing(dates.index)}. A spreadsheet makes "
                "those of labels such as 1-2. If so, format the column as text and type them again."
            )
        is_label = name in request.labels
        typed.append(column.numbers(marks[0]) if marks else _as_labels(column.cells, is_label))
    result = pd.concat(typed, axis=1).set_axis(table.columns, axis=1)
    result.attrs[AMBIGUOUS] = ambiguous
    return result


def _evident_mark(columns: list[_Column], request: ReadRequest) -> str | None:
    """The decimal mark that other columns show. A table's or a note's number shows nothing."""
    marks = {
        column.marks[0]
        for column in columns
        if len(column.marks) == 1
        and (
            column.name in request.wanted
            or column.punctuated.nunique() >= min(3, len(column.cells))
        )
    }
    return marks.pop() if len(marks) == 1 else None


def _doubt(name: str, doubtful: pd.Series) -> str:
    return (
        f"Column {name!r} is ambiguous: {doubtful.iloc[0]!r} in row {doubtful.index[0]} could have "
        "a decimal mark or a thousands separator."
    )


def _settled(
    column: _Column, evident: str | None, separator: str | None, is_used: bool
) -> list[str]:
    """The decimal mark of a column such as "1,234", or none if nothing settles it."""
    doubtful = column.punctuated
    signs = [sign for sign in _OTHER_MARK if doubtful.str.contains(sign, regex=False).any()]
    if len(signs) > 1:
        return [evident] if evident else []
    if evident == _OTHER_MARK[signs[0]]:  # then its sign marks thousands
        return [evident]
    if column.looks_like_counts:
        return []
    if evident:
        return [evident]
    if signs == [","] or separator == ";":
        return []
    if separator != "," and is_used:
        warn(f"{_doubt(column.name, doubtful)} It is read as a decimal mark. {_NAME_THE_MARK}")
    return ["."]
