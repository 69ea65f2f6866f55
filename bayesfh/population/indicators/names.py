"""The names of indicators that carry their own poverty line, such as "head_count@1800"."""

import re

import numpy as np

POVERTY_MEASURES = ("head_count", "poverty_gap", "poverty_severity")
"""Each is at most the one before it, unless outcomes are negative."""

_WITH_LINE = re.compile(r"(?P<stem>.+)@(?P<line>-?\d+(?:\.\d+)?)")
_TOTALS = {"mean": "total", "head_count": "poor"}


def name_at_line(stem: str, line: float | None) -> str:
    """The line keeps every digit, so that the name is enough to compute the indicator again."""
    return stem if line is None else f"{stem}@{np.format_float_positional(line, trim='-')}"


def stem_of(name: str) -> str:
    match = _WITH_LINE.fullmatch(name)
    return match["stem"] if match else name


def line_in(name: str) -> float | None:
    match = _WITH_LINE.fullmatch(name)
    return float(match["line"]) if match else None


def total_of(name: str) -> str | None:
    """The indicator that is this one times the population, if there is one."""
    stem = _TOTALS.get(stem_of(name))
    return stem and name_at_line(stem, line_in(name))


def mean_of(name: str) -> str | None:
    """The indicator that is this one over the population, if there is one."""
    stem = next((mean for mean, total in _TOTALS.items() if total == stem_of(name)), None)
    return stem and name_at_line(stem, line_in(name))
