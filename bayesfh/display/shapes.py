"""Matching shapes, from GeoJSON or a GeoDataFrame, to areas."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.labels import label_keys, locate, name_areas, near_matches
from bayesfh.data.spatial.polygons import Polygons
from bayesfh.data.spatial.shapes import labelled_shapes
from bayesfh.errors import warn
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class Joined:
    """Every shape with its label, value and flag."""

    table: pd.DataFrame
    polygons: Polygons


@dataclass(frozen=True)
class Match:
    """The shapes with their labels, read once. `unmatched` are the areas that have no shape."""

    labels: pd.Series
    polygons: Polygons
    properties: pd.DataFrame
    unmatched: list[Any]
    notes: list[str]

    @classmethod
    def of(cls, shapes: Any, areas: pd.Index, key: LabelColumns | None, area: str) -> "Match":
        """Match by the property `key`. `area` is the name of the areas' own column."""
        keys = label_keys(areas)
        labels, polygons, properties = labelled_shapes(shapes, keys, key, area)
        theirs = label_keys(labels)
        notes = []
        absent = ~np.isin(keys, theirs)
        if absent.any():
            hint = near_matches(keys[absent], theirs)
            notes.append(warn(f"No shape matches {name_areas(areas, absent)}.{hint}"))
        return cls(labels, polygons, properties, list(areas[absent]), notes)

    def rows_among(self, areas: pd.Index) -> Array:
        """Each shape's position among these areas, or -1."""
        return locate(label_keys(self.labels), label_keys(areas))

    def join(self, values: pd.DataFrame) -> Joined:
        """`values` has each area's `value` and `flag`."""
        rows = self.rows_among(values.index)
        by_shape = values.reset_index(drop=True).reindex(rows)
        table = pd.DataFrame(
            {
                "area": self.labels,
                "value": by_shape["value"].to_numpy(float),
                "matched": rows >= 0,
                "flag": by_shape["flag"].to_numpy(object),
            }
        )
        table.attrs = {"key": self.labels.name, "unmatched_areas": self.unmatched}
        return Joined(table, self.polygons)
