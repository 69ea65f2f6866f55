"""What is done to a table's values whatever its format: missing marks, and codes held as floats."""

import numpy as np
import pandas as pd

from bayesfh.data.files.marks import CENSUS_CODES, note_marks
from bayesfh.data.files.request import ReadRequest
from bayesfh.errors import BayesFHError, listing


def tidied(table: pd.DataFrame, request: ReadRequest) -> pd.DataFrame:
    for position, (name, stored) in enumerate(table.items()):
        values = stored
        if request.missing_marks and (is_marked := values.isin(request.missing_marks)).any():
            values = values.mask(is_marked)
        if name in request.labels:
            values = as_codes(values)
        elif values.dtype.kind in "if" and (is_code := values.isin(CENSUS_CODES)).any():
            if request.uses(name):
                outcome = "these are codes for no estimate, and are read as missing"
                note_marks(name, values[is_code].astype(np.int64), outcome)
            values = values.mask(is_code)
        if values is not stored:
            table.isetitem(position, values)
    return table


def as_codes(labels: pd.Series) -> pd.Series:
    """Whole numbers stored as floats become integers, so that 101 is not shown as 101.0."""
    if labels.dtype.kind != "f" or not (labels.dropna() % 1 == 0).all():
        return labels
    is_rounded = labels.abs() > 2 ** (24 if labels.dtype.itemsize == 4 else 53)
    if is_rounded.any():
        raise BayesFHError(
            f"Column {labels.name!r} stores codes as floating-point numbers, which cannot hold "
            f"every digit of {listing(labels[is_rounded].unique(), 2)}. Store them as text."
        )
    return labels.astype("Int64" if labels.hasnans else np.int64)
