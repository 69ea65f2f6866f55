"""Rows that are an area in a period."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import factorise, label_keys
from bayesfh.data.table import column, numbers
from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.runtime.arrays import Array

MOST_STEPS = 1000
_TEXT_PERIODS = {
    "Q": r"\d{4}[- ]?[Qq][1-4]",
    "M": r"\d{4}-(0[1-9]|1[0-2])",
    "D": r"\d{4}-\d\d-\d\d",
}
_WAY_OUT = 'Give years or other numbers, dates, text such as "2024Q1", or an ordered categorical.'


@dataclass(frozen=True)
class Panel:
    """Which area and period each row of the table has.

    Attributes
    ----------
    areas, area_keys, periods : the distinct ones, in order.
    area_codes, period_codes : for each row, its positions among those.
    steps : for each period, how many steps of time it lies after the first.
    """

    areas: pd.Index
    area_keys: Array
    periods: pd.Index
    area_codes: Array
    period_codes: Array
    steps: Array

    @property
    def row_areas(self) -> pd.Index:
        return self.areas[self.area_codes]

    @property
    def row_periods(self) -> pd.Index:
        return self.periods[self.period_codes]

    def describe(self) -> str:
        first, last = period_names(self.periods[[0, -1]])
        text = f"{len(self.periods):,}, from {first} to {last}"
        skipped = self.steps[-1] + 1 - len(self.periods)
        return f"{text}; no rows for {skipped:,} more between them" if skipped else text


def read_panel(table: pd.DataFrame, area: str, time: str, notes: list[str]) -> Panel:
    area_codes, areas, area_keys = factorise(column(table, area))
    codes, labels, _ = factorise(column(table, time))
    if len(labels) < 2:
        raise BayesFHError(f"Column {time!r} has only one period. Leave time= out.")
    first_rows = np.unique(codes, return_index=True)[1]
    clock = _clock(table.iloc[first_rows], time)
    order = np.argsort(clock)
    periods = labels[order]
    steps = _steps(clock[order], periods, time, notes)
    return Panel(areas, area_keys, periods, area_codes, np.argsort(order)[codes], steps)


def period_names(periods: pd.Index) -> Array:
    """As text, by which periods are also compared. A date has no time of day."""
    if isinstance(periods, pd.DatetimeIndex):
        periods = periods.astype(str)
    return label_keys(periods)


def row_names(areas: Iterable[Any], periods: pd.Index) -> pd.Index:
    """Such as "Ohio, 2024"."""
    pairs = zip(label_keys(areas), period_names(periods), strict=True)
    return pd.Index([f"{area}, {period}" for area, period in pairs], dtype=object)


def _clock(rows: pd.DataFrame, time: str) -> Array:
    """Each period's place in time, in any one unit."""
    values = column(rows, time)
    if isinstance(values.dtype, pd.CategoricalDtype):
        if values.cat.ordered and values.cat.categories.dtype.kind not in "iuf":
            return values.cat.codes.to_numpy(float)
        values = values.astype(values.cat.categories.dtype)
    if isinstance(values.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).asi8.astype(float)
    if pd.api.types.infer_dtype(values) in ("datetime64", "datetime", "date"):
        return _clock_of_dates(pd.DatetimeIndex(values))
    text = values.astype("str")
    for frequency, pattern in _TEXT_PERIODS.items():
        if text.str.fullmatch(pattern).all():
            return _clock_of_text(text, frequency, time)
    if pd.to_numeric(values, errors="coerce").isna().any():
        raise BayesFHError(
            f"The order of the periods in column {time!r} cannot be told from "
            f"{listing(values, 3)}. {_WAY_OUT}"
        )
    return numbers(rows, time)


def _clock_of_text(text: pd.Series, frequency: str, time: str) -> Array:
    try:
        periods = pd.PeriodIndex(text.str.replace(" ", "").str.upper(), freq=frequency)
    except ValueError as error:
        raise BayesFHError(f"Column {time!r} has a date that does not exist ({error}).") from error
    return _clock_of_dates(periods.to_timestamp())


def _clock_of_dates(dates: pd.DatetimeIndex) -> Array:
    """In months if the dates keep to one day of the month, as months differ in length."""
    if dates.day.nunique() == 1 or dates.is_month_end.all():
        months = (12 * dates.year + dates.month).to_numpy(float)
        if len(set(months)) == len(months):
            return months
    return ((dates - dates.min()) / pd.Timedelta(days=1)).to_numpy(float)


def _steps(clock: Array, periods: pd.Index, time: str, notes: list[str]) -> Array:
    """In units of the longest step that reaches every period, to a hundredth of a step."""
    elapsed = clock - clock[0]
    shortest = np.diff(clock).min()
    if shortest == 0:
        twins = periods[np.isin(clock, clock[1:][np.diff(clock) == 0])]
        raise BayesFHError(f"Column {time!r} spells one period in two ways: {listing(twins)}.")
    for pieces in range(1, int(MOST_STEPS * shortest / elapsed[-1]) + 1):
        counts = elapsed * pieces / shortest
        steps = np.round(counts)
        if np.abs(counts - steps).max() < 0.01:
            break
    else:
        raise BayesFHError(
            f"The periods in column {time!r} ({listing(periods, 5)}) do not lie on an even grid of "
            f"at most {MOST_STEPS:,} steps. {_WAY_OUT}"
        )
    gaps = np.diff(steps)
    usual = np.quantile(gaps, 0.5, method="lower")
    if gaps.max() > 6 * usual or _look_like_codes(clock, gaps):
        before, after = period_names(periods[gaps.argmax() : gaps.argmax() + 2])
        message = (
            f"In column {time!r}, {after} is taken to lie {gaps.max():,.0f} steps after {before}, "
            f"where others are {gaps.min():.0f} apart. If these are codes such as year and month, "
            "give dates instead."
        )
        notes.append(warn(message))
    return steps.astype(int)


def _look_like_codes(clock: Array, gaps: Array) -> bool:
    """A year with the number of its half, quarter or month, such as 20212, 2021.2 or 202102."""
    for to_whole, per_year in ((1, 10), (1, 100), (10, 10), (100, 100)):
        codes = clock * to_whole
        years, parts = np.divmod(np.round(codes), per_year)
        are_codes = np.allclose(codes, np.round(codes), rtol=0, atol=1e-6) and (parts >= 1).all()
        are_codes &= parts.max() <= (4 if per_year == 10 else 53)
        if are_codes and 1800 < years[0] < years[-1] < 2200:
            return bool(gaps.max() > gaps.min())
    return False
