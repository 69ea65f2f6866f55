"""Stata, SPSS and SAS files, through pyreadstat."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayesfh.data.files.decoding import decoded
from bayesfh.data.files.request import ReadRequest, respelled, signature
from bayesfh.data.files.value_labels import with_value_labels
from bayesfh.runtime import limits

_READERS = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}
_SUFFIX_BY_MARK = {
    b"<stata_dta>": ".dta",
    b"$FL2@": ".sav",
    b"$FL3@": ".sav",
    b"HEADER RECORD*": ".xpt",
}
_UNICODE_STATA = rb"<stata_dta><header><release>1(1[89]|2)"
_BYTE_FOR_BYTE = "ISO-8859-1"


def _suffix(file: Path) -> str:
    head = signature(file, 20)
    by_content = (suffix for mark, suffix in _SUFFIX_BY_MARK.items() if head.startswith(mark))
    return next(by_content, file.suffix.lower())


def recognises(file: Path) -> bool:
    return _suffix(file) in _READERS


def read(file: Path, request: ReadRequest) -> pd.DataFrame:
    import pyreadstat

    suffix = _suffix(file)
    reader = getattr(pyreadstat, _READERS[suffix])
    as_bytes = {} if suffix == ".por" else {"encoding": _BYTE_FOR_BYTE}
    _, about = reader(str(file), metadataonly=True, **as_bytes)
    row_bytes = sum(max(8, width) for width in about.variable_storage_width.values())
    limits.check_file_size(file.name, row_bytes * (about.number_rows or 0))

    table = None
    names_its_encoding = suffix not in (".dta", ".xpt") or re.match(
        _UNICODE_STATA, signature(file, 40)
    )
    if not as_bytes or (names_its_encoding and not request.encoding):
        # A file that names the wrong encoding is read again below.
        with suppress(*(pyreadstat.ReadstatError, UnicodeDecodeError) if as_bytes else ()):
            table, about = reader(str(file))
            labels = about.variable_value_labels
    if table is None:
        table, about = reader(str(file), **as_bytes)
        table, labels = _decoded(table, about.variable_value_labels, file.name, request.encoding)

    table = table.replace("", None)
    for name, values in table.items():
        if pd.api.types.infer_dtype(values) == "date":
            table[name] = pd.to_datetime(values)
    stored_names = table.columns
    table = respelled(table, request.wanted)
    renamed = dict(zip(stored_names, table.columns, strict=True))
    return with_value_labels(
        table, {renamed[name]: by_code for name, by_code in labels.items()}, request
    )


def _decoded(
    table: pd.DataFrame, labels: dict[str, dict], name: str, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, dict]]:
    """From text that was read byte for byte, by any of Python's encodings."""
    texts = [name for name, values in table.items() if pd.api.types.infer_dtype(values) == "string"]
    pieces = [*table.columns, *(label for by_code in labels.values() for label in by_code.values())]
    for column in texts:
        pieces += list(table[column].dropna().unique())
    _, encoding = decoded("\n".join(pieces).encode(_BYTE_FOR_BYTE), name, encoding)

    def mended(text: Any) -> Any:
        return text.encode(_BYTE_FOR_BYTE).decode(encoding) if isinstance(text, str) else text

    for column in texts:
        table[column] = table[column].map(mended)
    labels = {
        mended(column): {mended(code): mended(label) for code, label in by_code.items()}
        for column, by_code in labels.items()
    }
    return table.rename(columns=mended), labels
