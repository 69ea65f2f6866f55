"""Links between areas, from each of the forms in which users have them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.labels import label_keys
from bayesfh.data.spatial import neighbour_files
from bayesfh.data.spatial.link_tables import as_matrix, without_counters
from bayesfh.data.spatial.shape_files import are_shapes
from bayesfh.data.spatial.shapes import LabelledShapes, labelled_shapes
from bayesfh.data.spatial.touching import touching_pairs
from bayesfh.data.table import as_table, name_rows, numbers
from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class Edges:
    """For each link, the keys of its two ends and its weight.

    Attributes
    ----------
    listed : every area of a source that also lists those without a link; otherwise None.
    are_from_shapes : whether they were found from outlines, which often cover more than a study.
    """

    first: Array
    second: Array
    weights: Array
    listed: Array | None = None
    are_from_shapes: bool = False

    @property
    def keys(self) -> Array:
        listed = self.first[:0] if self.listed is None else self.listed
        return pd.unique(np.concatenate([self.first, self.second, listed], dtype=object))

    def take(self, which: Array) -> "Edges":
        return replace(
            self, first=self.first[which], second=self.second[which], weights=self.weights[which]
        )

    def named(self, which: Array) -> str:
        pairs = zip(self.first[which], self.second[which], strict=True)
        return listing(f"{first} → {second}" for first, second in pairs)


class ShapesWithKey(NamedTuple):
    """How the command line's --key reaches `neighbours=`."""

    shapes: Any
    key: str


def read_edges(
    source: Any,
    keys: Array | None,
    area: str,
    key: LabelColumns | None = None,
    tolerance: float | None = None,
) -> Edges:
    """`keys`, `area` and `key` serve to label shapes, as in `labelled_shapes`."""
    if isinstance(source, ShapesWithKey):
        source, key = source
    if isinstance(source, str | os.PathLike):
        source = neighbour_files.opened(source, has_key=key is not None)
    if are_shapes(source):
        return _from_shapes(labelled_shapes(source, keys, key, area), tolerance)
    if tolerance is not None:
        raise BayesFHError("tolerance= is for shapes, and these are links already. Leave it out.")
    if hasattr(source, "neighbors") and hasattr(source, "weights"):  # libpysal's W or Graph
        edges = _from_lists(source.neighbors, source.weights)
        return replace(edges, listed=label_keys(source.neighbors))
    if isinstance(source, Mapping):
        return _from_lists(source, None)
    if not any(hasattr(source, name) for name in ("columns", "collect")):
        raise BayesFHError(
            "neighbours= takes a table with two columns of area labels, shapes, a libpysal graph "
            f"or a dict of lists, not {type(source).__name__}. They are matched by label, so a "
            "matrix needs the labels as its index and its columns."
        )
    if isinstance(source, pd.DataFrame) and (matrix := as_matrix(source)) is not None:
        return _from_matrix(matrix)
    return _from_table(without_counters(as_table(source)))


def _from_table(table: pd.DataFrame) -> Edges:
    if table.shape[1] < 2:
        raise BayesFHError("The table of neighbours needs two columns of area labels.")
    gaps = table.iloc[:, :2].isna().any(axis=1)
    if gaps.any():
        raise BayesFHError(
            f"The table of neighbours lacks a label in {name_rows(table, gaps)}. Fill it in; an "
            "area without neighbours needs no row."
        )
    others = list(table.columns[2:])
    if len(others) > 1:
        others = [name for name in others if name.lower() == "weight"]
        if not others:
            raise BayesFHError(
                f"The table of neighbours has the columns {listing(table.columns)}. Give two of "
                'labels, and at most one of weights or else one that is named "weight".'
            )
    weights = numbers(table, others[0]) if others else np.ones(len(table))
    return Edges(label_keys(table.iloc[:, 0]), label_keys(table.iloc[:, 1]), weights)


def _from_matrix(table: pd.DataFrame) -> Edges:
    if isinstance(table.index, pd.RangeIndex) and isinstance(table.columns, pd.RangeIndex):
        raise BayesFHError(
            "This matrix of neighbours has only row and column numbers. Give it the areas' labels "
            "as its index and its columns, since they are matched by label."
        )
    entries = pd.Series(table.to_numpy().ravel(), name="weight").to_frame()
    weights = numbers(entries, "weight").reshape(table.shape)
    rows, columns = np.nonzero(weights)
    listed = label_keys(table.index)
    return Edges(listed[rows], label_keys(table.columns)[columns], weights[rows, columns], listed)


def _from_lists(neighbours: Mapping, weights: Mapping | None) -> Edges:
    rows: list[tuple[Any, Any, float]] = []
    for area, others in neighbours.items():
        if isinstance(others, str) or not np.iterable(others):
            raise BayesFHError(f"The neighbours of {area!r} must be a list, not {others!r}.")
        others = list(others)
        row_weights = [1.0] * len(others) if weights is None else weights[area]
        rows += [(area, other, weight) for other, weight in zip(others, row_weights, strict=True)]
    first, second, all_weights = zip(*rows, strict=True) if rows else ((), (), ())
    return Edges(label_keys(first), label_keys(second), np.array(all_weights, float))


def _from_shapes(shapes: LabelledShapes, tolerance: float | None) -> Edges:
    """An area may have several shapes."""
    has_outline = np.array([bool(polygons) for polygons in shapes.polygons.by_shape])
    is_usable = shapes.labels.notna().to_numpy() & has_outline
    keys = label_keys(shapes.labels).astype(object)
    keys[~is_usable] = None
    first, second = touching_pairs(shapes.polygons, keys, tolerance).T
    listed = pd.unique(keys[is_usable])
    return Edges(first, second, np.ones(len(first)), listed, are_from_shapes=True)
