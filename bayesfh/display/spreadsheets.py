"""CSV and Excel output, in which users' text stays text."""

import csv
import io
import re
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.display.rounding import USUAL_DECIMALS, decimals_by_column
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.writing import PathLike, atomic_file

_EXCEL_ROWS = 1_048_575
_WIDEST_COLUMN = 80
_NOT_IN_A_TAB = re.compile(r"[\[\]:*?/\\]")
_LINE_BREAKS = "\r\v\f\x1c-\x1e\x85\u2028\u2029"
_RISKY_START = re.compile(r"[\t\r\n]|[\s\x00-\x1f\u200b-\u200f\ufeff]*[=+\-@'＝＋－＠]")


def _guarded(cell: Any) -> Any:
    """Text that a spreadsheet could take for a formula gets an apostrophe in front."""
    if not isinstance(cell, str):
        return cell
    return f"'{cell}" if _RISKY_START.match(cell) else cell


def _needs_quotes(table: pd.DataFrame, pattern: str) -> bool:
    texts = (column for _, column in table.items() if column.dtype.kind not in "iufb")
    return any(column.astype("str").str.contains(pattern).any() for column in texts)


def write_csv(table: pd.DataFrame, path: Any, spreadsheet_safe: bool) -> None:
    """Write to a path, or to an open text file."""
    if spreadsheet_safe:
        table = table.apply(
            lambda column: column if column.dtype.kind in "iufb" else column.map(_guarded)
        )
    # Python quotes only for commas and line feeds, but other programs split at more than those.
    splitters = _LINE_BREAKS + (";\t" if spreadsheet_safe else "")
    quoting = csv.QUOTE_NONNUMERIC if _needs_quotes(table, f"[{splitters}]") else csv.QUOTE_MINIMAL
    if hasattr(path, "write"):
        table.to_csv(path, index=False, quoting=quoting, lineterminator="\n")
        return
    encoding = "utf-8-sig" if spreadsheet_safe else "utf-8"
    with atomic_file(path) as draft, TemporaryDirectory(prefix="bayesfh-") as folder:
        # pandas chooses the compression, and names what an archive holds, by the file's own name.
        named = Path(folder, Path(path).name)
        table.to_csv(named, index=False, quoting=quoting, encoding=encoding)
        shutil.copyfile(named, draft)


@dataclass(frozen=True)
class Sheet:
    """A table; and by column, any other header and any cells' formats in Excel's notation."""

    table: pd.DataFrame
    headers: Mapping[str, str] = field(default_factory=dict)
    formats: Mapping[str, Sequence[str | None]] = field(default_factory=dict)


def write_workbook(given: Mapping[str, pd.DataFrame | Sheet], path: PathLike) -> None:
    """Cells hold every digit, and show those that mean something. Headers stay put, and filter."""
    import xlsxwriter

    sheets = {
        name: item if isinstance(item, Sheet) else Sheet(item) for name, item in given.items()
    }
    if (rows := max(len(item.table) for item in sheets.values())) > _EXCEL_ROWS:
        raise BayesFHError(f"{rows:,} rows do not fit in an Excel sheet. Use to_csv.")
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True, "bottom": 1})
        wrapped = book.add_format({"text_wrap": True, "valign": "top"})
        style_of = cache(lambda code: code and book.add_format({"num_format": code}))
        for name, described in sheets.items():
            sheet, table = book.add_worksheet(_NOT_IN_A_TAB.sub(" ", name)[:31]), described.table
            sheet.freeze_panes(1, int(table.columns[0] == "area"))
            sheet.repeat_rows(0)
            sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
            decimals = decimals_by_column(table)
            for position, (header, values) in enumerate(table.items()):
                title = described.headers.get(header, header)
                longest = _longest_text(title, values)
                style = wrapped if longest > _WIDEST_COLUMN else None
                sheet.set_column(position, position, min(longest, _WIDEST_COLUMN) + 2, style)
                sheet.write_string(0, position, str(title), bold)
                codes = described.formats.get(header)
                if codes is None:
                    codes = _number_formats(header, values, decimals.get(header))
                for row, (cell, code) in enumerate(zip(values, codes, strict=True), start=1):
                    _write_cell(sheet, row, position, cell, style_of(code))
    with atomic_file(path) as draft:
        draft.write_bytes(content.getvalue())


def _number_formats(header: Any, values: pd.Series, decimals: Array | None) -> list[str | None]:
    """Each cell's format in Excel's notation. Labels get none, so that 2024 is not 2,024."""
    if header in ("area", "time") or values.dtype.kind not in "iuf":
        return [None] * len(values)
    if header == "cv":
        return ["0.0%"] * len(values)
    sizes = np.abs(values.to_numpy(float))
    sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1e3)
    four_digits = 3 - np.floor(np.log10(sizes))
    if values.dtype.kind != "f" or header in USUAL_DECIMALS:
        decimals = np.full(len(values), USUAL_DECIMALS.get(header, 0))
    places = (
        four_digits if decimals is None else np.where(np.isnan(decimals), four_digits, decimals)
    )
    return [number_format(int(count), size) for count, size in zip(places, sizes, strict=True)]


def number_format(places: int, size: float) -> str:
    if places > 7 or size >= 1e12:
        return "0.000E+00"
    return "#,##0" + ("." + "0" * places if places > 0 else "")


def _longest_text(header: Any, values: pd.Series) -> int:
    with_arrow = len(str(header)) + 2  # the filter's
    if values.dtype.kind in "iufb":
        return max(with_arrow, 8 if values.dtype.kind == "b" else 15)
    return max([with_arrow, *(len(str(cell)) for cell in values)])


def _write_cell(sheet: Any, row: int, column: int, cell: Any, number_style: Any) -> None:
    if pd.isna(cell):
        return
    is_finite_float = isinstance(cell, float) and np.isfinite(cell)
    # Excel keeps 15 digits, so a longer code must go in as text.
    is_short_integer = isinstance(cell, int | np.integer) and abs(int(cell)) < 1e15
    if isinstance(cell, bool | np.bool_):
        sheet.write_boolean(row, column, bool(cell))
    elif is_finite_float or is_short_integer:
        sheet.write_number(row, column, cell, number_style)
    else:
        sheet.write_string(row, column, str(cell))
