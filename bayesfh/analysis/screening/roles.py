"""Columns that must never be covariates, whatever the census holds."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesfh.data.covariates.codings import Categories, Number
from bayesfh.data.covariates.design import coding_of
from bayesfh.data.table import column, numbers
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array, mid_rank_shares

MOST_CATEGORIES = 50

_NAME_OF_AN_ID = re.compile(r"(id|key|code|serial|num|number|no|psu)\d*$|^(id|cod)", re.IGNORECASE)
_FEWEST_FOR_AN_ID = 30
_COPY_CORRELATION = 0.99
_LEAST_SHARE = 0.02


def why_never(
    table: pd.DataFrame, name: str, labels: Mapping[str, str], amounts: Mapping[str, Array]
) -> str:
    """The reason, or "" if there is none.

    By their roles, such as "area", `labels` name the survey's columns of places and of its design.
    `amounts` are its outcome, that for a whole household, and its weights.
    """
    if column(table, name).nunique(dropna=False) < 2:
        return "has only one value"
    try:
        coding = coding_of(table, name, [])
    except BayesFHError as error:
        return f"cannot be read. {error}".removesuffix(".")

    for role, values in amounts.items():
        if _is_copy(table, coding, values):
            return f"is a copy of the {role}"
    values = column(table, name)
    if isinstance(coding, Number):
        areas = pd.factorize(column(table, labels["area"]))[0]
        return "is an identifier" if _is_numbering(numbers(table, name), name, areas) else ""
    for role, label in labels.items():
        if _match_one_to_one(values, column(table, label)):
            return f"is another name for the {role}"
    if len(coding.keys) > MOST_CATEGORIES:
        return f"has over {MOST_CATEGORIES} categories, as an identifier does"
    return ""


def _is_numbering(values: Array, name: str, areas: Array) -> bool:
    """Whether these are whole numbers that name units or places, and measure nothing."""
    areas, values = areas[~np.isnan(values)], values[~np.isnan(values)]
    distinct, area_count = len(np.unique(values)), len(np.unique(areas))
    if (values % 1).any():
        return False
    if distinct >= _FEWEST_FOR_AN_ID and _NAME_OF_AN_ID.search(name):
        return True
    if distinct <= area_count:  # which may be a real count for each area, unless it just counts up
        return (
            distinct == area_count and _are_apart(areas, values) and np.ptp(values) < 2 * distinct
        )
    return distinct == len(values) or _are_apart(areas, values)


def _match_one_to_one(first: pd.Series, second: pd.Series) -> bool:
    pairs = pd.DataFrame({"first": first.array, "second": second.array}).drop_duplicates()
    return len(pairs) == first.nunique(dropna=False) == second.nunique(dropna=False)


def _is_copy(table: pd.DataFrame, coding: Categories | Number, original: Array) -> bool:
    """Whether the two put the units in the same order, or one is a cut of the other.

    So a logarithm counts, and so do income deciles and a mark for being under a poverty line.
    """
    is_number = isinstance(coding, Number)
    values = numbers(table, coding.name) if is_number else coding.read(table).values
    known = ~(np.isnan(values) | np.isnan(original))
    values, original = values[known], original[known]
    if not (len(values) and np.ptp(values) and np.ptp(original)):
        return False
    if _cuts(values, original):
        return True
    if not is_number:
        return False
    correlation = np.corrcoef(mid_rank_shares(values), mid_rank_shares(original))[0, 1]
    return abs(correlation) > _COPY_CORRELATION or _cuts(original, values)


def _cuts(classes: Array, values: Array) -> bool:
    """Whether a few classes cut the values into ranges, as chance would not have it."""
    _, sizes = np.unique(classes, return_counts=True)
    is_by_chance = sizes.max() > (1 - _LEAST_SHARE) * len(values)
    are_few = len(sizes) <= min(MOST_CATEGORIES, len(values) / 5)
    return bool(are_few and not is_by_chance and _are_apart(classes, values))


def _are_apart(classes: Array, values: Array) -> bool:
    """Whether no two classes' ranges of the values overlap."""
    ranges = pd.Series(values).groupby(classes).agg(["min", "max"]).sort_values("min")
    return len(ranges) > 1 and bool(
        (ranges["max"][:-1].to_numpy() < ranges["min"][1:].to_numpy()).all()
    )
