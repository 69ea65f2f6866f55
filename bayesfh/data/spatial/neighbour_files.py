"""Files of neighbours. Each is opened as one of the forms that `neighbours=` takes in memory."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfh.data.files.archives import unpacked_file
from bayesfh.data.files.decoding import read_text
from bayesfh.data.files.failures import unreadable
from bayesfh.data.files.locations import file_name
from bayesfh.data.files.parquet.reader import is_parquet
from bayesfh.data.files.r import objects, tables
from bayesfh.data.files.r.objects import RFile, classes
from bayesfh.data.files.r.serialisation import RObject
from bayesfh.data.files.reading import read
from bayesfh.data.files.request import ReadRequest, signature
from bayesfh.data.spatial import shape_files
from bayesfh.data.spatial.link_tables import label_columns
from bayesfh.errors import BayesFHError, collected_warnings, listing, warn
from bayesfh.runtime.writing import PathLike

_GRAPH_SUFFIXES = (".gal", ".gwt", ".graph", ".adj")
_GRAPH_HEADING = rb"(\xef\xbb\xbf)?\s*(\d+|0 +\d+ +[^\d\s].*)[ \t]*\r?\n"
_JSON = rb"(\xef\xbb\xbf)?\s*\{"


class NeighbourLists(NamedTuple):
    """Every area with its neighbours, and their weights if it has any. The names are libpysal's."""

    neighbors: dict[Any, list[Any]]
    weights: dict[Any, Any] | None = None


def opened(location: PathLike, has_key: bool) -> Any:
    """`has_key` tells that shapes are meant, if an R file holds a graph too."""
    if shape_files.needs_geopandas(location):
        return shape_files.opened(location)
    if is_parquet(location):
        return read(location)
    with unreadable(file_name(location)), unpacked_file(location) as file:
        head, suffix = signature(file, 500), file.suffix.lower()
        if objects.recognises(file) and (found := _of_r(RFile.of(file), has_key)) is not None:
            return found
        if suffix in (".json", ".geojson") or re.match(_JSON, head):
            return shape_files.read_json(file)
        if suffix in _GRAPH_SUFFIXES or re.match(_GRAPH_HEADING, head):
            return _graph(file)
    with collected_warnings():  # the second reading repeats them
        labels = label_columns(read(location))
    return read(location, labels=labels)


def _graph(file: Path) -> NeighbourLists | pd.DataFrame:
    """The first line is the number of areas, n; or in GeoDa's files, "0 n layer key"."""
    heading, *lines = (
        line.split() for line in read_text(file, None).strip("\ufeff \r\n").split("\n")
    )
    is_gwt = file.suffix.lower() == ".gwt"
    try:
        count = int(heading[1] if heading[0] == "0" and len(heading) > 1 else heading[0])
        if is_gwt:
            return _gwt_links(file, [line for line in lines if line])
        words = [word for line in lines for word in line]
        return _listed_neighbours(words if heading[0] == "0" else [*heading[1:], *words], count)
    except (ValueError, IndexError, StopIteration) as error:
        layout = (
            "a GWT file, which has two areas and a number on each line"
            if is_gwt
            else "a GAL file or an INLA graph, which has for each area its label, its number of "
            "neighbours and their labels"
        )
        raise BayesFHError(
            f"{file.name} cannot be read as {layout}, under the number of areas. Check its "
            "counts, and that no label holds a space; or give a table of links."
        ) from error


def _listed_neighbours(words: list[str], count: int) -> NeighbourLists:
    """GAL and INLA's graphs differ only in where their lines break."""
    remaining = iter(words)
    neighbours = {}
    for area in remaining:
        neighbours[area] = [next(remaining) for _ in range(int(next(remaining)))]
    if len(neighbours) != count:
        raise ValueError("The number of areas is not as stated.")
    return NeighbourLists(neighbours)


def _gwt_links(file: Path, lines: list[list[str]]) -> pd.DataFrame:
    """GeoDa writes distances as the third column, which as weights would mean the opposite."""
    links = pd.DataFrame(lines, columns=["area", "neighbour", "number"])
    links = links[links["area"] != links["neighbour"]]  # which is how an island is listed
    if links["number"].astype(float).nunique(dropna=False) > 1:
        warn(
            f"The numbers in {file.name} are often distances, so every link gets the weight 1. If "
            "they are weights, give the three columns as a table."
        )
    return links[["area", "neighbour"]]


def _of_r(file: RFile, has_key: bool) -> Any:
    """A graph, or else a map, or else None."""

    def is_graph(item: RObject) -> bool:
        return bool({"nb", "listw"} & set(classes(item))) or _is_labelled_square(item)

    graphs, _ = file.find(lambda item: is_graph(item) or tables.is_table(item))
    graphs = {name: item for name, item in graphs.items() if is_graph(item)}
    if any(file.find(tables.is_map)) and (has_key or not graphs):
        return shape_files.r_map(file)
    if len(graphs) > 1:
        raise BayesFHError(
            f"{file.name} holds the neighbours {listing(graphs)}. Save the one that you want in a "
            "file of its own."
        )
    if not graphs:
        return None
    (graph,) = graphs.values()
    if tables.is_matrix(graph):
        return tables.as_frame(file, graph, ReadRequest())
    return _of_spdep(file, graph)


def _is_labelled_square(item: RObject) -> bool:
    if not tables.is_matrix(item) or "dimnames" not in item.attributes:
        return False
    height, width = item.attributes["dim"].value
    return bool(height == width)


def _of_spdep(file: RFile, graph: RObject) -> NeighbourLists:
    """An nb has each area's neighbours by their positions from 1, or a 0. A listw adds weights."""
    parts = dict(file.members(graph)) if "listw" in classes(graph) else {"neighbours": graph}
    lists = parts["neighbours"]
    labels = np.array(file.attribute(lists, "region.id") or range(1, len(lists.value) + 1), object)
    positions = [others.value[others.value > 0].astype(int) - 1 for others in lists.value]
    neighbours = {area: list(labels[rows]) for area, rows in zip(labels, positions, strict=True)}
    if "weights" not in parts:
        return NeighbourLists(neighbours)
    weights: list[Any] = [[] if row.value is None else row.value for row in parts["weights"].value]
    return NeighbourLists(neighbours, dict(zip(labels, weights, strict=True)))
