"""The library's one error and one warning, and helpers for their messages."""

import contextlib
import functools
import inspect
import math
import os
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any, SupportsInt

# Our own files, and those of the decorators that stand between our functions.
_NOT_THE_USERS = (os.path.dirname(__file__) + os.sep, contextlib.__file__, functools.__file__)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)

AT_BEST_CAUTION = "The estimates that this affects are flagged caution at best."
"""What every warning says whose doubt reaches the flags."""


class BayesFHError(ValueError):
    """A refusal. The message names the cause and the way out."""


class BayesFHWarning(UserWarning):
    """A result was produced, but there is something to know before using it."""


def warn(message: str) -> str:
    """Warn at the user's own line, and return the message so that it can be kept as a note."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, BayesFHWarning, stacklevel=_depth_of_user())
    else:
        collected.append(message)
    return message


def _depth_of_user() -> int:
    """The `stacklevel`, counted from `warn`, of the nearest caller outside the library."""
    frame = inspect.currentframe()
    depth = 0
    while frame is not None and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
        frame = frame.f_back
        depth += 1
    return depth


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather the library's warnings in place of showing them.

    Unlike `warnings.catch_warnings`, this is safe in threads.
    """
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def listing(items: Iterable[Any], most: int = 10) -> str:
    """Name the first few items and count the rest."""
    items = list(items)
    names = [repr(str(item)) if isinstance(item, str) else str(item) for item in items[:most]]
    shown = ", ".join(names)
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"


def counted(number: SupportsInt, noun: str) -> str:
    """Return '1 area' or '3 areas'."""
    return f"{int(number):,} {noun}{'' if int(number) == 1 else 's'}"


def suggestion(value: Any, valid: Collection[Any]) -> str:
    """Ask 'Did you mean ...?' when a valid name is close."""
    folded = {str(name).casefold(): name for name in valid}
    close = get_close_matches(str(value).casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def check_choice(argument: str, value: Any, valid: Collection[Any]) -> None:
    """Refuse a value that is not among the valid ones, and list those."""
    if value not in list(valid):
        raise BayesFHError(
            f"{argument}={value!r} is not known.{suggestion(value, valid)} Choose from "
            f"{listing(valid, 30)}."
        )


def check_count(argument: str, value: Any, least: int = 1) -> int:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise BayesFHError(f"{argument} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_number(argument: str, value: Any) -> float:
    """Refuse anything but a finite number."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value)):
        raise BayesFHError(f"{argument} must be a finite number, not {value!r}.")
    return float(value)


def check_share(argument: str, value: Any) -> float:
    """Refuse anything but a number strictly between 0 and 1."""
    if not 0 < check_number(argument, value) < 1:
        raise BayesFHError(f"{argument} must lie between 0 and 1 (0.95 for 95%), not {value!r}.")
    return float(value)
