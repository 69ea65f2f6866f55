"""Links between areas, from each of the forms in which users have them."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.files.reading import read
from bayesfh.data.labels import label_keys
from bayesfh.data.spatial.shapes import are_shapes, labelled_shapes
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
    source: Any, keys: Array | None, area: str, key: LabelColumns | None = None
) -> Edges:
    """`keys`, `area` and `key` serve to label shapes, as in `labelled_shapes`."""
    if isinstance(source, ShapesWithKey):
        source, key = source
    if are_shapes(source):
        return _from_shapes(source, keys, area, key)
    if hasattr(source, "neighbors") and hasattr(source, "weights"):  # libpysal's W or Graph
        return _from_lists(source.neighbors, source.weights)
    if isinstance(source, Mapping):
        return _from_lists(source, None)
    if isinstance(source, str | os.PathLike):
        source = read(source, labels=[str(name) for name in read(source).columns[:2]])
    if not any(hasattr(source, name) for name in ("columns", "collect")):
        raise BayesFHError(
            "neighbours= takes a table with two columns of area labels, shapes, a libpysal graph "
            f"or a dict of lists, not {type(source).__name__}. They are matched by label, so a "
            "matrix needs the labels as its index and its columns."
        )
    if isinstance(source, pd.DataFrame) and _is_matrix(source):
        return _from_matrix(source)
    return _from_table(as_table(source))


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


def _is_matrix(table: pd.DataFrame) -> bool:
    is_square = table.shape[0] == table.shape[1] > 2
    return is_square and set(label_keys(table.index)) == set(label_keys(table.columns))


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
    edges = Edges(label_keys(first), label_keys(second), np.array(all_weights, float))
    return edges if weights is None else replace(edges, listed=label_keys(neighbours))


def _from_shapes(source: Any, keys: Array | None, area: str, key: LabelColumns | None) -> Edges:
    """Areas are neighbours if their outlines share a point. An area may have several shapes."""
    try:
        import shapely
    except ImportError as error:
        raise BayesFHError(
            'Finding neighbours from shapes needs the extra: pip install ".[geo]".'
        ) from error
    labels, geometries, _ = labelled_shapes(source, keys, key, area)
    is_usable = labels.notna().to_numpy() & np.array([bool(item) for item in geometries])
    outlines = np.array([shapely.geometry.shape(geometries[i]) for i in np.flatnonzero(is_usable)])
    if (shapely.get_dimensions(outlines) < 2).any():
        raise BayesFHError("Neighbours are found from polygons. Give the areas' outlines.")
    listed = label_keys(labels[is_usable])
    tree = shapely.STRtree(outlines)
    touching = tree.query(outlines, predicate="intersects")
    west, _, east, _ = shapely.total_bounds(outlines)
    if np.allclose([west, east], [-180, 180]):  # the two sides of the date line meet
        once_round = shapely.transform(outlines, lambda points: points + np.array([360, 0]))
        across = tree.query(once_round, predicate="intersects")
        touching = np.hstack([touching, across, across[::-1]])
    pairs = pd.DataFrame(listed[touching.T], dtype=object).drop_duplicates().to_numpy()
    first, second = pairs[pairs[:, 0] != pairs[:, 1]].T
    return Edges(first, second, np.ones(len(first)), pd.unique(listed), are_from_shapes=True)
