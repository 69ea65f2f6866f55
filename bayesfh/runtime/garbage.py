"""Importing and compiling make millions of small objects, and searching them slows both."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collecting() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def collect_seldom() -> None:
    """For a process that is ours alone, and that needs no last search as it ends."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
