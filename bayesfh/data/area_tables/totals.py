"""Rows that sum other rows: the whole country, or a region above its districts."""

import re

import numpy as np
import pandas as pd

from bayesfh.data.labels import factorise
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
