"""From GeoJSON geometries to rings of points that are ready to draw."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array

_TURN = 360.0
_SLACK = 1e-3  # files often have 180.00001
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
    def of(cls, geometries: list[Any]) -> "Outlines":
        polygons = [_polygons(geometry) for geometry in geometries]
        rings = [ring for parts in polygons for polygon in parts for ring in polygon]
        if not rings:
            raise BayesFHError("None of the shapes has an outline. Give the areas' polygons.")
        points = np.concatenate(rings)
        (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
        are_longitudes = west >= -180 - _SLACK and east <= _TURN + _SLACK
        are_latitudes = south >= -90 - _SLACK and north <= 90 + _SLACK
        aspect = 1.0
        if are_longitudes and are_latitudes:
            _join_across_the_date_line(rings)
            aspect = 1 / np.cos(np.radians((south + north) / 2))
        return cls([_oriented(parts) for parts in polygons], aspect)


def _polygons(geometry: Any) -> list[list[Array]]:
    """Copies of each polygon's rings, the outer one first."""
    kind = (geometry or {}).get("type")
    if kind is None:
        return []
    if kind == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part)]
    if kind not in ("Polygon", "MultiPolygon"):
        raise BayesFHError(
            f"A map needs polygons, but a shape is a {kind}. Give the areas' outlines."
        )
    polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    return [[np.array(ring, float)[:, :2] for ring in rings if len(ring)] for rings in polygons]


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
    return unwrapped if is_closed and np.ptp(unwrapped) > _SLACK else longitudes


def _oriented(polygons: list[list[Array]]) -> list[Array]:
    rings = []
    for polygon in polygons:
        for position, ring in enumerate(polygon):
            x, y = ring.T
            is_anticlockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
            is_outer = position == 0
            rings.append(ring if is_anticlockwise == is_outer else ring[::-1])
    return rings
