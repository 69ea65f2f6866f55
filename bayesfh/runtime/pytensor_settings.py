"""PyTensor's global settings, which a user may have chosen for other work."""

import atexit
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock

_LOCK = RLock()


@contextmanager
def using_pytensor() -> Iterator[None]:
    """Build and compile graphs in here: in double precision, and one thread at a time.

    PyTensor changes its settings while it compiles and then puts them back, so two threads at once
    would leave them changed.
    """
    import pytensor

    with _LOCK, pytensor.config.change_flags(floatX="float64"):
        yield


def despite_the_cache[T](compile: Callable[[], T]) -> T:
    """Compile again without PyTensor's cache, if that is full or corrupt."""
    import pytensor

    try:
        return compile()
    except (OSError, EOFError, pickle.UnpicklingError):
        with pytensor.config.change_flags(numba__cache=False):
            return compile()


def ensure_a_folder() -> None:
    """PyTensor cannot be imported without one to write in, so a read-only home gets a stand-in."""
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    home = os.path.expanduser("~")
    has_own_settings = "PYTENSORRC" in os.environ or os.path.exists(f"{home}/.pytensorrc")
    if "pytensor" in sys.modules or "compiledir" in flags or has_own_settings or os.name == "nt":
        return
    usual = f"{home}/.pytensor"
    if os.access(usual if os.path.exists(usual) else home, os.W_OK | os.X_OK):
        return
    folder = tempfile.mkdtemp(prefix="bayesfh-pytensor-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
