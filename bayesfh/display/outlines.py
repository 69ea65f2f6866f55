"""From polygons to rings of points that are ready to draw."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from bayesfh.data.spatial.coordinates import SLACK
from bayesfh.data.spatial.polygons import Polygons
from bayesfh.runtime.arrays import Array

_TURN = 360.0
_LEAST_SAVING = 90.0
"""The degrees that another cut must save. A map of the world so keeps its usual centre."""


@dataclass(frozen=True)
class Outlines:
    """Each shape's rings, of shape (points, 2); and how much longer a unit of y is than one of x.

    Holes turn the other way from outer rings, so that they stay empty when filled.
    """

    shapes: list[list[Array]]
    aspect: float

    @classmethod
    def of(cls, polygons: Polygons) -> "Outlines":
        shapes = deepcopy(polygons.by_shape)
        aspect = 1.0
        if polygons.in_degrees:
            rings = [ring for parts in shapes for polygon in parts for ring in polygon]
            _join_across_the_date_line(rings)
            latitudes = np.concatenate(rings)[:, 1]
            aspect = 1 / np.cos(np.radians((latitudes.min() + latitudes.max()) / 2))
        return cls([_oriented(parts) for parts in shapes], aspect)


def _join_across_the_date_line(rings: list[Array]) -> None:
    """Change longitudes in place, so that the globe is cut where there is least to draw."""
    for ring in rings:
        ring[:, 0] = _without_jumps(ring[:, 0])
    wests = np.array([ring[:, 0].min() for ring in rings])
    easts = np.array([ring[:, 0].max() for ring in rings])
    order = np.argsort(wests)
    reached = np.maximum.accumulate(easts[order])
    gaps = wests[order][1:] - reached[:-1]
    gap_behind = _TURN - (easts.max() - wests.min())
    if len(gaps) and gaps.max() > max(gap_behind, 0) + _LEAST_SAVING:
        for position in order[: gaps.argmax() + 1]:
            rings[position][:, 0] += _TURN


def _without_jumps(longitudes: Array) -> Array:
    """A step from 179 to -179 is one of 2 degrees, unless the ring goes round the whole globe."""
    unwrapped = np.unwrap(longitudes, period=_TURN)
    is_closed = abs(unwrapped[-1] - unwrapped[0]) < _TURN / 2
    return unwrapped if is_closed and np.ptp(unwrapped) > SLACK else longitudes


def _oriented(polygons: list[list[Array]]) -> list[Array]:
    rings = []
    for polygon in polygons:
        for position, ring in enumerate(polygon):
            x, y = ring.T
            is_anticlockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
            is_outer = position == 0
            rings.append(ring if is_anticlockwise == is_outer else ring[::-1])
    return rings
