"""Numbers such as -99 and 99999, which often mean that there is no value."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesfh.data.files.marks import CENSUS_CODES
from bayesfh.data.table import column, distinct_names, name_rows
from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.runtime.arrays import Array

_SENTINEL = re.compile(r"-?9{2,}[5-9](\.9+)?|-?([1-8])\2{3,}|-(9[6-9]|88|77)(\.9+)?")
_FAR = 3  # times the range of the other values
_WAY_OUT = "name them with bf.read(..., missing_marks=), or make them missing in the table."


def note_sentinels(table: pd.DataFrame, names: Iterable[str | None], notes: list[str]) -> None:
    """Refuse the codes that nothing else could be, and warn of those that lie far from the rest."""
    for name in distinct_names(names):
        values = column(table, name)
        if values.dtype.kind not in "if" or not len(codes := _codes_among(values)):
            continue
        shown = listing(int(code) if code % 1 == 0 else code for code in codes)
        finding = f"Column {name!r} has {shown} in {name_rows(table, values.isin(codes))}"
        if np.isin(codes, CENSUS_CODES).any():
            raise BayesFHError(f"{finding}. These are codes for no estimate, so {_WAY_OUT}")
        notes.append(warn(f"{finding}, far from its other values. If they are codes, {_WAY_OUT}"))


def _looks_like_a_code(value: float) -> bool:
    return bool(_SENTINEL.fullmatch(f"{value:.4f}".rstrip("0").removesuffix(".")))


def _codes_among(values: pd.Series) -> Array:
    if not (_looks_like_a_code(values.min()) or _looks_like_a_code(values.max())):
        return np.array([])
    distinct = np.unique(values.dropna().to_numpy(float))
    first, last = 0, len(distinct) - 1
    while first < last and distinct[first] < 0 and _looks_like_a_code(distinct[first]):
        first += 1
    while first < last and _looks_like_a_code(distinct[last]):
        last -= 1
    low, high = distinct[[first, last]]
    reach = _FAR * (high - low)
    is_far = (distinct < (0 if low >= 0 else low - reach)) | (distinct > high + reach)
    return distinct[is_far]
