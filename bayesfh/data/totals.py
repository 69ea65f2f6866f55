"""Rows that sum other rows: the whole country, a region above its districts, or all households."""

import re
from collections.abc import Collection, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import factorise
from bayesfh.data.table import as_table, distinct_names
from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.runtime.arrays import Array

_TOTAL = re.compile(
    r"(?i)((grand|sub|national)\W?)?total[es]?( (general|nacional|geral))?|totaal|totalt|insgesamt"
    r"|gesamt|summe|итого|всего|ogółem|razem|celkem|yhteensä|toplam|合計|合计|总计"
)
_WHOLE = re.compile(
    r"(?i)all|overall|national|nationwide|nacional|ensemble|(whole |entire )country"
    r"|all (areas|regions|districts|counties|states|provinces|municipalities)|total\W.*|.*\Wtotal"
)
_FEWEST_ROWS = 6
_FEWEST_VALUES = 4
_QUICK_LOOK = 1000
_WAY_OUT = "Remove it, or leave its row out with bf.read(..., skip=)."


def refuse_totals(name: str, labels: pd.Series) -> None:
    if pd.api.types.is_numeric_dtype(labels):
        return
    if totals := _matching(_TOTAL, factorise(labels)[2]):
        raise BayesFHError(
            f"Column {name!r} has a row {totals[0]!r}, which would count the other areas twice. "
            f"{_WAY_OUT}"
        )


def note_totals(
    table: pd.DataFrame, keys: Array, direct: Array, variance: Array, notes: list[str]
) -> None:
    """For a table with one row for each key. A large area can look like a total, so this warns."""
    reasons = dict.fromkeys(_matching(_WHOLE, keys), "its name says so")
    if len(keys) >= _FEWEST_ROWS:
        if (row := _pooled_row(direct, variance)) is not None:
            reasons[keys[row]] = "it is about their mean, and as precise as all of them together"
        for name, values in table.select_dtypes("number").items():
            counts = values.to_numpy(float, na_value=np.nan)
            if rows := _summing_rows(counts):
                reasons |= dict.fromkeys(keys[rows], f"its {name!r} is their sum")
    for reason in dict.fromkeys(reasons.values()):
        suspects = [key for key, its_reason in reasons.items() if its_reason == reason]
        message = (
            f"{listing(suspects)} may be no area but a total of others, since {reason}. If so, it "
            f"counts them twice. {_WAY_OUT}"
        )
        notes.append(warn(message))


def as_microdata(
    data: Any, labels: Iterable[str | None] = (), expect: Collection[str] = ()
) -> pd.DataFrame:
    """As `as_table`, for rows that are households or people, among which a total is refused."""
    labels = distinct_names(labels)
    table = as_table(data, labels, expect)
    if len(table) < _FEWEST_ROWS:
        return table
    is_needed = table.columns.isin([*labels[:1], *expect])  # the first label is the area
    for row, reason in _totals_among_units(table, labels):
        if table.iloc[row, is_needed].notna().all():  # if not, it is refused or dropped for that
            raise BayesFHError(
                f"Row {table.index[row]} is no unit but a total of the others, since {reason}. "
                f"{_WAY_OUT}"
            )
    return table


def _totals_among_units(table: pd.DataFrame, labels: list[str]) -> Iterator[tuple[int, str]]:
    """Positions, with the reasons. A label "Total" that many rows share may be a real group's."""
    amounts = [(name, values) for name, values in table.items() if values.dtype.kind in "iuf"]
    for name, values in table.items():
        if name not in labels or values.dtype.kind in "iufb":
            continue
        codes, _, keys = factorise(values)
        for word in _matching(_TOTAL, keys):
            is_marked = codes == list(keys).index(word)
            are_sums = (_is_sum_of_the_rest(amount, is_marked) for _, amount in amounts)
            if is_marked.sum() == 1 or (3 * is_marked.sum() <= len(table) and any(are_sums)):
                yield int(is_marked.argmax()), f"its {name!r} is {word!r}"

    for row in (len(table) - 1, 0):
        for name, values in amounts:
            near_the_top = values.iloc[1:_QUICK_LOOK][: len(table) - 2].to_numpy(float, na_value=0)
            could_be = values.iloc[[row]].to_numpy(float, na_value=0)[0] > np.nanmax(near_the_top)
            if could_be and _is_sum_of_the_rest(values, np.arange(len(table)) == row):
                yield row, f"its {name!r} is their sum"


def _is_sum_of_the_rest(values: pd.Series, is_marked: Array) -> bool:
    amounts = np.nan_to_num(values.to_numpy(float, na_value=np.nan), posinf=0, neginf=0)
    rest = amounts[~is_marked]
    is_telling = (rest > 0).sum() >= _FEWEST_ROWS and rest.sum() > rest.max()
    return bool(is_telling and np.isclose(amounts[is_marked].sum(), rest.sum(), rtol=1e-5, atol=0))


def _matching(words: re.Pattern[str], keys: Array) -> list[str]:
    """Keys are often all codes, which are quick to rule out."""
    if "".join(keys.tolist()).isdigit():
        return []
    return list(filter(words.fullmatch, keys))


def _pooled_row(direct: Array, variance: Array) -> int | None:
    """The first or last row, if it is what pooling the others would give."""
    is_known = (variance > 0) & np.isfinite(direct)
    for row in (0, len(direct) - 1):
        others = is_known & (np.arange(len(direct)) != row)
        if not is_known[row] or others.sum() < _FEWEST_ROWS:
            continue
        distance = abs(direct[row] - direct[others].mean())
        is_central = distance < direct[others].std() / 2
        is_most_precise = variance[row] < variance[others].min() / 3
        over_pooled = variance[row] * np.sum(1 / variance[others])
        if is_central and is_most_precise and 0.3 < over_pooled < 4:
            return row
    return None


def _summing_rows(counts: Array) -> list[int]:
    """The row that is the sum of all others; and those that each head, or close, their parts."""
    if (counts < 0).any() or (counts > 0).sum() < _FEWEST_ROWS:
        return []
    counts = np.nan_to_num(counts)
    rows = _rows_that_are_sums(counts)
    return rows if rows and len(np.unique(counts)) >= _FEWEST_VALUES else []


def _rows_that_are_sums(counts: Array) -> list[int]:
    rows, largest = np.arange(len(counts)), int(counts.argmax())
    others = np.delete(rows, largest)
    for whole, rest in (([largest], others), ([], rows)):
        for order in (rest, rest[::-1]):
            heads = order[_heads(counts[order])]
            if len(heads) > 1 and (not whole or np.isclose(counts[heads].sum(), counts[largest])):
                return [*whole, *heads]
    return [largest] if np.isclose(counts[others].sum(), counts[largest], rtol=2e-4) else []


def _heads(counts: Array) -> list[int]:
    """Positions that split all the rows into a total and then its parts; or none."""
    running = np.cumsum(counts)
    heads, start = [], 0
    while start < len(counts):
        target = running[start] + counts[start]
        end = int(np.searchsorted(running, target, "right")) - 1
        if end == start or running[end] != target:
            return []
        heads.append(start)
        start = end + 1
    return heads if 3 * len(heads) <= len(counts) else []
