"""When two labels name the same thing."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.errors import BayesFHError, counted, listing, warn
from bayesfh.runtime.arrays import Array

_WHOLE = re.compile(r"(0|-?[1-9]\d*)\.0+")
_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}")
_TRUTH = {"TRUE": "True", "true": "True", "FALSE": "False", "false": "False"}


def label_key(label: Any) -> str:
    """The text by which labels are compared: 1, 1.0 and "1" agree, while "01" and "1" do not."""
    if isinstance(label, str):
        if label.endswith("0") and (whole := _WHOLE.fullmatch(label)):
            return whole[1]
        return _TRUTH.get(label, label) if label.isascii() else unicodedata.normalize("NFC", label)
    if isinstance(label, bool | np.bool_):
        return str(bool(label))
    if isinstance(label, Integral) or (isinstance(label, Real) and float(label).is_integer()):
        return str(int(label))  # type: ignore[call-overload]
    return str(label)


def label_keys(labels: Iterable[Any]) -> Array:
    values = labels if isinstance(labels, pd.Index) else pd.Index(list(labels), dtype=object)
    convert = str if values.dtype.kind in "iu" else label_key
    return np.fromiter(map(convert, values.tolist()), object, len(values))


def key_order(keys: Array) -> Array:
    """The positions that sort keys: as numbers if all are whole numbers, else as text."""
    if all(map(_INTEGER.fullmatch, keys)):
        return np.argsort(keys.astype(np.int64), kind="stable")
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)


def factorise(values: pd.Series) -> tuple[Array, pd.Index, Array]:
    """Return each row's code (-1 if missing), the distinct labels in sorted order, and their keys."""
    if values.dtype.kind in "iu":
        codes, labels = pd.factorize(values, sort=True)
        return codes.astype(np.int32), labels, label_keys(labels)
    codes, uniques = pd.factorize(values)
    labels = pd.Index(np.asarray(uniques)) if isinstance(uniques, pd.CategoricalIndex) else pd.Index(uniques)
    merged, keys = pd.factorize(label_keys(labels))
    order = key_order(keys)
    first = np.unique(merged, return_index=True)[1]
    rank = np.r_[np.argsort(order)[merged], -1].astype(np.int32)
    return rank[codes], labels[first[order]], keys[order]


def locate(keys: Array, among: Array) -> Array:
    """The position of each key among distinct others, or -1."""
    return pd.Index(among, dtype=object).get_indexer(pd.Index(keys, dtype=object))


def _loose(key: str) -> str:
    plain = "".join(c for c in unicodedata.normalize("NFKD", key).casefold() if not unicodedata.combining(c))
    return re.sub(r"(?<![\d.])0+(?=\d)|(?<!\d)[^\w+<>=-]|[^\w+<>=-](?!\d)|(?<=[^\W\d])[-_](?=[^\W\d])", "", plain)


def near_matches(keys: Iterable[str], among: Iterable[str]) -> str:
    """A sentence naming the keys that differ from another only in case, spacing, accents or zero-padding."""
    loose = {_loose(key): key for key in among}
    pairs = [f"{key!r} and {loose[_loose(key)]!r}" for key in keys if loose.get(_loose(key), key) != key]
    if not pairs:
        return ""
    shown = "; ".join(pairs[:6]) + (f"; and {len(pairs) - 6:,} more" if len(pairs) > 6 else "")
    return (
        f" These differ only in case, spacing, punctuation, accents or zero-padding: {shown}. "
        "Spell them alike if they are one."
    )


def note_twins(name: str, labels: pd.Index, keys: Array, notes: list[str]) -> None:
    """Warn of labels in one column that are probably one label typed in two ways."""
    if labels.dtype.kind not in "iufb" and (twins := near_matches(keys, keys)):
        notes.append(warn(f"Column {name!r} has labels that are treated as different.{twins}"))


def values_by_label(argument: str, given: Any, labels: pd.Index) -> pd.Series:
    """Line a mapping or Series up with these labels, refusing repeats and gaps."""
    if not isinstance(given, Mapping | pd.Series):
        raise BayesFHError(f"{argument} must be a dict or a Series indexed by label, not {type(given).__name__}.")
    series = pd.Series(given).dropna()
    theirs, ours = label_keys(series.index), label_keys(labels)
    repeated = pd.Index(theirs).duplicated()
    if repeated.any():
        raise BayesFHError(f"{argument} repeats {listing(series.index[repeated])}. Give each label once.")
    found = locate(ours, theirs)
    if (found < 0).any():
        raise BayesFHError(
            f"{argument} has no value for {counted((found < 0).sum(), 'label')}: {listing(labels[found < 0])}."
            f"{near_matches(ours[found < 0], theirs) or ' Give one for each.'}"
        )
    return series.iloc[found].set_axis(labels)


def name_areas(labels: pd.Index, mask: Array) -> str:
    """'2 areas (4, 9)'."""
    return f"{counted(int(mask.sum()), 'area')} ({listing(labels[mask])})"
