"""From a text file's bytes to its text."""

import re
from itertools import islice
from pathlib import Path

from bayesfh.errors import BayesFHError, warn
from bayesfh.runtime import limits

_BYTE_ORDER_MARKS = {
    b"\xff\xfe\0\0": "utf-32",
    b"\0\0\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
    b"\xef\xbb\xbf": "utf-8",
}
_LATIN_PAGES = ["cp1252", "cp1250"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949", "cp950"]
# Bytes that are letters in Central European text, but symbols such as £ and ³ in Western text.
_CENTRAL_EUROPEAN = re.compile(rb"[A-Za-z][\xa3\xa5\xb3\xb9\xbf\x8f\x9d\x9f]|[\xa3\xb3][a-z]")


def read_text(path: Path, encoding: str | None) -> str:
    limits.check_file_size(path.name, path.stat().st_size)
    content = path.read_bytes()
    return decoded(content, path.name, encoding or _evident_encoding(content))[0]


def decoded(content: bytes, name: str, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding. Unless one is given, that is UTF-8 if it can be, or is guessed."""
    guessed = encoding is None and _needs_code_page(content, name)
    encoding = _code_page(content) if guessed else encoding or "UTF-8"
    try:
        text = content.decode(encoding)
    except (UnicodeDecodeError, LookupError) as error:
        raise BayesFHError(
            f"{name} is not text in {encoding}. Save it as UTF-8, or name its encoding with "
            "bf.read(..., encoding=)."
        ) from error
    if guessed:
        match = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
        example = match[0] if match else ""
        warn(
            f"{name} is not UTF-8 and was read as {encoding}, giving for instance {example!r}. If "
            "that is wrong, name the encoding with bf.read(..., encoding=)."
        )
    return text, encoding


def _evident_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark names, or UTF-16 where many bytes are zero."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    if head.count(0) <= len(head) / 4:
        return None
    return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"


def _needs_code_page(content: bytes, name: str) -> bool:
    """Whether this is text, but not UTF-8."""
    if content.isascii() or 0 in content[:2000]:
        return False
    try:
        content.decode()
    except UnicodeDecodeError as error:
        _refuse_damaged_utf8(content, name, error.start)
        return True
    return False


def _refuse_damaged_utf8(content: bytes, name: str, position: int) -> None:
    """Read as a code page, a UTF-8 file with a few stray bytes would have every accent garbled."""
    text = content.decode(errors="replace")
    sound_letters = len(re.findall(r"[^\x00-\x7f\ufffd]", text))
    if sound_letters > 2 * text.count("\ufffd"):
        line = content.count(b"\n", 0, position) + 1
        raise BayesFHError(
            f"{name} is UTF-8 but for a stray byte in line {line}. Correct that line, or name "
            "the encoding=."
        )


def _code_page(content: bytes) -> str:
    from charset_normalizer import from_bytes

    foreign_lines = (line for line in content.splitlines() if not line.isascii())
    foreign = b"\n".join(islice(foreign_lines, 500))
    words = re.findall(rb"[A-Za-z\x80-\xff]+", foreign)
    # In Latin scripts a few letters of a word carry accents; in others most bytes are not ASCII.
    marked = b"".join(word for word in words if len(word) > 1 and not word.isascii())
    is_latin = sum(byte > 127 for byte in marked) <= 0.5 * len(marked)
    pages = _LATIN_PAGES if is_latin else _OTHER_PAGES
    matches = list(from_bytes(b" ".join(words), cp_isolation=pages, threshold=1.0))
    if not is_latin:
        return matches[0].encoding if matches else "cp1252"
    chaos = {page: match.chaos for match in matches for page in match.could_be_from_charset}
    reads_better = chaos.get("cp1250", 9) < chaos.get("cp1252", 9) - 0.1
    return "cp1250" if reads_better or _CENTRAL_EUROPEAN.search(foreign) else "cp1252"
