"""Paths, and URLs such as s3:// or memory://, through fsspec."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bayesfh.data.files.request import unreadable
from bayesfh.errors import BayesFHError
from bayesfh.runtime import limits
from bayesfh.runtime.writing import PathLike


def is_url(location: PathLike) -> bool:
    return isinstance(location, str) and bool(re.match(r"[a-z][\w+.:-]+://", location))


def file_name(location: PathLike) -> str:
    text = os.fspath(location)
    return Path(text.partition("?")[0] if is_url(location) else text).name


def find(location: PathLike) -> tuple[Any, str]:
    """An fsspec file system, and the path on it of a file or folder that exists."""
    import fsspec

    if not is_url(location):
        system, path = fsspec.filesystem("file"), Path(location).resolve().as_posix()
    else:
        try:
            system, path = fsspec.url_to_fs(location)
        except (ImportError, ValueError) as error:
            raise BayesFHError(
                f"{location} cannot be opened ({error}). Install what it needs, or download it."
            ) from error
    with unreadable(file_name(location)):
        if not system.exists(path):
            raise _absent(location)
    return system, path


def _absent(location: PathLike) -> BayesFHError:
    return BayesFHError(f"There is no file {location}. Check the path.")


@contextmanager
def local_file(location: PathLike) -> Iterator[Path]:
    """The path itself, or a temporary copy of what a URL names."""
    if not is_url(location):
        if not Path(location).exists():
            raise _absent(location)
        yield Path(location)
        return
    system, path = find(location)
    if "file" in system.protocol:
        yield Path(path)
        return
    with TemporaryDirectory(prefix="bayesfh-") as folder:
        copy = Path(folder, file_name(location) or "download")
        with unreadable(copy.name):
            limits.check_file_size(copy.name, system.size(path) or 0)
            with system.open(path) as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
        yield copy
