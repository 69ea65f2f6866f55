"""Delimited text as people save it: compression, encoding and separator."""

import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import batched, islice, zip_longest
from pathlib import Path

import pandas as pd

from bayesfh.errors import BayesFHError, warn
from bayesfh.runtime import limits

_MARKS = {
    b"\xff\xfe\0\0": "utf-32",
    b"\0\0\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
    b"\xef\xbb\xbf": "utf-8",
}
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949", "cp950"]
_SEPARATORS = "\t;|,"
FIELDS = "\0fields"


def _content(path: Path) -> bytes:
    limits.check_file_size(path.name, path.stat().st_size)
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return path.read_bytes()
    try:
        with gzip.open(path) as file:  # count first, so that nothing is held of a file that is too large
            while file.read(1 << 22):
                limits.check_file_size(path.name, file.tell())
        return gzip.decompress(path.read_bytes())
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise BayesFHError(f"{path.name} is a damaged or truncated gzip file. Compress it again.") from error


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    foreign = b"\n".join(islice((line for line in content.splitlines() if not line.isascii()), 500))
    words = re.findall(rb"[A-Za-z\x80-\xff]+", foreign)
    # In Latin scripts a few letters of a word carry accents; in the others most bytes are outside ASCII.
    marked = b"".join(word for word in words if len(word) > 1 and not word.isascii())
    is_latin = sum(byte > 127 for byte in marked) <= 0.5 * len(marked)
    pages = _CODE_PAGES[:2] if is_latin else _CODE_PAGES[2:]
    matches = list(from_bytes(b" ".join(words), cp_isolation=pages, threshold=1.0))
    if is_latin:
        chaos = {page: match.chaos for match in matches for page in match.could_be_from_charset}
        odd_for_western = re.search(rb"[A-Za-z][\xa3\xa5\xb3\xb9\xbf\x8f\x9d\x9f]|[\xa3\xb3][a-z]", foreign)
        return "cp1250" if odd_for_western or chaos.get("cp1250", 9) < chaos.get("cp1252", 9) - 0.1 else "cp1252"
    return matches[0].encoding if matches else "cp1252"


def _refuse_damaged_utf8(content: bytes, name: str, position: int) -> None:
    """Read as a code page, a UTF-8 file with a few stray bytes would have every accent garbled."""
    text = content.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", text)) > 2 * text.count("\ufffd"):
        line = content.count(b"\n", 0, position) + 1
        raise BayesFHError(
            f"{name} is UTF-8 but for a stray byte in line {line}. Correct that line, or name the encoding=."
        )


def _decode(content: bytes, name: str, encoding: str | None) -> str:
    encoding = encoding or next((found for mark, found in _MARKS.items() if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        try:
            return content.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            if encoding or 0 in head:
                raise
            _refuse_damaged_utf8(content, name, error.start)
        encoding = _code_page(content)
        text = content.decode(encoding)
    except (UnicodeDecodeError, LookupError) as error:
        raise BayesFHError(
            f"{name} is not text in {encoding or 'UTF-8'}. Save it as UTF-8 CSV, or name its encoding with "
            "bf.read(..., encoding=) or --encoding."
        ) from error
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    warn(
        f"{name} is not UTF-8 and was read as {encoding}, giving for instance {example[0] if example else ''!r}. "
        "If that is wrong, name the encoding with bf.read(..., encoding=) or --encoding."
    )
    return text


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)


def _separator(head: str) -> str:
    def agreement(separator: str) -> int:
        widths = Counter(len(row) for row in islice(_rows(head, separator), 200) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    return best if agreement(best) else " "


def read_cells(path: Path, separator: str | None, encoding: str | None) -> tuple[pd.DataFrame, str]:
    """Return every cell as text by row number, with each row's width under `FIELDS`, and the separator."""
    text = _decode(_content(path), path.name, encoding).lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text[:10_000]:
        raise BayesFHError(f"{path.name} is not a table in a known format. Save it as CSV, Excel or Parquet.")
    if declared := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        separator, text = separator or declared[1], text[declared.end() :]
    separator = "\t" if separator == "\\t" else separator
    if separator is not None and len(separator) != 1:
        raise BayesFHError(f"The separator must be one character, not {separator!r}.")
    try:
        separator = separator or _separator(text[:100_000])
        parts = [
            pd.DataFrame(dict(enumerate(zip_longest(*rows, fillvalue=""))), range(len(rows)), dtype="str").assign(
                **{FIELDS: [len(row) for row in rows]}
            )
            for rows in batched(_rows(text, separator), 100_000)
        ]
    except csv.Error as error:
        raise BayesFHError(f"{path.name} cannot be read as CSV ({error}). Look for an unclosed quote.") from error
    if not parts:
        raise BayesFHError(f"{path.name} is empty. Check the path, and save the table again.")
    cells = pd.concat(parts, ignore_index=True)
    return cells.set_axis(cells.index + 1), separator
