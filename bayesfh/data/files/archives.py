"""Compressed files and zip archives, which are unpacked and then read as what they hold."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO, Any

from bayesfh.data.files.locations import local_file
from bayesfh.data.files.request import signature
from bayesfh.errors import BayesFHError, check_choice, listing
from bayesfh.runtime import limits
from bayesfh.runtime.writing import PathLike

_COMPRESSIONS: dict[bytes, tuple[str, Callable[[Path], Any]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh\d1AY": ("bzip2", bz2.open),
    rb"\xfd7zXZ": ("xz", lzma.open),
}
_NOT_DATA = re.compile(
    r"(?i)__MACOSX|(^|/)\.[^./]|meta-?data|read.?me|notes|licen[cs]e|\.(pdf|docx?|html?)$"
)
_DEEPEST = 2
_DOCUMENT_PARTS = {"[Content_Types].xml", "mimetype"}


@contextmanager
def unpacked_file(location: PathLike, member: str | None = None) -> Iterator[Path]:
    """The file itself, or a copy of its content. `member` chooses among an archive's files."""
    with local_file(location) as file, TemporaryDirectory(prefix="bayesfh-") as folder:
        for depth in range(_DEEPEST):  # R compresses its own files, which people then zip
            (inner := Path(folder, str(depth))).mkdir()
            file = _unpacked(file, inner, member)
        yield file


def _unpacked(file: Path, folder: Path, member: str | None) -> Path:
    head = signature(file, 8)
    for mark, (kind, opener) in _COMPRESSIONS.items():
        if re.match(mark, head):
            name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", file.name) or "data"
            try:
                with opener(file) as source:
                    return _copied(source, folder / name, file.name)
            except (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError) as error:
                raise BayesFHError(
                    f"{file.name} is a damaged or truncated {kind} file. Compress it again."
                ) from error
    if not head.startswith(b"PK\x03\x04"):
        return file
    with zipfile.ZipFile(file) as archive:
        names = [item.filename for item in archive.infolist() if not item.is_dir()]
        if _DOCUMENT_PARTS & set(names):  # a workbook, which has its own reader
            return file
        name = _chosen(names, file.name, member)
        with archive.open(name) as source:
            return _copied(source, folder / PurePosixPath(name).name, file.name)


def _chosen(names: list[str], archive: str, member: str | None) -> str:
    if len(names) == 1:
        return names[0]
    if member is not None:
        check_choice("sheet", member, names)
        return member
    tables = [name for name in names if not _NOT_DATA.search(name)]
    if len(tables) != 1:
        raise BayesFHError(
            f"The zip archive {archive} holds {listing(tables or names)}. Choose one with "
            "bf.read(..., sheet=), or unzip it."
        )
    return tables[0]


def _copied(source: IO[bytes], target: Path, name: str) -> Path:
    with target.open("wb") as copy:
        while piece := source.read(1 << 22):
            limits.check_file_size(name, copy.tell() + len(piece))
            copy.write(piece)
    return target
