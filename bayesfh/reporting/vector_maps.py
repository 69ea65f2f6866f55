"""Maps as SVG. The outlines are written once, and every map refers to them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import MapKind
from bayesfh.data.labels import label_keys
from bayesfh.display import maps
from bayesfh.display.classes import Breaks, Classes, colour_map, is_dark
from bayesfh.display.outlines import Outlines
from bayesfh.display.shapes import Match
from bayesfh.runtime.arrays import Array

SIDE = 1600
"""The longer side of every map, in the units of its paths."""

_MOST_POINTS = 200_000  # under a megabyte
_DEFAULT_COLOURS = maps.COLOUR_MAPS | {"estimate": "YlGnBu"}


@dataclass(frozen=True)
class Shade:
    """A class of a map: its words, its colour, the colour that hatches it, and its shapes."""

    label: str
    colour: str
    ink: str
    plain: list[int]
    hatched: list[int]


@dataclass(frozen=True)
class VectorMap:
    """`suppressed` and `missing` are the shapes that have no colour."""

    title: str
    shades: list[Shade]
    suppressed: list[int]
    missing: list[int]
    hatching: str | None


@dataclass(frozen=True)
class Atlas:
    """Each shape's SVG path, and the label of its area as the tables write it."""

    match: Match
    paths: list[str]
    names: list[str]
    width: int
    height: int

    @classmethod
    def of(cls, match: Match, areas: pd.Index) -> "Atlas":
        shapes = _on_the_page(Outlines.of(match.geometries))
        width, height = np.max([ring.max(axis=0) for rings in shapes for ring in rings], axis=0)
        name_of = dict(zip(label_keys(areas), map(str, areas), strict=True))
        keys = label_keys(match.labels)
        names = [
            name_of.get(key, str(label)) for key, label in zip(keys, match.labels, strict=True)
        ]
        paths = ["".join(map(_path, rings)) for rings in _snapped(shapes)]
        return cls(match, paths, names, round(width), round(height))

    def map(
        self, values: pd.DataFrame, kind: MapKind, title: str, sign: str, breaks: Breaks, cmap: Any
    ) -> VectorMap:
        """`values` has each area's `value` as the reader sees it, and its `flag`."""
        from matplotlib.colors import to_hex

        joined = self.match.join(values)
        marks = maps.Marks.of(joined)
        by_shape = joined.table["value"].to_numpy()
        colours = colour_map(_DEFAULT_COLOURS[kind] if cmap is None else cmap)
        classes = Classes.of(by_shape[marks.coloured], breaks, colours, is_signed=kind == "change")
        codes = np.where(marks.coloured, classes.of_values(by_shape), -1)
        inks = np.where(is_dark(classes.colours), "#fff", "#222")
        shades = [
            Shade(
                f"{low:,.12g}{sign} to {high:,.12g}{sign}",
                to_hex(classes.colours[code]),
                inks[code],
                np.flatnonzero((codes == code) & ~marks.doubtful).tolist(),
                np.flatnonzero((codes == code) & marks.doubtful).tolist(),
            )
            for code, (low, high) in enumerate(pairwise(classes.edges))
        ]
        return VectorMap(
            title,
            shades if marks.coloured.any() else [],
            np.flatnonzero(marks.suppressed).tolist(),
            np.flatnonzero(marks.missing).tolist(),
            maps.meaning_of_hatching(kind) if marks.doubtful.any() else None,
        )


def _on_the_page(outlines: Outlines) -> list[list[Array]]:
    """With y running down, and the longer side from 0 to `SIDE`."""
    stretch = np.array([1, -outlines.aspect])
    points = np.concatenate([ring for rings in outlines.shapes for ring in rings]) * stretch
    corner = points.min(axis=0)
    scale = SIDE / (np.ptp(points, axis=0).max() or 1)
    return [[(ring * stretch - corner) * scale for ring in rings] for rings in outlines.shapes]


def _snapped(shapes: list[list[Array]]) -> list[list[Array]]:
    """On the finest lattice that leaves few enough points. Shared borders stay shared."""
    for step in (1, 2, 3, 4, 6, 8):
        snapped = [[_corners(step * np.round(ring / step)) for ring in rings] for rings in shapes]
        if sum(len(ring) for rings in snapped for ring in rings) <= _MOST_POINTS:
            break
    return snapped


def _corners(ring: Array) -> Array:
    """The first point, and those that differ from the one before."""
    moves = np.diff(ring, axis=0).any(axis=1)
    return ring[np.concatenate([[True], moves])].astype(int)


def _path(ring: Array) -> str:
    steps = " ".join(map(str, np.diff(ring, axis=0).ravel())) or "0 0"
    return f"M{ring[0, 0]} {ring[0, 1]}l{steps.replace(' -', '-')}z"
