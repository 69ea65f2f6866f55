"""Matching shapes, from GeoJSON or a GeoDataFrame, to areas."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.labels import label_keys, locate, name_areas, near_matches
from bayesfh.data.shapes import labelled_shapes
from bayesfh.errors import warn


@dataclass(frozen=True)
class Joined:
    """Every shape with its label and value, and what could not be matched."""

    table: pd.DataFrame
    geometries: list[Any]
    notes: list[str]


def join(shapes: Any, values: pd.Series, key: LabelColumns | None, area: str) -> Joined:
    """Match shapes to areas by the property `key`. `area` is the name of the areas' own column."""
    keys = label_keys(values.index)
    labels, geometries = labelled_shapes(shapes, keys, key, area)
    theirs = label_keys(labels)

    notes = []
    absent = ~np.isin(keys, theirs)
    if absent.any():
        hint = near_matches(keys[absent], theirs)
        notes.append(warn(f"No shape matches {name_areas(values.index, absent)}.{hint}"))
    found = locate(theirs, keys)
    shape_values = np.where(found >= 0, values.to_numpy(float)[found], np.nan)
    table = pd.DataFrame({"area": labels, "value": shape_values, "matched": found >= 0})
    table.attrs["key"] = labels.name
    table.attrs["unmatched_areas"] = list(values.index[absent])
    return Joined(table, geometries, notes)
