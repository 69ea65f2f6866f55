"""Whether a covariate holds categories or numbers."""

import pandas as pd

from bayesfh.data.files.cell_types import AMBIGUOUS
from bayesfh.data.files.number_text import looks_like_an_amount, looks_numeric
from bayesfh.data.table import column, holds_dates
from bayesfh.errors import BayesFHError, listing, warn

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")
_DATE = r"(\d{4}([-/.])\d\d?[-/.]\d\d?|\d\d?([-/.])(\d\d?|[A-Za-z]{3})[-/.]\d{2,4})([ T]\d\d?:.*)?"
_MOST_CODES = 30


def is_categorical(table: pd.DataFrame, name: str, early_rules: bool, notes: list[str]) -> bool:
    """Text is categorical, unless it is really numbers or dates. Those are then refused.

    Under `early_rules`, only text that was mostly plain numbers was.
    """
    values = column(table, name)
    if values.dtype.kind == "b" or isinstance(values.dtype, pd.CategoricalDtype):
        return True
    if values.dtype.kind in "iufmMc" or name in table.attrs.get(AMBIGUOUS, ()):
        return False
    if pd.api.types.infer_dtype(values) in _NUMBER_KINDS:
        return False
    counts = values.dropna().astype("str").value_counts()
    distinct = pd.Series(counts.index, dtype="str")
    padded_codes = distinct.str.fullmatch(r"0\d+|\d").all()
    few_codes = len(distinct) <= _MOST_CODES and distinct.str.fullmatch(r"\d{1,5}\+?").all()
    if looks_numeric(distinct).mean() > 0.5 and not (padded_codes or few_codes):
        return False
    if early_rules:
        return True

    if holds_dates(values) or distinct.str.fullmatch(_DATE).mean() > 0.5:
        raise BayesFHError(
            f"Column {name!r} holds dates, such as {distinct.iloc[0]!r}. Turn them into a number, "
            f"such as years; or for a category of each date, write C({name})."
        )
    is_amount = looks_like_an_amount(distinct).to_numpy(bool)
    if counts[is_amount].sum() <= counts.sum() / 2:
        return True
    if is_amount.sum() > _MOST_CODES and not padded_codes:
        return False
    odd = distinct[~looks_numeric(distinct)]
    message = (
        f"Column {name!r} is mostly numbers, but is text (as in "
        f"{listing(odd if len(odd) else distinct, 3)}), so each of its {len(distinct)} values is a "
        f"category. If that is meant, write C({name}). If not, make it numbers."
    )
    notes.append(warn(message))
    return True
