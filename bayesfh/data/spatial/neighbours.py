"""Matching links to a model's areas by label, and saying what does not fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import Missing, Spatial, values_of
from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.labels import key_order, locate, near_matches
from bayesfh.data.options import Options
from bayesfh.data.spatial.edges import Edges, read_edges
from bayesfh.data.spatial.graph import Graph
from bayesfh.data.table import Table
from bayesfh.errors import BayesFHError, check_choice, counted, listing, warn
from bayesfh.runtime.arrays import Array

type Neighbours = Table | Mapping | Any
"""A table of links, shapes, a libpysal graph, a dict of lists or a labelled matrix; or a file."""


def neighbours(
    source: Neighbours, *, key: LabelColumns | None = None, tolerance: float | None = None
) -> pd.DataFrame:
    """The links that `neighbours=` would use, as a table to inspect or to add a ferry to.

    Parameters
    ----------
    source : shapes, or anything else that `neighbours=` takes
        Shapes are neighbours if they touch, at a point or more. That needs the extra "geo".
    key : str, optional
        The shapes' property that holds the area. It is required for shapes.
    tolerance : float, optional
        Outlines that come this near count as touching. It is in metres; or in the coordinates' own
        unit, if the shapes have no coordinate system. The default is 1 m, but at most a thousandth
        of the median shape's width. A warning names pairs that miss each other narrowly.

    Returns
    -------
    DataFrame
        The columns area, neighbour and weight, with each link in both directions.

    Examples
    --------
    >>> links = bf.neighbours({"north": ["centre"], "centre": ["south"]})
    >>> links.loc[links["area"] == "centre", "neighbour"].tolist()
    ['north', 'south']
    """
    edges = _mutual(_checked(read_edges(source, None, "area", key, tolerance)), [])
    table = pd.DataFrame({"area": edges.first, "neighbour": edges.second, "weight": edges.weights})
    return table.sort_values(["area", "neighbour"], ignore_index=True)


def with_graph[O: Options](options: O, keys: Array, notes: list[str], is_open: bool = False) -> O:
    """The options with their neighbours, if they have any, as a graph over these areas."""
    check_choice("spatial", options.spatial, (*values_of(Spatial), None))
    if options.neighbours is None:
        if options.spatial == "sar":
            raise BayesFHError('spatial="sar" needs to know the neighbours. Pass neighbours=.')
        return options
    graph = graph_of(options.neighbours, keys, options.area, options.missing, is_open)
    notes += graph.notes
    return replace(options, neighbours=graph)


def graph_of(
    source: Neighbours, keys: Array, area: str, missing: Missing = "refuse", is_open: bool = False
) -> Graph:
    """The graph over the areas of the column `area`, whose distinct `keys` are given.

    If it `is_open`, the source's other areas are kept too, as areas without a sample.
    """
    if isinstance(source, Graph):
        return source
    notes: list[str] = []
    edges = _mutual(_checked(read_edges(source, keys, area)), notes)
    _check_listed(edges, keys, area)
    extra = edges.keys[locate(edges.keys, keys) < 0]
    if is_open:
        _check_no_near_duplicates(extra, keys[locate(keys, edges.keys) < 0], area)
        keys = np.concatenate([keys, extra])
    elif len(extra):
        _note_extra(edges, extra, keys, area, missing, notes)

    keys = keys[key_order(keys)]
    first, second = locate(edges.first, keys), locate(edges.second, keys)
    kept = np.flatnonzero((first >= 0) & (second >= 0))
    if not len(kept):
        raise BayesFHError(f"No two areas of column {area!r} are neighbours. Check neighbours=.")
    kept = kept[np.lexsort((second[kept], first[kept]))]
    islands = keys[np.bincount(first[kept], minlength=len(keys)) == 0]
    if len(islands):
        message = (
            f"No neighbour is given for {counted(len(islands), 'area')} ({listing(islands)}), so "
            "they borrow from none. If they are not islands, add their links."
        )
        notes.append(warn(message))
    return Graph(keys, first[kept], second[kept], edges.weights[kept], tuple(notes))


def _checked(edges: Edges) -> Edges:
    """Without the links of weight 0, and with each link once."""
    is_wrong = ~(edges.weights >= 0)
    if is_wrong.any():
        raise BayesFHError(
            f"The weight is missing or negative for the links {edges.named(is_wrong)}. Give "
            "positive weights, or none."
        )
    edges = edges.take(edges.weights > 0)
    is_loop = edges.first == edges.second
    if is_loop.any():
        raise BayesFHError(
            f"An area cannot be its own neighbour, but {listing(pd.unique(edges.first[is_loop]))} "
            "is. Remove those links."
        )
    table = pd.DataFrame({"first": edges.first, "second": edges.second, "weight": edges.weights})
    is_copy = table.duplicated().to_numpy()
    clashes = table.duplicated(["first", "second"]).to_numpy() & ~is_copy
    if clashes.any():
        raise BayesFHError(
            f"The links {edges.named(clashes)} are given twice with different weights. Keep one."
        )
    return edges.take(~is_copy)


def _mutual(edges: Edges, notes: list[str]) -> Edges:
    """Add the reverse of each one-way link. If all are one-way, each pair was just listed once."""
    given = set(zip(edges.first, edges.second, strict=True))
    reverses = zip(edges.second, edges.first, strict=True)
    is_one_way = np.array([reverse not in given for reverse in reverses], bool)
    if is_one_way.any() and not is_one_way.all():
        message = (
            f"{counted(is_one_way.sum(), 'link')} between neighbours run one way only, and are "
            f"taken to run both ways: {edges.named(is_one_way)}. Add the reverse links, or remove "
            "these."
        )
        notes.append(warn(message))
    return Edges(
        np.concatenate([edges.first, edges.second[is_one_way]]),
        np.concatenate([edges.second, edges.first[is_one_way]]),
        np.concatenate([edges.weights, edges.weights[is_one_way]]),
        edges.listed,
        edges.are_from_shapes,
    )


def _check_listed(edges: Edges, keys: Array, area: str) -> None:
    """A table leaves islands out. From any other source, an absent area is a mistake."""
    absent = keys[locate(keys, edges.keys) < 0]
    if len(absent) == len(keys) or (edges.listed is not None and len(absent)):
        hint = near_matches(absent, edges.keys) or " They are matched by label, never by position."
        raise BayesFHError(
            f"neighbours= lacks {counted(len(absent), 'area')} of column {area!r} "
            f"({listing(absent)}); its own labels are {listing(edges.keys, 3)}.{hint}"
        )


def _check_no_near_duplicates(extra: Array, unlinked: Array, area: str) -> None:
    if twins := near_matches(extra, unlinked):
        raise BayesFHError(f"neighbours= does not match the areas of column {area!r}.{twins}")


def _note_extra(
    edges: Edges, extra: Array, keys: Array, area: str, missing: Missing, notes: list[str]
) -> None:
    twins = near_matches(extra, keys)
    finding = (
        f"neighbours= has {counted(len(extra), 'label')} that column {area!r} lacks: "
        f"{listing(extra)}."
    )
    if twins or not (edges.are_from_shapes or missing == "drop"):
        way_out = (
            " Correct them, or add them to the table with an empty outcome, or pass "
            'missing="drop" to leave their links out.'
        )
        raise BayesFHError(finding + (twins or way_out))
    notes.append(warn(f"{finding} They are left out, with their links."))
