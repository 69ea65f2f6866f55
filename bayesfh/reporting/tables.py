"""The report's tables, as text."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfh.display.rounding import MISSING, rounded
from bayesfh.reporting.subject import Measure

_IN_OUTCOMES_UNIT = ("estimate", "se", "lower", "upper", "direct", "before", "after", "median")
_HEADERS = {
    "area": "Area",
    "time": "Period",
    "estimate": "Estimate",
    "range": "Range",
    "flag": "Flag",
    "before": "Before",
    "after": "After",
    "probability_rose": "Chance that it rose",
    "n": "Sample",
    "direct": "Survey alone",
    "median": "Median",
    "se": "Standard error",
    "cv": "CV",
}
_WORDS = ("area", "time", "flag")


@dataclass(frozen=True)
class AreaGrid:
    """A table by area. `ranks` puts the rows in the order of their unrounded estimates."""

    columns: list[str]
    headers: list[str]
    rows: list[tuple[str, ...]]
    ranks: list[int]
    flags: list[str]

    @classmethod
    def of(cls, rows: pd.DataFrame, measure: Measure, level: float) -> "AreaGrid":
        text = in_words(rows, measure)
        columns = [name for name in _HEADERS if name in text and (text[name] != MISSING).any()]
        headers = _HEADERS | {"range": f"{100 * level:g}% range"}
        ranks = rows["estimate"].rank(method="first", na_option="top").astype(int) - 1
        return cls(
            columns,
            [headers[name] for name in columns],
            list(text[columns].itertuples(index=False, name=None)),
            ranks.tolist(),
            rows["flag"].fillna("").tolist() if "flag" in rows else [""] * len(rows),
        )

    @property
    def word_columns(self) -> list[int]:
        """Those that are not numbers, counted from 1 as in CSS."""
        return [place for place, name in enumerate(self.columns, 1) if name in _WORDS]


def in_words(rows: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    """One indicator's rows as the reader sees them, with `range` in place of its two ends."""
    scaled = {
        name: rows[name] * measure.scale for name in (*_IN_OUTCOMES_UNIT, "mcse") if name in rows
    }
    text = rounded(rows.assign(**scaled))
    for name in ("estimate", "lower", "upper", "direct", "median"):
        if name in text:
            text[name] = text[name].where(text[name] == MISSING, text[name] + measure.sign)
    both_ends = text["lower"] + " to " + text["upper"]
    return text.assign(range=np.where(rows["lower"].isna(), MISSING, both_ends))
