"""What `direct` estimates: the outcome's values or its categories, and the poverty line."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfh.data.files.number_text import looks_like_an_amount, looks_numeric
from bayesfh.data.labels import clean_name, factorise, note_near_duplicates
from bayesfh.data.table import column, holds_dates, name_rows, numbers
from bayesfh.errors import BayesFHError, check_number, warn
from bayesfh.population.indicators.threshold import Threshold, default_threshold, sample_threshold
from bayesfh.runtime.arrays import Array
from bayesfh.survey.domains import periods_of

_MOST_CATEGORIES = 50


@dataclass(frozen=True)
class OutcomeColumn:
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
        note_near_duplicates(self.name, labels, keys, [])
        order = np.arange(len(labels))
        if isinstance(values.dtype, pd.CategoricalDtype):
            order = np.argsort(values.cat.categories.get_indexer(labels))
        for code in order:
            yield labels[code], (codes == code).astype(float)


@dataclass(frozen=True)
class PeriodLines:
    """Each period's poverty line and label, and each row's period. There may be just one."""

    lines: Array
    periods: pd.Series
    codes: Array

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        outcome: str,
        threshold: Threshold | None,
        weights: Array,
        size: str | None,
        time: str | None,
    ) -> Self:
        """From all the rows that have a weight, in the subset or not.

        Child poverty is the share of children below the whole population's line.
        """
        codes, periods = periods_of(column(table, time) if time else pd.Series(0, table.index))
        if threshold is not None and not callable(threshold):
            return cls(np.full(len(periods), check_number("threshold", threshold)), periods, codes)

        table, codes_used = table[weights > 0], codes[weights > 0]
        y = numbers(table, outcome)
        weights = weights[weights > 0] * (numbers(table, size) if size else 1)
        is_usable = np.isfinite(y) & (weights > 0)
        if not is_usable.all():
            warn(
                "The poverty line is taken from the whole sample's median or your function, but "
                f"{name_rows(table, ~is_usable)} outside the subset lack a value and are left out "
                "of that. Give threshold= if the line is known."
            )

        lines = np.full(len(periods), np.nan)
        for period in np.unique(codes_used[is_usable]):
            rows = is_usable & (codes_used == period)
            if threshold is None:
                lines[period] = default_threshold(y[rows], weights[rows])
            else:
                lines[period] = sample_threshold(threshold, y[rows], weights[rows])
        return cls(lines, periods, codes)

    @property
    def are_equal(self) -> bool:
        return bool((self.lines == self.lines[0]).all() or len(self.lines) == 1)

    @property
    def stated(self) -> float | dict[str, float]:
        if self.are_equal:
            return float(self.lines[0])
        return dict(zip(map(str, self.periods), self.lines.tolist(), strict=True))

    def of_rows(self, chosen: Array) -> float | Array:
        return float(self.lines[0]) if self.are_equal else self.lines[self.codes[chosen]]
