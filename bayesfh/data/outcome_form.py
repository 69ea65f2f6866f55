"""Unit-level outcomes that are no plain values: cases out of n, and those known to an interval."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfh.data.labels import clean_name
from bayesfh.data.reported import Reported, stand_ins
from bayesfh.data.table import column, name_rows, numbers
from bayesfh.errors import BayesFHError, check_number, listing
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class OutcomeForm:
    """The arguments of `NestedError` that say how its outcome was recorded."""

    trials: str | None = None
    brackets: tuple[float, ...] | None = None
    limits: tuple[str, ...] | None = None
    rounding: float | None = None
    bottom_code: float | None = None
    top_code: float | None = None

    @classmethod
    def of(cls, **given: Any) -> Self:
        """Checked, and in plain values."""
        given = {name: value for name, value in given.items() if value is not None}
        for name in given.keys() & {"rounding", "bottom_code", "top_code"}:
            given[name] = check_number(name, given[name])
        if "brackets" in given:
            given["brackets"] = _cut_points(given["brackets"])
        if "limits" in given:
            given["limits"] = _pair_of_columns(given["limits"])
        form = cls(**given)
        if given.keys() & {"trials", "brackets"} and len(given) > 1:
            first, second, *_ = form.arguments
            raise BayesFHError(f"Give {first} or {second}, not both.")
        if given.get("rounding", 1) <= 0:
            raise BayesFHError(f"rounding= is a step, such as 100, and not {form.rounding:g}.")
        if given.get("bottom_code", -np.inf) >= given.get("top_code", np.inf):
            raise BayesFHError("bottom_code= must lie below top_code=. Check their order.")
        return form

    @property
    def arguments(self) -> list[str]:
        """Those that were given, for messages."""
        return [f"{item.name}=" for item in fields(self) if getattr(self, item.name) is not None]

    @property
    def is_censored(self) -> bool:
        return bool(self.arguments) and not self.trials

    @property
    def columns(self) -> list[str]:
        return list(filter(None, [self.trials, *(self.limits or ())]))

    def prepared(self, table: pd.DataFrame, outcome: str) -> pd.DataFrame:
        """With limits the outcome need be no column."""
        if self.limits and clean_name(outcome) not in table:
            return table.assign(**{clean_name(outcome): np.nan})
        return table

    def with_answers(self, table: pd.DataFrame, outcome: str) -> tuple[pd.DataFrame, str]:
        """The table, and its column that is missing where a row says nothing of its outcome."""
        if not self.limits:
            return table, outcome
        names = [outcome, *self.limits]
        is_answered = np.any([column(table, name).notna() for name in names], axis=0)
        answer = " or ".join(names)
        return table.assign(**{answer: np.where(is_answered, 1, np.nan)}), answer

    def read(self, table: pd.DataFrame, outcome: str) -> Reported:
        if self.trials:
            return _shares(table, outcome, self.trials)
        if self.brackets:
            edges = np.array([-np.inf, *self.brackets, np.inf])
            classes = _classes(table, outcome, edges)
            low, high = edges[classes], edges[classes + 1]
            return Reported(stand_ins(low, high), low=low, high=high, is_known=low == high)

        values = numbers(table, outcome)
        if not self.is_censored:
            return Reported(values)
        low, high = self._about(values, outcome)
        if self.limits:
            lower, upper = _limits(table, self.limits, values)
            low, high = np.where(np.isnan(values), [lower, upper], [low, high])
        # Rounding errors cancel in a direct estimate, so a rounded value counts as known there.
        is_rounded = np.isfinite([values, low, high]).all(axis=0)
        is_known = is_rounded | (low == high)
        values = np.where(is_rounded, values, stand_ins(low, high))
        return Reported(values, low=low, high=high, is_known=is_known)

    def _about(self, values: Array, outcome: str) -> tuple[Array, Array]:
        """The limits that rounding and the codes put about the recorded values."""
        half = (self.rounding or 0) / 2
        low, high = values - half, values + half
        is_coded = np.zeros(len(values), bool)
        if self.top_code is not None:
            is_top = _at_code(values >= self.top_code, "top_code", self.top_code)
            low[is_top], high[is_top] = self.top_code - half, np.inf
            is_coded |= is_top
        if self.bottom_code is not None:
            is_bottom = _at_code(values <= self.bottom_code, "bottom_code", self.bottom_code)
            low[is_bottom], high[is_bottom] = -np.inf, self.bottom_code + half
            is_coded |= is_bottom
        if self.rounding:
            steps = values / self.rounding
            is_exact = (np.abs(steps - steps.round()) > 1e-6) & ~is_coded
            if (is_exact | is_coded | np.isnan(values)).all():
                raise BayesFHError(
                    f"No value of column {outcome!r} is a multiple of {self.rounding:g}. Check "
                    "rounding= and the outcome's unit."
                )
            low[is_exact] = high[is_exact] = values[is_exact]
        return low, high


def _cut_points(given: Sequence[float]) -> tuple[float, ...]:
    """Infinite ends may be written out, as they are for pd.cut."""
    try:
        cuts = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        cuts = np.array([np.nan])
    cuts = cuts[~np.isinf(cuts)]
    if len(cuts) < 2 or not (np.diff(cuts) > 0).all():
        raise BayesFHError(
            "brackets= takes two or more cut points between the classes, in rising order, as in "
            f"[500, 1000, 2000]; not {given!r}."
        )
    return tuple(cuts.tolist())


def _pair_of_columns(given: Any) -> tuple[str, ...]:
    if np.shape(given) != (2,) or not all(isinstance(name, str) for name in given):
        raise BayesFHError(f'limits= takes two columns, as ("low", "high"), not {given!r}.')
    return tuple(given)


def _shares(table: pd.DataFrame, outcome: str, name: str) -> Reported:
    cases, trials = numbers(table, outcome), numbers(table, name)
    is_wrong = (cases % 1 != 0) | (trials % 1 != 0) | (cases < 0) | (cases > trials) | (trials < 1)
    if is_wrong.any():
        raise BayesFHError(
            f"Column {outcome!r} must hold whole numbers of cases, from 0 up to a whole {name!r} "
            f"of 1 or more. That fails in {name_rows(table, is_wrong)}. Give counts and not "
            "shares, and leave out rows with no trial."
        )
    return Reported(cases / trials, trials=trials)


def _classes(table: pd.DataFrame, outcome: str, edges: Array) -> Array:
    """Each row's class, from 0: by its number from 1, or by its place among ordered categories."""
    values, count = column(table, outcome), len(edges) - 1
    cuts = f"{count - 1} cut points make {count} classes"
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        categories = values.cat.categories
        if not pd.api.types.is_numeric_dtype(categories):
            if len(categories) != count:
                raise BayesFHError(
                    f"{cuts}, but column {outcome!r} has {len(categories)}: {listing(categories)}. "
                    "Give only the points between classes, and make non-answers missing."
                )
            if isinstance(categories, pd.IntervalIndex) and any(categories.left[1:] != edges[1:-1]):
                raise BayesFHError(
                    f"The classes of column {outcome!r} meet at {listing(categories.left[1:])}. "
                    "Give those as brackets=."
                )
            return values.cat.codes.to_numpy()
    numbered = numbers(table, outcome)
    is_class = np.isin(numbered, np.arange(1, count + 1))
    if not is_class.all():
        raise BayesFHError(
            f"{cuts}, so column {outcome!r} must number them from 1 to {count}. It has "
            f"{listing(np.unique(numbered[~is_class]), 3)} in {name_rows(table, ~is_class)}. "
            "Renumber them, or give each row's own limits with limits=."
        )
    if numbered.max() < count:
        raise BayesFHError(
            f"{cuts}, but the highest in column {outcome!r} is {numbered.max():g}. Give only the "
            "points between the sample's classes, and not the lowest one's start."
        )
    return numbered.astype(int) - 1


def _at_code(is_coded: Array, argument: str, code: float) -> Array:
    if not is_coded.any():
        raise BayesFHError(f"No outcome reaches {argument}={code:g}. Check it, or leave it out.")
    return is_coded


def _limits(table: pd.DataFrame, names: Sequence[str], values: Array) -> tuple[Array, Array]:
    """An empty or infinite limit is an open end."""
    ends = []
    for name, open_end in zip(names, (-np.inf, np.inf), strict=True):
        finite = table.assign(**{clean_name(name): column(table, name).replace(open_end, np.nan)})
        ends.append(np.nan_to_num(numbers(finite, name), nan=open_end))
    low, high = ends
    is_wrong = (low > high) | (values < low) | (values > high)
    if is_wrong.any():
        raise BayesFHError(
            f"Column {names[0]!r} lies above {names[1]!r}, or the outcome outside them, in "
            f"{name_rows(table, is_wrong)}. Check the columns and their order."
        )
    is_blank = np.isnan(values) & np.isinf(low) & np.isinf(high)
    if is_blank.any():
        raise BayesFHError(
            f"There is neither an outcome nor a finite limit in {name_rows(table, is_blank)}. "
            "Leave those rows out."
        )
    return low, high
