"""Cells such as #DIV/0! in .ods, .xls and .xlsb files, which python-calamine gives as empty."""

import zipfile
from pathlib import Path
from string import ascii_uppercase
from typing import IO
from xml.etree import ElementTree

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_CELLS = (f"{_TABLE}table-cell", f"{_TABLE}covered-table-cell")
_ERROR_TEXTS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "Err:")


def error_cells(file: Path, sheet: str) -> list[str]:
    """Their names, such as "B6"."""
    if zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            if "content.xml" in archive.namelist():
                with archive.open("content.xml") as content:
                    return _of_open_document(content, sheet)
    return _of_binary_workbook(file, sheet)


def _cell_name(row: int, column: int) -> str:
    """Both count from 0."""
    letters = ""
    while column >= 0:
        letters = ascii_uppercase[column % 26] + letters
        column = column // 26 - 1
    return f"{letters}{row + 1}"


def _of_open_document(content: IO[bytes], sheet: str) -> list[str]:
    """Rows and cells that are alike are written once, with their number."""
    names: list[str] = []
    row = 0
    for _, element in ElementTree.iterparse(content):
        if element.tag == f"{_TABLE}table":
            if element.get(f"{_TABLE}name") == sheet:
                return names
            names, row = [], 0
        elif element.tag == f"{_TABLE}table-row":
            column = 0
            for cell in (child for child in element if child.tag in _CELLS):
                text = "".join(cell.itertext())
                is_failed_formula = cell.get(f"{_TABLE}formula") and text.startswith(_ERROR_TEXTS)
                if cell.get(_CALC_TYPE) == "error" or is_failed_formula:
                    names.append(_cell_name(row, column))
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()
    return []


def _of_binary_workbook(file: Path, sheet: str) -> list[str]:
    """fastexcel lists the cells that it cannot give as text. It leaves out empty first columns."""
    import fastexcel

    book = fastexcel.read_excel(file.read_bytes())
    cells = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
    _, failures = cells.to_arrow_with_errors()
    first_column = min((about.absolute_index for about in cells.selected_columns), default=0)
    places = (
        [cell.position for cell in failures.errors if "Error(" in cell.detail] if failures else []
    )
    return [_cell_name(row, first_column + column) for row, column in sorted(places)]
