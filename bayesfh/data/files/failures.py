"""Why a file could not be read. Only a file that is damaged is called so."""

import errno
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from bayesfh.errors import BayesFHError

_LOCKED = re.compile(r"(?i)unable to lock|used by another process|already open")
_PROTECTED = re.compile(r"(?i)password|encrypted")
_SIGNS_OF_DAMAGE = re.compile(
    r"(?i)corrupt|truncat|magic bytes|checksum|unexpected end|end of (file|stream)|too short"
    r"|fill whole buffer|expected row count|deserialize thrift|unable to read from file"
)
_OF_DAMAGE = (EOFError, zipfile.BadZipFile, zlib.error)
_BAD_CONTENT = (None, 0, errno.EINVAL)  # the numbers under which libraries raise OSError for it


def obstacle(name: str, error: BaseException) -> BayesFHError | None:
    """The refusal for an error that comes from a file's circumstances, and not from its content."""
    if isinstance(error, BlockingIOError) or _LOCKED.search(str(error)):
        return BayesFHError(f"{name} is locked by another program. Close it there, or use a copy.")
    if isinstance(error, IsADirectoryError):
        return BayesFHError(f"{name} is a folder. Name a file in it.")
    if isinstance(error, PermissionError):
        return BayesFHError(
            f"You have no permission to read {name}. Ask for it, or close any program that has "
            "the file open."
        )
    is_of_the_system = isinstance(error, OSError) and error.errno not in _BAD_CONTENT
    if is_of_the_system or isinstance(error, ConnectionError | TimeoutError):
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number else error
        return BayesFHError(f"{name} cannot be opened: {reason}. Check its disk or connection.")
    if isinstance(error, ImportError):
        return BayesFHError(
            f"Reading {name} needs a package that is missing ({error}). Install it."
        )
    return None


@contextmanager
def unreadable(name: str) -> Iterator[None]:
    """Turn whatever a file library raises into a refusal that names the file."""
    try:
        yield
    except (BayesFHError, Warning, MemoryError):
        raise
    except Exception as error:
        if refusal := obstacle(name, error):
            raise refusal from error
        if _PROTECTED.search(str(error)):
            way_out = "Save it without a password."
        elif isinstance(error, _OF_DAMAGE) or _SIGNS_OF_DAMAGE.search(str(error)):
            way_out = "Check that it is whole, or save it again."
        else:
            way_out = "If the program that wrote it can open it, save it there in another format."
        raise BayesFHError(f"{name} cannot be read ({error}). {way_out}") from error
