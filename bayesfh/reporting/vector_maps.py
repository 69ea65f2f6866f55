"""Maps as SVG. The outlines are written once, and every map refers to them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import MapKind
from bayesfh.display import maps
from bayesfh.display.classes import Breaks, Classes, colour_map, is_dark
from bayesfh.display.outlines import Outlines
from bayesfh.display.shapes import Match
from bayesfh.reporting.subject import span
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.language import _, current_language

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
    """`suppressed` and `missing` are the shapes that have no colour. `greying` names the first."""

    title: str
    shades: list[Shade]
    suppressed: list[int]
    missing: list[int]
    hatching: str | None
    greying: str


@dataclass(frozen=True)
class Atlas:
    """Each shape's SVG path."""

    match: Match
    paths: list[str]
    width: int
    height: int

    @classmethod
    def of(cls, match: Match) -> "Atlas":
        shapes = _on_the_page(Outlines.of(match.polygons))
        width, height = np.max([ring.max(axis=0) for rings in shapes for ring in rings], axis=0)
        paths = ["".join(map(_path, rings)) for rings in _snapped(shapes)]
        return cls(match, paths, round(width), round(height))

    def map(
        self,
        values: pd.DataFrame,
        kind: MapKind,
        title: str,
        is_percent: bool,
        breaks: Breaks,
        cmap: Any,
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
        written = current_language().percent if is_percent else current_language().number
        is_withheld = (joined.table["flag"] == "withheld").to_numpy()
        shades = [
            Shade(
                span(written(f"{low:,.12g}"), written(f"{high:,.12g}")),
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
            np.flatnonzero(marks.suppressed | is_withheld).tolist(),
            np.flatnonzero(marks.missing & ~is_withheld).tolist(),
            maps.meaning_of_hatching(kind) if marks.doubtful.any() else None,
            _("withheld") if is_withheld.any() else _("suppressed"),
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
