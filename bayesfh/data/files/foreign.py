"""Formats that are not read. They are refused by name, so that nobody looks for damage."""

import re
from pathlib import Path
from typing import NoReturn

from bayesfh.data.files.request import ReadRequest, signature
from bayesfh.errors import BayesFHError

_TEXT = rb"(?is)(\xef\xbb\xbf)?\s*"
_HTML_TAG = rb"<(!doctype html|html|table|head|body|meta|div|style)\b"
_BY_CONTENT = {
    _TEXT + rb"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?" + _HTML_TAG: "an HTML web page",
    _TEXT + rb"mime-version:": "a web archive (MHTML)",
    _TEXT + rb"<\?xml": "XML",
    _TEXT + rb'(\{\s*"|\[\s*[\[{])': "JSON",
    _TEXT + rb'(charset|axis-version)="': "a PC-Axis file",
    rb"%PDF": "a PDF",
    rb"\{\\rtf": "a rich-text document",
    rb"SQLite format": "an SQLite database or a GeoPackage",
    rb"(?s).{8}DUCK": "a DuckDB database",
    rb"(?s).{4}Standard (Jet|ACE)": "an Access database",
    rb"\x89HDF|CDF[\x01\x02\x05]": "HDF5 or netCDF",
    rb"ARROW1|FEA1": "an Arrow or Feather file",
    rb"Obj\x01": "an Avro file",
    rb"ORC[\x00-\x1f]": "an ORC file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"\x93NUMPY": "a NumPy array",
    rb"MATLAB \d": "a MATLAB file",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    rb"(?s).{257}ustar": "a tar archive",
    rb"\x00\x00\x27\x0a": "a shapefile",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
}
_BY_SUFFIX = {
    ".dbf": "a dBASE table",
    ".docx": "a Word document",
    ".doc": "a Word document",
    ".odt": "an OpenDocument text",
    ".numbers": "an Apple Numbers file",
    ".fst": "an fst file",
    ".cpt": "a SAS CPORT file",
}


def _kind(file: Path) -> str | None:
    head = signature(file, 2000)
    kinds = (kind for pattern, kind in _BY_CONTENT.items() if re.match(pattern, head))
    return _BY_SUFFIX.get(file.suffix.lower()) or next(kinds, None)


def recognises(file: Path) -> bool:
    return _kind(file) is not None


def read(file: Path, request: ReadRequest) -> NoReturn:
    raise BayesFHError(
        f"{file.name} is {_kind(file)}, which bayesfh does not read as a table. Save the table as "
        "CSV, .xlsx or Parquet, or open it with another library and pass the DataFrame."
    )
