"""When two labels name the same thing."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.errors import BayesFHError, counted, listing, warn
from bayesfh.runtime.arrays import Array

PADDING = " \t\r\n\u00a0\u202f\u2009\u200b\ufeff\u3000"

_WHOLE = re.compile(r"(0|-?[1-9]\d*)\.0+")
_INTEGER = re.compile(r"0|-?[1-9]\d{0,17}")
_TRUTH = {"TRUE": "True", "true": "True", "FALSE": "False", "false": "False"}


def clean_name(name: object) -> str:
    """A column's name without padding, and with its accents composed."""
    return unicodedata.normalize("NFC", str(name)).strip(PADDING)


def label_key(label: Any) -> str:
    """The text by which labels are compared: 1, 1.0 and "1" agree, while "01" and "1" do not."""
    if isinstance(label, str):
        if label.endswith("0") and (whole := _WHOLE.fullmatch(label)):
            return whole[1]
        return _TRUTH.get(label, label) if label.isascii() else unicodedata.normalize("NFC", label)
    if isinstance(label, bool | np.bool_):
        return str(bool(label))
    if isinstance(label, Integral) or (isinstance(label, Real | Decimal) and label % 1 == 0):
        return str(int(label))  # type: ignore[arg-type]
    return str(label)


def label_keys(labels: Iterable[Any]) -> Array:
    values = labels if isinstance(labels, pd.Index) else pd.Index(list(labels), dtype=object)
    convert: Callable[[Any], str] = label_key
    if values.dtype.kind in "iu":
        # repr is quicker, but a sparse column yields NumPy's integers, whose repr has their type.
        convert = repr if isinstance(values.dtype, np.dtype) else str
    return np.fromiter(map(convert, values.tolist()), object, len(values))


def key_order(keys: Array) -> Array:
    """The positions that sort keys: as numbers if all are whole numbers, else as text."""
    if all(map(_INTEGER.fullmatch, keys)):
        return np.argsort(keys.astype(np.int64), kind="stable")
    return np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=int)


def factorise(values: pd.Series) -> tuple[Array, pd.Index, Array]:
    """Each row's code (-1 if it is missing), the distinct labels in order, and their keys."""
    if values.dtype.kind in "iu":
        codes, labels = pd.factorize(values, sort=True)
        return codes.astype(np.int32), labels, label_keys(labels)
    codes, uniques = pd.factorize(values)
    labels = pd.Index(np.asarray(uniques) if isinstance(uniques, pd.CategoricalIndex) else uniques)
    key_of_label, keys = pd.factorize(label_keys(labels))  # 1 and "1" share a key
    order = key_order(keys)
    first_label = np.unique(key_of_label, return_index=True)[1]
    rank_of_label = np.argsort(order)[key_of_label]
    ranks = np.r_[rank_of_label, -1].astype(np.int32)  # the code -1 picks the last entry
    return ranks[codes], labels[first_label[order]], keys[order]


def locate(keys: Array, among: Array) -> Array:
    """The position of each key among distinct others, or -1."""
    return pd.Index(among, dtype=object).get_indexer(pd.Index(keys, dtype=object))


_IGNORED = re.compile(
    r"(?<![\d.])0+(?=\d)"  # zero-padding
    r"|(?<!\d)[^\w+<>=-]|[^\w+<>=-](?!\d)"  # spaces and punctuation, unless between digits
    r"|(?<=[^\W\d])[-_](?=[^\W\d])"  # a hyphen or underscore between letters
)


def loose_key(key: str) -> str:
    """A key without its case, accents, spacing, punctuation and zero-padding."""
    decomposed = unicodedata.normalize("NFKD", key).casefold()
    plain = "".join(letter for letter in decomposed if not unicodedata.combining(letter))
    return _IGNORED.sub("", plain)


def near_matches(keys: Iterable[str], among: Iterable[str]) -> str:
    """A sentence that names the keys that nearly equal another; empty if there are none."""
    by_loose_form = {loose_key(key): key for key in among}
    twins = [(key, by_loose_form.get(loose_key(key), key)) for key in keys]
    pairs = [f"{key!r} and {twin!r}" for key, twin in twins if twin != key]
    if not pairs:
        return ""
    shown = "; ".join(pairs[:6])
    if len(pairs) > 6:
        shown += f"; and {len(pairs) - 6:,} more"
    return (
        f" These differ only in case, spacing, punctuation, accents or zero-padding: {shown}. "
        "Spell them alike if they are one."
    )


def note_near_duplicates(name: str, labels: pd.Index, keys: Array, notes: list[str]) -> None:
    """Warn of labels in one column that are probably one label typed in two ways."""
    if labels.dtype.kind not in "iufb" and (twins := near_matches(keys, keys)):
        notes.append(warn(f"Column {name!r} has labels that are treated as different.{twins}"))


def values_by_label(argument: str, given: Any, labels: pd.Index) -> pd.Series:
    """Line a mapping or Series up with these labels, refusing repeats and gaps."""
    if not isinstance(given, Mapping | pd.Series):
        raise BayesFHError(
            f"{argument} must be a dict or a Series indexed by label, not {type(given).__name__}."
        )
    series = pd.Series(given).dropna()
    theirs, ours = label_keys(series.index), label_keys(labels)
    repeated = pd.Index(theirs).duplicated()
    if repeated.any():
        raise BayesFHError(
            f"{argument} repeats {listing(series.index[repeated])}. Give each label once."
        )
    positions = locate(ours, theirs)
    absent = positions < 0
    if absent.any():
        hint = near_matches(ours[absent], theirs) or " Give one for each."
        raise BayesFHError(
            f"{argument} has no value for {counted(absent.sum(), 'label')}: "
            f"{listing(labels[absent])}.{hint}"
        )
    return series.iloc[positions].set_axis(labels)


def name_areas(labels: pd.Index, mask: Array) -> str:
    """'2 areas (4, 9)'."""
    return f"{counted(int(mask.sum()), 'area')} ({listing(labels[mask])})"
