"""What a table that `direct` or its command made says of its estimates."""

from typing import Any

import pandas as pd

VARIANCE_SEEN, SAMPLING_FRACTION = "variance_seen", "sampling_fraction"
"""Columns that a model of the variances reads by these names, if the table has them."""

_ENTRIES = ("indicator", "outcome", "category", "threshold", "size")


def described_estimates(table: pd.DataFrame, outcome: str) -> dict[str, Any]:
    """Those of the entries that are in its `attrs`, or in a column that has one value.

    It is empty for any other table, and if the model's `outcome` is not the direct estimate.
    """
    description = {}
    for name in _ENTRIES if outcome == "direct" else ():
        if name in table.attrs:
            description[name] = table.attrs[name]
            continue
        # A covariate may be called "size", so the command's column has a longer name.
        column = "size_column" if name == "size" else name
        values = table[column].dropna().drop_duplicates().tolist() if column in table else []
        if len(values) == 1:
            description[name] = values[0] if name == "threshold" else str(values[0])
    return description if "indicator" in description else {}
