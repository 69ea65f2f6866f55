"""Printing in a terminal and in Jupyter, without false precision."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from bayesfh.runtime.arrays import Array

MISSING = "–"
_USUAL_DECIMALS = {"n": 0, "ess": 0, "r_hat": 3, "mean_relative": 4, "largest_relative": 4}
_USUAL_DECIMALS |= dict.fromkeys(("average", "typical size", "largest", "mean_gap_in_sd", "largest_gap_in_sd"), 3)
_ERRORS = {
    "se": ("estimate", "se", "lower", "upper", "median", "direct", "direct_se"),
    "sd": ("mean", "sd", "lower", "upper"),
}


def number(value: float, decimals: float = np.nan) -> str:
    """A value to so many decimals, or else to four significant digits."""
    if np.isnan(value):
        return MISSING
    if np.isinf(value) or value == 0:
        return f"{value:g}"
    size = int(np.floor(np.log10(abs(value))))
    places = 3 - size if np.isnan(decimals) else int(decimals)
    if size >= 12 or places > 7:
        return f"{value:.{min(max(size + places, 0), 12)}e}"
    return f"{round(value, places) + 0.0:,.{max(places, 0)}f}"


def _decimals(error: Array, digits: int) -> Array:
    return digits - 1 - np.floor(np.log10(np.where((error > 0) & np.isfinite(error), error, np.nan)))


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """A table as text: estimates to two digits of their error, and never finer than their Monte Carlo error."""
    places: dict[str, Array] = {}
    for error, columns in _ERRORS.items():
        if error in table:
            decimals = _decimals(table[error].to_numpy(float), 2)
            if "mcse" in table:
                decimals = np.fmin(decimals, _decimals(table["mcse"].to_numpy(float), 1))
            if "indicator" in table:  # one precision for a column reads better, and the median area sets it
                decimals = (
                    pd.Series(decimals).groupby(table["indicator"].to_numpy()).transform("median").round().to_numpy()
                )
            places |= dict.fromkeys(columns, decimals)
    if "mcse" in table:
        places["mcse"] = _decimals(table["mcse"].to_numpy(float), 1)
    text = {}
    for name, values in table.items():
        if name == "p":
            text[name] = [
                MISSING if np.isnan(value) else "<0.001" if value < 1e-3 else f"{value:.3f}" for value in values
            ]
        elif name == "cv":
            text[name] = [MISSING if np.isnan(value) else f"{value:.1%}" for value in values]
        elif values.dtype.kind == "f" and name != "area":
            usual = np.full(len(table), _USUAL_DECIMALS.get(name, np.nan))
            text[name] = [
                number(value, decimals) for value, decimals in zip(values, places.get(name, usual), strict=True)
            ]
        else:
            text[name] = [MISSING if pd.isna(value) else str(value) for value in values]
    return pd.DataFrame(text, index=table.index, columns=table.columns)


@dataclass(frozen=True, repr=False)
class Summary:
    """A title, some facts, a table and notes, which print well anywhere."""

    title: str
    facts: Mapping[str, str]
    table: pd.DataFrame | None = None
    notes: Sequence[str] = ()
    most_rows: int = 60

    def to_frame(self) -> pd.DataFrame:
        """The table, unrounded."""
        return pd.DataFrame(self.table).copy()

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        table = pd.DataFrame(self.table)
        hidden = len(table) - self.most_rows
        more = [f"{hidden:,} more rows are in to_frame()."] if hidden > 0 else []
        return rounded(table.head(self.most_rows)), [*more, *self.notes]

    def __repr__(self) -> str:
        (table, notes), width = self._shown(), max(map(len, self.facts), default=0)
        lines = [self.title]
        lines += [
            textwrap.fill(f"  {key:<{width}}  {value}", 110, subsequent_indent=" " * (width + 4))
            for key, value in self.facts.items()
        ]
        if len(table):
            lines += ["", table.to_string(index=table.index.name is not None, index_names=False)]
        lines += [""] * bool(notes) + [textwrap.fill(f"- {note}", 110, subsequent_indent="  ") for note in notes]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        table, notes = self._shown()
        cell = 'style="text-align:left;padding:1px 12px 1px 0"'
        facts = "".join(
            f"<tr><th {cell}>{escape(k)}</th><td {cell}>{escape(v)}</td></tr>" for k, v in self.facts.items()
        )
        body = table.to_html(index=table.index.name is not None, index_names=False, border=0) if len(table) else ""
        items = "".join(f"<li>{escape(note)}</li>" for note in notes)
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(self.title)}</strong></p><table>{facts}</table>{body}<ul>{items}</ul></div>"
        )


class Printable(ABC):
    """Prints as its summary does."""

    @abstractmethod
    def summary(self) -> Summary:
        """What is printed."""

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
