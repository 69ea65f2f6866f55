"""Labels that are spread over several columns, such as a state's code and a county's."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from bayesfh.choices import COLUMN_JOINT
from bayesfh.data.labels import clean_name, factorise
from bayesfh.errors import BayesFHError

type LabelColumns = str | Sequence[str]
"""One column's name, or those of several that hold a label between them."""


def joint_name(names: LabelColumns) -> str:
    """Such as "state + county". A table gets that column when it is asked for."""
    if isinstance(names, list | tuple):
        return COLUMN_JOINT.join(map(clean_name, names))
    return names  # type: ignore[return-value]


def parts_of(name: str, present: Collection[str] = ()) -> list[str]:
    """The columns that make a label: itself, if it is `present` or has no parts."""
    return [name] if name in present else name.split(COLUMN_JOINT)


def with_joint_column(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The parts' labels are joined by hyphens, as in "06-037". A missing part leaves none."""
    parts = parts_of(name, table.columns)
    if len(parts) == 1 or not all(part in table.columns for part in parts):
        return table
    codes, _, keys = zip(*(factorise(table[part]) for part in parts), strict=True)
    rows, combinations = pd.MultiIndex.from_arrays(codes).factorize()
    joined = [
        None
        if min(part_codes) < 0
        else "-".join(keys[i][code] for i, code in enumerate(part_codes))
        for part_codes in combinations
    ]
    distinct = pd.Index(joined).dropna()
    if distinct.has_duplicates:
        raise BayesFHError(
            f"The columns {name!r} give the label {distinct[distinct.duplicated()][0]!r} in two "
            "ways, as they hold hyphens. Make one column of labels."
        )
    return table.assign(**{name: pd.array(np.array(joined, object)[rows], dtype="str")})
