"""Numbers as text, without false precision."""

import numpy as np
import pandas as pd

from bayesfh.data.area_tables.panel import period_names
from bayesfh.runtime.arrays import Array

MISSING = "–"
USUAL_DECIMALS = {
    "n": 0,
    "ess": 0,
    "r_hat": 3,
    "probability_rose": 2,
    **dict.fromkeys(("mean_relative", "largest_relative"), 4),
    **dict.fromkeys(("average", "typical size", "largest"), 3),
    **dict.fromkeys(("mean_gap_in_sd", "largest_gap_in_sd"), 3),
}
# By a column of errors, the columns whose precision it sets.
_GOVERNED = {
    "se": ("estimate", "se", "lower", "upper", "median", "direct", "direct_se", "before", "after"),
    "sd": ("mean", "sd", "lower", "upper"),
}


def number(value: float, decimals: float = np.nan) -> str:
    """A value to so many decimals, or else to four significant digits."""
    if np.isnan(value):
        return MISSING
    if np.isinf(value) or value == 0:
        return f"{value:g}"
    exponent = int(np.floor(np.log10(abs(value))))
    places = 3 - exponent if np.isnan(decimals) else int(decimals)
    if exponent >= 12 or places > 7:
        digits = min(max(exponent + places, 0), 12)
        return f"{value:.{digits}e}"
    shown = round(value, places) + 0.0  # which turns -0.0 into 0.0
    return f"{shown:,.{max(places, 0)}f}"


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """A table as text. Estimates get two digits of their error, and no Monte Carlo noise."""
    places = decimals_by_column(table)
    text = {name: _column_text(name, values, places.get(name)) for name, values in table.items()}
    return pd.DataFrame(text, index=table.index, columns=table.columns)


def _decimals(error: pd.Series, digits: int) -> Array:
    """How many decimals show so many significant digits of each error."""
    size = error.to_numpy(float)
    size = np.where((size > 0) & np.isfinite(size), size, np.nan)
    return digits - 1 - np.floor(np.log10(size))


def decimals_by_column(table: pd.DataFrame) -> dict[str, Array]:
    """By column, each row's number of decimals, where an error sets it."""
    places = {"mcse": _decimals(table["mcse"], 1)} if "mcse" in table else {}
    for error, columns in _GOVERNED.items():
        if error not in table:
            continue
        decimals = np.fmin(_decimals(table[error], 2), places.get("mcse", np.nan))
        if "indicator" in table:  # one precision reads better, and the median area sets it
            by_indicator = pd.Series(decimals).groupby(table["indicator"].to_numpy())
            decimals = by_indicator.transform("median").round().to_numpy()
        places |= dict.fromkeys(columns, decimals)
    return places


def _column_text(name: str, values: pd.Series, places: Array | None) -> list[str]:
    if name == "p":
        return [_p_value(value) for value in values]
    if name == "cv":
        return [MISSING if np.isnan(value) else f"{value:.1%}" for value in values]
    if name == "time":
        return list(period_names(pd.Index(values)))
    if values.dtype.kind != "f" or name == "area":
        return [MISSING if pd.isna(value) else str(value) for value in values]
    if places is None:
        places = np.full(len(values), USUAL_DECIMALS.get(name, np.nan))
    return [number(value, decimals) for value, decimals in zip(values, places, strict=True)]


def _p_value(value: float) -> str:
    if np.isnan(value):
        return MISSING
    return "<0.001" if value < 1e-3 else f"{value:.3f}"
