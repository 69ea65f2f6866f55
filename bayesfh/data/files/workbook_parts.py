"""What an .xlsx file's own XML says, and calamine does not."""

import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

from bayesfh.runtime import limits

_ERROR = re.compile(rb'<(?:\w+:)?c r="(\w+)"[^>]* t="e"')
_FORMULA = re.compile(
    rb'<(?:\w+:)?c r="(\w+)"([^>]*)><(?:\w+:)?f\b[^>]*?(?:/>|>[^<]*</[^>]*>)'
    rb"(?:<(?:\w+:)?v>([^<]*))?"
)
_FILLED = re.compile(rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*(?<!/)>')
_CELL_BYTES = 32


class SheetFaults(NamedTuple):
    """Cells by their names, such as "B6": errors, and formulas that were never calculated."""

    errors: list[str]
    uncalculated: list[str]


def column_position(letters: str) -> int:
    """From 0, for "A"."""
    return sum((ord(letter) - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1


def inspect(file: Path) -> dict[str, SheetFaults]:
    """By sheet. It refuses a workbook that would expand too far, as one stray far cell makes it."""
    if not zipfile.is_zipfile(file):
        return {}
    with zipfile.ZipFile(file) as archive:
        limits.check_file_size(file.name, sum(member.file_size for member in archive.infolist()))
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        book = archive.read("xl/workbook.xml")
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        findings = {}
        for sheet in ElementTree.fromstring(book).iterfind("{*}sheets/{*}sheet"):
            link = next(value for key, value in sheet.attrib.items() if key.endswith("}id"))
            content = archive.read(str(PurePosixPath("/xl", targets[link])).lstrip("/"))
            _check_extent(content, f"{file.name}'s sheet {sheet.attrib['name']!r}")
            errors = [cell.decode() for cell in _ERROR.findall(content)]
            findings[sheet.attrib["name"]] = SheetFaults(errors, _uncalculated(content, book))
    return findings


def _check_extent(content: bytes, name: str) -> None:
    letters, last_row = {b"A"}, b"1"
    for cell in _FILLED.finditer(content):
        letters.add(cell[1])
        last_row = cell[2]
    last = max(letters, key=lambda text: (len(text), text)).decode()
    size = _CELL_BYTES * (column_position(last) + 1) * int(last_row)
    limits.check_file_size(f"{name}, with cells as far as {last}{int(last_row)},", size)


def _uncalculated(content: bytes, book: bytes) -> list[str]:
    """Programs that write formulas store no value, or 0 for all with an order to calculate."""
    formulas = _FORMULA.findall(content)
    are_stand_ins = b'fullCalcOnLoad="1"' in book and all(
        value in (b"", b"0") for *_, value in formulas
    )
    return [
        cell.decode()
        for cell, attributes, value in formulas
        if are_stand_ins or not (value or b't="str"' in attributes)
    ]
