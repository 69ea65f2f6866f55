"""The report's tables, as text in the reader's language."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.area_tables.panel import period_names
from bayesfh.data.labels import label_keys
from bayesfh.display.rounding import MISSING, decimals_by_column, number
from bayesfh.reporting.places import Places
from bayesfh.reporting.subject import Measure, span
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.language import N_, _, current_language, percentage

_FIGURES = ["estimate", "lower", "upper", "median", "direct", "before", "after"]
_ERRORS = ["se", "direct_se", "mcse"]
HEADERS = {
    "area": N_("Area"),
    "time": N_("Period"),
    "estimate": N_("Estimate"),
    "range": N_("{level} range"),
    "flag": N_("Flag"),
    "population": N_("Population"),
    "region": N_("Region"),
    "before": N_("Before"),
    "after": N_("After"),
    "probability_rose": N_("Chance that it rose"),
    "n": N_("Sample"),
    "direct": N_("Survey alone"),
    "median": N_("Median"),
    "se": N_("Standard error"),
    "cv": N_("CV"),
}
FLAG_WORDS = {
    "publish": N_("publish"),
    "caution": N_("caution"),
    "suppress": N_("suppress"),
    "withheld": N_("withheld"),
}
FLAG_MEANINGS = {
    "publish": N_("precise enough to quote"),
    "caution": N_("quote only with its range"),
    "suppress": N_("too uncertain to quote"),
    "withheld": N_("too uncertain or too small to publish"),
}
_WORDS = ("area", "time", "flag", "region")
_MOST_PERCENT_DECIMALS = 5


@dataclass(frozen=True)
class TextGrid:
    """A table whose first column names the rows. `words` are the other columns of words."""

    headers: list[str]
    rows: list[tuple[str, ...]]
    words: tuple[int, ...] = ()


@dataclass(frozen=True)
class AreaGrid:
    """A table by place.

    Attributes
    ----------
    places, rows : each row's name and any code; and its other cells.
    ranks : the rows' order by their unrounded estimates, from 0; -1 where there is none.
    periods : each row's position among the periods, if there are any.
    """

    columns: list[str]
    headers: list[str]
    places: list[tuple[str, str]]
    rows: list[tuple[str, ...]]
    ranks: list[int]
    flags: list[str]
    periods: list[int] | None = None

    @classmethod
    def of(
        cls, rows: pd.DataFrame, measure: Measure, places: Places, headers: dict[str, str]
    ) -> "AreaGrid":
        """`headers` replace some of the usual ones."""
        text = in_words(rows, measure)
        usual = {
            name: _(word, level=percentage(places.table.level)) for name, word in HEADERS.items()
        }
        cells = [
            name for name in list(HEADERS)[1:] if name in text and (text[name] != MISSING).any()
        ]
        ranks = rows["estimate"].rank(method="first").fillna(0).astype(int) - 1
        return cls(
            ["area", *cells],
            [(usual | headers)[name] for name in ["area", *cells]],
            places.name_and_code(rows["area"]),
            list(map(tuple, text[cells].to_numpy())),
            ranks.tolist(),
            rows["flag"].fillna("").tolist() if "flag" in rows else [""] * len(rows),
            rows["period"].tolist() if "period" in rows else None,
        )

    @property
    def word_columns(self) -> list[int]:
        """Those that are not numbers, counted from 1 as in CSS."""
        return [place for place, name in enumerate(self.columns, 1) if name in _WORDS]


def scaled(rows: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    names = rows.columns.intersection(_FIGURES + _ERRORS)
    return rows.assign(**{name: rows[name] * measure.scale for name in names})


def decimals(rows: pd.DataFrame, measure: Measure) -> Array:
    """For rows that are `scaled`. The typical place's error sets them, but a total's own does."""
    errors = rows[[name for name in ("se", "mcse") if name in rows]]
    if not measure.is_total:
        errors = errors.assign(indicator=0)
    places = decimals_by_column(errors)["se"]
    if measure.is_percent:
        return np.clip(np.nan_to_num(places, nan=1), 0, _MOST_PERCENT_DECIMALS)
    return np.minimum(np.nan_to_num(places), 0) if measure.is_count else places


def written(values: Any, places: Array | float = np.nan, is_percent: bool = False) -> list[str]:
    """To so many decimals, or else to four significant digits."""
    language = current_language()
    in_language = language.percent if is_percent else language.number
    texts = map(number, values, np.broadcast_to(places, len(values)))
    return [text if text == MISSING else in_language(text) for text in texts]


def in_words(rows: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """One indicator's rows as the reader sees them, with `range` in place of its two ends."""
    rows = scaled(rows, measure)
    places = decimals(rows, measure)
    text = pd.DataFrame(index=rows.index)
    for name in rows.columns.intersection(_FIGURES + _ERRORS):
        text[name] = written(rows[name], places, measure.is_percent and name in _FIGURES)
    text["range"] = [span(*ends) for ends in zip(text["lower"], text["upper"], strict=True)]
    text["range"] = text["range"].where(rows["lower"].notna(), MISSING)
    if measure.can_vanish:
        _mark_the_ends(text, rows, measure, places)

    for name in rows.columns.intersection(["population", "n"]):
        text[name] = written(rows[name].astype(float), 0)
    if "cv" in rows:
        text["cv"] = written(100 * rows["cv"], 1, is_percent=True)
    if "probability_rose" in rows:
        text["probability_rose"] = written(rows["probability_rose"], 2)
    if "flag" in rows:
        words = {flag: _(word) for flag, word in FLAG_WORDS.items()}
        text["flag"] = [words.get(flag, MISSING) for flag in rows["flag"]]
    if "time" in rows:
        text["time"] = period_names(pd.Index(rows["time"]))
    return text.assign(region=rows["region"]) if "region" in rows else text


def _mark_the_ends(text: pd.DataFrame, rows: pd.DataFrame, measure: Measure, places: Array) -> None:
    """A model cannot know that nobody is poor, or everybody. So 0% is written as under 0.1%."""
    places = np.nan_to_num(places, nan=3)
    steps = 10.0**-places
    ends = [("<", 0, "upper", steps)]
    if measure.is_percent:
        ends.append((">", 100, "lower", 100 - steps))
    for sign, end, far_limit, bounds in ends:
        for shown, tested in {
            "estimate": "estimate",
            "median": "median",
            "range": far_limit,
        }.items():
            distances = np.abs(rows[tested] - end) if tested in rows else np.inf
            if (is_at_end := np.asarray(distances <= steps / 2)).any():
                limits = written(bounds[is_at_end], places[is_at_end], measure.is_percent)
                text.loc[is_at_end, shown] = [sign + limit for limit in limits]


def by_region(rows: pd.DataFrame, areas: Places, regions: Places | None) -> pd.DataFrame:
    """The areas' rows with their regions' names and rows, in the order of those."""
    if regions is None:
        return rows
    positions = pd.Series(areas.rows_in(regions), areas.keys)[label_keys(rows["area"])].to_numpy()
    names = np.array(regions.name_of(regions.table.areas), object)
    rows = rows.assign(region=names[positions], region_row=positions)
    return rows.iloc[np.argsort(positions, kind="stable")]
