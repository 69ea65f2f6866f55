"""Codes with labels, as Stata, SPSS and R's haven keep them."""

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayesfh.data.files.request import ReadRequest
from bayesfh.data.labels import label_key
from bayesfh.errors import counted, listing, warn

VALUE_LABELS = "bayesfh.value_labels"
"""The key in a table's `attrs` that has, for each column of labels, the labels by their codes."""

_SAYS_MISSING = re.compile(r"(?i)\W*(missing|system missing|sysmiss|missing value)\W*$")
_SAYS_NO_VALUE = re.compile(
    r"(?i)\b(missing|flagged|inconsistent|implausible|unknown|refus\w+|dk|n/?a|niu|omitted|invalid"
    r"|do(es)?\W?n\W?o?t (know|apply|remember)|no (answer|response|reply|data|information)"
    r"|non\W?response|out of (range|plausible|scope|universe)|suppressed"
    r"|not (stated|applicable|asked|known|available|reported|present|measured|in (the )?universe)"
    r"|no sabe|ne sait pas|manquant|keine angabe|wei(ss|ß) nicht|não sabe|ignorado)\b"
)


def with_value_labels(
    table: pd.DataFrame, by_column: Mapping[str, Mapping[Any, str]], request: ReadRequest
) -> pd.DataFrame:
    """Labels replace a column's codes if each code has one of its own."""
    applied = {}
    for name, labels in by_column.items():
        codes = _without_missing(table[name], labels, request)
        is_labelled = codes.dropna().isin(list(labels)).all() and codes.notna().any()
        if request.value_labels and is_labelled and len(set(labels.values())) == len(labels):
            in_order = sorted(labels, key=lambda code: (isinstance(code, str), code))
            table[name] = pd.Categorical(codes.map(labels), [labels[code] for code in in_order])
            applied[name] = {label_key(code): label for code, label in labels.items()}
        else:
            table[name] = codes
    table.attrs[VALUE_LABELS] = applied
    return table


def _without_missing(
    codes: pd.Series, labels: Mapping[Any, str], request: ReadRequest
) -> pd.Series:
    """Among measurements, a code whose label says that there is no value is missing.

    Among categories, "don't know" is one more, and only "missing" itself is missing.
    """
    marked = [code for code, label in labels.items() if {code, label} & set(request.missing_marks)]
    codes = codes.mask(codes.isin(marked))
    present = [code for code in labels if (codes == code).any()]
    measured = codes[~codes.isin(present)].dropna()
    says = (
        _SAYS_NO_VALUE.search if len(measured) or not request.value_labels else _SAYS_MISSING.match
    )
    missing = [code for code in present if says(labels[code])]
    doubtful = []
    if len(measured) and codes.dtype.kind in "iuf" and codes.name not in request.labels:
        low, high = measured.min(), measured.max()
        doubtful = [code for code in present if code != 0 and not low <= code <= high]

    def named(chosen: list[Any]) -> str:
        shown = listing(f"{label_key(code)} = {labels[code]}" for code in chosen)
        return f"Column {codes.name!r} has {shown} in {counted(codes.isin(chosen).sum(), 'row')}"

    if not request.value_labels:  # then the user has asked for the codes as they are
        missing, doubtful = [], [*missing, *doubtful]
    doubtful = [code for code in dict.fromkeys(doubtful) if code not in missing]
    if missing and request.uses(str(codes.name)):
        warn(f"{named(missing)}, which are read as missing.")
    if doubtful and request.uses(str(codes.name)):
        warn(
            f"{named(doubtful)}, which are read as numbers. If they mean that there is no value, "
            "name them with bf.read(..., missing_marks=)."
        )
    return codes.mask(codes.isin(missing))
