"""Sampling variances from what tables publish: standard errors, margins, intervals and CVs."""

import re

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfh.data.labels import name_areas
from bayesfh.data.options import AreaOptions
from bayesfh.data.table import numbers
from bayesfh.errors import BayesFHError, check_choice, check_share, warn
from bayesfh.runtime.arrays import Array

_ROLES = {
    "variance": "variance",
    "se": "standard error",
    "moe": "margin of error",
    "cv": "coefficient of variation",
}
_USUAL_LEVELS = {"moe": 0.9, "interval": 0.95}


def not_negative(table: pd.DataFrame, name: str | None, role: str, labels: pd.Index) -> Array:
    values = np.full(len(table), np.nan) if name is None else numbers(table, name)
    if (values < 0).any():
        raise BayesFHError(
            f"Column {name!r} has a negative {role} for {name_areas(labels, values < 0)}. "
            "Correct it, or leave the cell empty if it is a code for missing."
        )
    return values


def stated_variances(
    table: pd.DataFrame, options: AreaOptions, direct: Array, labels: pd.Index, notes: list[str]
) -> Array:
    """On the outcome's scale; all NaN if there are only sample sizes."""
    given = options.precision_arguments
    if len(given) > 1:
        raise BayesFHError(f"Give {given[0]}= or {given[1]}=, not both.")
    if not (given or options.n or options.exposure or options.sampling == "poisson"):
        raise BayesFHError(
            "Say how precise the direct estimates are, with one of variance=, se=, moe=, "
            "interval= and cv=; or for proportions give the sample sizes, with n=; or for counts "
            "of events, exposure=."
        )
    kind = given[0] if given else "variance"
    if options.moe_level is not None and kind not in _USUAL_LEVELS:
        raise BayesFHError("moe_level= is the level of moe= or interval=. Leave it out.")
    if options.cv_percent is not None and kind != "cv":
        raise BayesFHError("cv_percent= is the unit of cv=. Leave it out.")
    if kind == "interval":
        return (_half_widths(table, options, direct, labels) / _quantile(options, kind, notes)) ** 2

    values = not_negative(table, getattr(options, kind), _ROLES[kind], labels)
    if kind == "moe":
        values /= _quantile(options, kind, notes)
    if kind == "cv":
        values *= np.abs(direct) / (100 if _are_percentages(values, options, notes) else 1)
    return values if kind == "variance" else values**2


def _quantile(options: AreaOptions, kind: str, notes: list[str]) -> float:
    level = options.moe_level
    if level is None:
        level = _USUAL_LEVELS[kind]
        message = f"The level of {kind}= is taken to be {level:.0%}. State it with moe_level=."
        notes.append(warn(message))
    return float(ndtri((1 + check_share("moe_level", level)) / 2))


def _half_widths(
    table: pd.DataFrame, options: AreaOptions, direct: Array, labels: pd.Index
) -> Array:
    """Half of each interval; or its longer side, if the other was cut at 0, 1 or 100."""
    names = options.interval
    if isinstance(names, str) or names is None or len(names) != 2:
        raise BayesFHError(f'interval= takes two columns, as ("low", "high"), not {names!r}.')
    low, high = (numbers(table, name) for name in names)
    is_outside = (direct < low) | (direct > high)
    if is_outside.any():
        raise BayesFHError(
            f"The estimate does not lie between {names[0]!r} and {names[1]!r} for "
            f"{name_areas(labels, is_outside)}. Check the columns and their order."
        )
    top = np.nanmax(np.r_[high, 0])
    is_cut = (low == 0) | ((high == top) & (top in (1, 100)))
    return np.where(is_cut, np.maximum(direct - low, high - direct), (high - low) / 2)


def _are_percentages(cvs: Array, options: AreaOptions, notes: list[str]) -> bool:
    check_choice("cv_percent", options.cv_percent, (None, False, True))
    if options.cv_percent is not None:
        return options.cv_percent
    typical = pd.Series(cvs).median()
    is_named_so = bool(re.search(r"(?i)%|percent|pct", str(options.cv)))
    are_percentages = bool(is_named_so or typical > 1)
    if not is_named_so and typical > 0.3:  # below that, no survey's CVs are in per cent
        message = (
            f"The CVs in column {options.cv!r} are taken to be "
            f"{'in per cent' if are_percentages else 'fractions'}, so that a typical one is "
            f"{typical / (100 if are_percentages else 1):.1%}. State that with cv_percent=."
        )
        notes.append(warn(message))
    return are_percentages
