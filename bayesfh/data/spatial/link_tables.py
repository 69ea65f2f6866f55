"""Which columns of a table of neighbours hold the areas, and whether it is a matrix."""

import re

import numpy as np
import pandas as pd

from bayesfh.data.labels import label_keys
from bayesfh.data.spatial.shapes import COUNTERS
from bayesfh.errors import BayesFHError, listing

_NO_NAME = re.compile(r"Unnamed: \d+|row\.names|X|\.\.\.1|level_0|")


def as_matrix(table: pd.DataFrame) -> pd.DataFrame | None:
    """With the areas as its index and its columns, if it is one. In a file, a column has them."""
    rows, columns = table.shape
    if rows < 3:
        return None
    if columns == rows and set(label_keys(table.index)) == set(label_keys(table.columns)):
        return table
    for position in (0, -1) if columns == rows + 1 else ():
        matrix = table.set_index(table.columns[position])
        areas = label_keys(matrix.index)
        for spellings in (areas, map(_as_name_in_r, areas)):
            by_spelling = dict(zip(spellings, areas, strict=True))
            if set(label_keys(matrix.columns)) == set(by_spelling) and len(by_spelling) == rows:
                return matrix.set_axis(
                    [by_spelling[key] for key in label_keys(matrix.columns)], axis=1
                )
    return None


def _as_name_in_r(label: str) -> str:
    """As make.names() turns it into a data frame's heading."""
    name = re.sub(r"[^\w.]", ".", label)
    return name if label[:1].isalpha() else f"X{name}"


def without_counters(table: pd.DataFrame) -> pd.DataFrame:
    """Less the columns that only number the rows, as R, pandas and GIS programs add them."""
    for name in list(table.columns):
        is_so_named = _NO_NAME.fullmatch(str(name)) or COUNTERS.fullmatch(str(name))
        if is_so_named and table.shape[1] > 2 and _are_distinct_numbers(table[name]):
            table = table.drop(columns=name)
    if table.shape[1] < 3 or str(table.columns[2]).lower().startswith("weight"):
        return table

    first, second, third = (set(label_keys(table.iloc[:, i].dropna())) for i in range(3))
    if _overlap(second, third) <= _overlap(first, second):
        return table
    if _are_distinct_numbers(table.iloc[:, 0]) and np.ptp(list(map(int, first))) == len(table) - 1:
        return table.iloc[:, 1:]
    if _overlap(second, third) > 0.5:
        raise BayesFHError(
            f"The table of neighbours has the columns {listing(table.columns)}, and the areas seem "
            "to be in the second and third. Give those two first, and then any weights."
        )
    return table


def label_columns(table: pd.DataFrame) -> list[str]:
    if as_matrix(table) is not None:
        return []
    return [str(name) for name in without_counters(table).columns[:2]]


def _are_distinct_numbers(values: pd.Series) -> bool:
    if values.ndim > 1 or values.hasnans:
        return False
    return values.is_unique and all(key.isdecimal() for key in label_keys(values))


def _overlap(first: set[str], second: set[str]) -> float:
    """Jaccard's index."""
    return len(first & second) / max(len(first | second), 1)
