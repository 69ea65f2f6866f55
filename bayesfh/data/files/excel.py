"""Workbooks, through calamine."""

from pathlib import Path
from string import ascii_uppercase, digits

import numpy as np
import pandas as pd

from bayesfh.data.files import workbook_parts
from bayesfh.data.files.cell_types import type_columns
from bayesfh.data.files.cells import header_row, to_table
from bayesfh.data.files.error_cells import error_cells
from bayesfh.data.files.request import ReadRequest, signature
from bayesfh.errors import BayesFHError, check_choice, listing, warn

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_UNCALCULATED = "=uncalculated"


def recognises(file: Path) -> bool:
    return signature(file) in (_ZIP, _OLD_OFFICE)


def read(file: Path, request: ReadRequest) -> pd.DataFrame:
    faults_by_sheet = workbook_parts.inspect(file)
    with file.open("rb") as opened:
        sheets = pd.read_excel(
            opened, None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    name = _only_sheet(file, sheets, request.labels) if request.sheet is None else request.sheet
    check_choice("sheet", name, sheets)
    faults = faults_by_sheet.get(name) or workbook_parts.SheetFaults(error_cells(file, name), [])
    if faults.errors:
        warn(
            f"{file.name} has spreadsheet errors such as #DIV/0! in {listing(faults.errors)}, "
            "which are read as missing."
        )
    cells = sheets[name].set_axis(sheets[name].index + 1)  # messages quote the sheet's row numbers
    table = to_table(_with_uncalculated(cells, faults.uncalculated), file.name, request)
    is_uncalculated = table == _UNCALCULATED
    for column, marks in is_uncalculated.items():
        if marks.any() and request.uses(column):
            raise BayesFHError(
                f"{file.name} has formulas with no stored value in column {column!r}, rows "
                f"{listing(table.index[marks])}. Open it in a spreadsheet program and save it."
            )
    return type_columns(table, request, separator=None)


def _with_uncalculated(cells: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Those cells get a text of their own, so that they are neither empty nor numbers."""
    if not names:
        return cells
    rows = [int(name.lstrip(ascii_uppercase)) for name in names]
    columns = [workbook_parts.column_position(name.rstrip(digits)) for name in names]
    height, width = max(len(cells), *rows), max(cells.shape[1] - 1, *columns) + 1
    values = (
        cells.reindex(range(1, height + 1)).reindex(columns=range(width)).to_numpy(object, True)
    )
    values[np.array(rows) - 1, columns] = _UNCALCULATED
    return pd.DataFrame(values, range(1, height + 1), dtype=object).fillna("")


def _only_sheet(file: Path, sheets: dict[str, pd.DataFrame], labels: list[str]) -> str:
    """The one sheet that holds a column of labels, or else the one that holds anything."""
    filled = [name for name, cells in sheets.items() if len(cells)]
    with_labels = [name for name in filled if header_row(sheets[name], labels) is not None]
    candidates = with_labels or filled
    if len(candidates) != 1:
        raise BayesFHError(
            f"{file.name} has the sheets {listing(candidates or sheets)}. Choose one with "
            "bf.read(..., sheet=)."
        )
    return candidates[0]
