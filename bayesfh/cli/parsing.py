"""From an option's text to its value. These are click's callbacks."""

import re
from typing import Any

import click

from bayesfh.choices import COLUMN_JOINT


def joined(_context: click.Context, _option: click.Parameter, names: tuple[str, ...]) -> str | None:
    return COLUMN_JOINT.join(dict.fromkeys(names)) or None


def rows(_context: click.Context, _option: click.Parameter, text: str | None) -> list[int] | None:
    if text is None:
        return None
    listed: list[int] = []
    for piece in text.split(","):
        match = re.fullmatch(r"\s*(-?\d{1,9})(?:-(\d{1,6}))?\s*", piece)
        if not match:
            raise click.BadParameter("give row numbers or ranges, such as 2 or 1-3,-1.")
        listed += range(int(match[1]), int(match[2] or match[1]) + 1)
    return listed


def number_or_column(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def lines_or_column(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """Several lines have spaces or semicolons between them, since "1,800" may mean one."""
    pieces = [number_or_column(context, option, piece) for piece in re.split(r"[;\s]+", text or "")]
    are_lines = len(pieces) > 1 and all(isinstance(piece, float) for piece in pieces)
    return pieces if are_lines else number_or_column(context, option, text)


def numbers(_context: click.Context, _option: click.Parameter, text: str | None) -> Any:
    """One number, or a list of several."""
    if text is None:
        return None
    try:
        values = [float(piece) for piece in text.split(",")]
    except ValueError:
        raise click.BadParameter("give numbers with commas between, such as 0.1,0.2.") from None
    return values if len(values) > 1 else values[0]


def breaks(context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """A lone whole number is a number of classes."""
    if text is None or text.isdecimal():
        return text and int(text)
    values = numbers(context, option, text)
    return values if isinstance(values, list) else [values]
