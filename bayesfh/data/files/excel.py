"""Workbooks, through calamine."""

import re
import zipfile
from pathlib import Path

import pandas as pd

from bayesfh.data.files.cell_types import type_columns
from bayesfh.data.files.cells import header_row, to_table
from bayesfh.data.files.request import ReadRequest, respelled, signature
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.runtime import limits

_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_ERROR_CELL = re.compile(rb'<c r="(\w+)"[^>]* t="e"')


def recognises(file: Path) -> bool:
    return signature(file) in (_ZIP, _OLD_OFFICE)


def read(file: Path, request: ReadRequest) -> pd.DataFrame:
    if zipfile.is_zipfile(file):
        _check_archive(file)
    with file.open("rb") as opened:
        sheets = pd.read_excel(
            opened, None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    name = _only_sheet(file, sheets, request.labels) if request.sheet is None else request.sheet
    check_choice("sheet", name, sheets)
    cells = sheets[name].set_axis(sheets[name].index + 1)  # messages quote the sheet's row numbers
    table = respelled(to_table(cells, file.name, request.labels), request.wanted)
    return type_columns(table, request.labels, request.decimal, point_is_usual=True)


def _check_archive(file: Path) -> None:
    """Refuse a workbook that expands too far, and warn of error cells, which read as empty."""
    errors = []
    with zipfile.ZipFile(file) as archive:
        limits.check_file_size(file.name, sum(member.file_size for member in archive.infolist()))
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                errors += [cell.decode() for cell in _ERROR_CELL.findall(archive.read(name))]
    if errors:
        warn(
            f"{file.name} has spreadsheet errors such as #DIV/0! in {listing(errors)}, which are "
            "read as missing."
        )


def _only_sheet(file: Path, sheets: dict[str, pd.DataFrame], labels: list[str]) -> str:
    """The one sheet that holds a column of labels, or else the one that holds anything."""
    filled = [name for name, cells in sheets.items() if len(cells)]
    with_labels = [name for name in filled if header_row(sheets[name], labels) is not None]
    candidates = with_labels or filled
    if len(candidates) != 1:
        raise BayesFHError(
            f"{file.name} has the sheets {listing(candidates or sheets)}. Choose one with "
            "bf.read(..., sheet=) or --sheet."
        )
    return candidates[0]
