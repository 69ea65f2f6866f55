"""What `direct` estimates: the outcome's values or its categories, and the poverty line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfh.data.files.number_text import looks_like_an_amount, looks_numeric
from bayesfh.data.labels import clean_name, factorise, note_twins
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.table import column, holds_dates, name_rows, numbers
from bayesfh.errors import BayesFHError, warn
from bayesfh.population.indicators.threshold import Threshold, default_threshold, sample_threshold
from bayesfh.runtime.arrays import Array

_MOST_CATEGORIES = 50


@dataclass(frozen=True)
class DirectOutcome:
    """A column, and whether the user wrote C() round it to ask for its categories."""

    name: str
    is_marked: bool

    @classmethod
    def of(cls, text: str) -> Self:
        marked = re.fullmatch(r"C\(\s*`?(.+?)`?\s*\)", str(text))
        return cls(clean_name(marked[1] if marked else text), bool(marked))

    def has_categories(self, table: pd.DataFrame) -> bool:
        """Unless it is marked, only a few kinds of answer that are plainly not numbers are such.

        A column of numbers with stray text must be refused, and not tabulated.
        """
        if self.is_marked:
            return True
        values = column(table, self.name)
        if pd.api.types.is_numeric_dtype(values) or holds_dates(values):
            return False
        try:
            numbers(table, self.name)  # as text, or as yes and no
        except BayesFHError:
            answers = pd.Series(values.dropna().unique()).astype("str")
            are_amounts = looks_numeric(answers).any() or looks_like_an_amount(answers).all()
            return len(answers) <= _MOST_CATEGORIES and not are_amounts
        return False

    def by_category(self, table: pd.DataFrame) -> Iterator[tuple[Any, Array]]:
        """Each category that occurs, in any order that the column has, and its 0/1 values."""
        values = column(table, self.name)
        codes, labels, keys = factorise(values)
        note_twins(self.name, labels, keys, [])
        order = np.arange(len(labels))
        if isinstance(values.dtype, pd.CategoricalDtype):
            order = np.argsort(values.cat.categories.get_indexer(labels))
        for code in order:
            yield labels[code], (codes == code).astype(float)


def lines_by_period(
    table: pd.DataFrame,
    outcome: str,
    threshold: Threshold | None,
    design: SurveyDesign,
    periods: Array,
) -> Array:
    """Each period's poverty line, from all the rows that have a weight, in the subset or not.

    Child poverty is the share of children below the whole population's line. `periods` has each
    row's.
    """
    count = periods.max() + 1
    if threshold is not None and not callable(threshold):
        return np.full(count, sample_threshold(threshold, np.empty(0), None))

    has_weight = design.weights != 0
    y = np.full(len(table), np.nan)
    y[has_weight] = numbers(table[has_weight], outcome)
    is_lacking = has_weight & np.isnan(y * design.weights)
    if is_lacking.any():
        warn(
            f"The poverty line is taken from the whole sample's median or your function, but "
            f"{name_rows(table, is_lacking)} outside the subset lack a value and are left out of "
            "that. Give threshold= if the line is known."
        )

    lines = np.full(count, np.nan)
    for period in np.unique(periods[has_weight & ~is_lacking]):
        rows = has_weight & ~is_lacking & (periods == period)
        if threshold is None:
            lines[period] = default_threshold(y[rows], design.weights[rows])
        else:
            lines[period] = sample_threshold(threshold, y[rows], design.weights[rows])
    return lines
