"""Paths, and URLs such as s3:// or memory://, through fsspec."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from bayesfh.data.files.failures import unreadable
from bayesfh.errors import BayesFHError
from bayesfh.runtime import limits
from bayesfh.runtime.writing import PathLike, local_path


def is_url(location: PathLike) -> bool:
    return isinstance(location, str) and bool(re.match(r"[a-z][\w+.:-]+://|\w*cache::", location))


def file_name(location: PathLike) -> str:
    """In a chain such as zip://a.csv::s3://b.zip, the first link with a path names the file."""
    text = os.fspath(location)
    if is_url(location):
        paths = (link.partition("://")[2] for link in text.split("::"))
        text = next(filter(None, paths), text).partition("?")[0]
    return Path(text).name


def absolute(location: PathLike) -> str:
    """What still names the same file after the working folder has changed."""
    return os.fspath(location) if is_url(location) else os.path.abspath(local_path(location))


def is_local(system: Any) -> bool:
    """Not by its protocol, which a cache reports as that of what it wraps."""
    from fsspec.implementations.local import LocalFileSystem

    return type(system) is LocalFileSystem


def find(location: PathLike) -> tuple[Any, str]:
    """An fsspec file system, and the path on it of a file or folder that exists."""
    import fsspec

    if not is_url(location):
        system, path = fsspec.filesystem("file"), local_path(location).resolve().as_posix()
    else:
        try:
            system, path = fsspec.url_to_fs(location)
        except FileNotFoundError as error:  # such as the archive of a chain
            raise _absent(location) from error
        except (ImportError, ValueError) as error:
            raise BayesFHError(
                f"{location} cannot be opened ({error}). Install what it needs, or download it."
            ) from error
    with unreadable(file_name(location)):
        if not (Path(path).exists() if is_local(system) else system.exists(path)):
            raise _absent(location)
    return system, path


def _absent(location: PathLike) -> BayesFHError:
    return BayesFHError(f"There is no file {location}. Check the path.")


@contextmanager
def local_file(location: PathLike) -> Iterator[Path]:
    """The path itself, or a temporary copy of what a URL names."""
    if not is_url(location):
        with unreadable(file_name(location)):
            if not local_path(location).exists():
                raise _absent(location)
        yield local_path(location)
        return
    system, path = find(location)
    if is_local(system):
        yield Path(path)
        return
    with TemporaryDirectory(prefix="bayesfh-") as folder:
        copy = Path(folder, file_name(location) or "download")
        with unreadable(copy.name):
            limits.check_file_size(copy.name, system.size(path) or 0)
            with system.open(path) as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
        yield copy
