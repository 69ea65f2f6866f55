"""From GeoJSON geometries to polygons that have an area, with east and north as their axes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.spatial.coordinates import CoordinateSystem, could_be_degrees
from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.runtime.arrays import Array

type Polygon = list[Array]
"""Closed rings of shape (points, 2), the outer one first."""


@dataclass(frozen=True)
class Polygons:
    """Each shape's polygons. They are in degrees; or else in metres, if the unit `is_known`."""

    by_shape: list[list[Polygon]]
    in_degrees: bool
    is_known: bool

    @classmethod
    def of(cls, geometries: list[Any], labels: pd.Series, crs: Any, is_geojson: bool) -> "Polygons":
        system = CoordinateSystem.of(crs)
        by_shape = [_polygons(geometry, system.to_map) for geometry in geometries]
        rings = [ring for polygons in by_shape for polygon in polygons for ring in polygon]
        kinds = [(geometry or {}).get("type") for geometry in geometries]
        if not rings:
            found = f": they are of the type {listing(set(kinds) - {None})}" if any(kinds) else ""
            raise BayesFHError(
                f"None of the shapes has an outline{found}. Give the areas' polygons."
            )
        is_lost = [
            bool(kind) and not polygons for kind, polygons in zip(kinds, by_shape, strict=True)
        ]
        if any(is_lost):
            warn(
                f"The shapes {listing(labels[is_lost])} are points or lines, or have shrunk to "
                "such, so they are left out. Give those areas' polygons."
            )
        if system.in_degrees is not None:
            return cls(by_shape, system.in_degrees, is_known=True)
        in_degrees = could_be_degrees(np.concatenate(rings))
        return cls(by_shape, in_degrees, is_known=in_degrees and is_geojson)

    def as_geojson(self) -> list[dict[str, Any] | None]:
        return [
            {"type": "MultiPolygon", "coordinates": polygons} if polygons else None
            for polygons in self.by_shape
        ]


def _polygons(geometry: Any, to_map: Array) -> list[Polygon]:
    """Mending and simplifying leave lines, points and collapsed rings, which cover nothing."""
    kind = (geometry or {}).get("type")
    if kind == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part, to_map)]
    if kind not in ("Polygon", "MultiPolygon"):
        return []
    polygons = []
    for stored in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
        rings = [_closed(points) for points in stored]
        if rings and rings[0] is not None:
            polygons.append([ring @ to_map for ring in rings if ring is not None])
    return polygons


def _closed(points: Any) -> Array | None:
    if len(points) < 3:
        return None
    try:
        ring = np.array(points, float)[:, :2]
    except ValueError:  # only some of the points have a height
        ring = np.array([point[:2] for point in points], float)
    if not np.isfinite(ring).all():
        raise BayesFHError(
            "A shape has coordinates that are missing or infinite, as a failed projection leaves "
            "them. Give the shapes in their original coordinate system."
        )
    if (ring[0] != ring[-1]).any():
        ring = np.vstack([ring, ring[0]])
    return ring if len(ring) > 3 and np.ptp(ring, axis=0).all() else None
