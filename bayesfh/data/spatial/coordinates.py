"""What the shapes' coordinates mean: which way the axes run, and in what unit."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesfh.errors import warn
from bayesfh.runtime.arrays import Array

SLACK = 1e-3  # degrees; files often have 180.00001
_DIRECTIONS = {"east": (1, 0), "west": (-1, 0), "north": (0, 1), "south": (0, -1)}
_PLAIN_DEGREES = re.compile(r'(?i)\s*\+proj=longlat|.*(CRS84|EPSG:+4326)$|GEOGCR?S\["WGS 84"')


@dataclass(frozen=True)
class CoordinateSystem:
    """`to_map` takes a row of stored coordinates to east and north, in degrees or metres.

    `in_degrees` is None where the shapes do not say.
    """

    in_degrees: bool | None = None
    to_map: Array = field(default_factory=lambda: np.eye(2))

    @classmethod
    def of(cls, given: Any) -> "CoordinateSystem":
        """From anything that PROJ takes, or None."""
        if given is None:
            return cls()
        if isinstance(given, str) and _PLAIN_DEGREES.match(given):
            return cls(in_degrees=True)
        try:
            import pyproj

            system = pyproj.CRS.from_user_input(given).to_2d()
        except (ImportError, RuntimeError) as error:
            way_out = 'Install the extra "geo"' if isinstance(error, ImportError) else "Correct it"
            warn(
                "The shapes' coordinate system cannot be looked up, so x is taken to run east and "
                f"y north. {way_out} if the map is turned."
            )
            return cls()
        system = system.source_crs or system if system.is_bound else system
        axes = system.axis_info
        factor = axes[0].unit_conversion_factor  # to radians or metres
        scale = round(np.degrees(factor), 12) if system.is_geographic else factor
        return cls(system.is_geographic, scale * _turn([axis.direction for axis in axes]))


def _turn(directions: list[str]) -> Array:
    """Files hold east before north, whatever their system says. Other axes stand in its order."""
    rows = np.array([_DIRECTIONS.get(direction, (0, 0)) for direction in directions], float)
    is_compass = abs(np.linalg.det(rows)) > 0.5  # round a pole, both axes run south
    return rows if is_compass and directions != ["north", "east"] else np.eye(2)


def could_be_degrees(points: Array) -> bool:
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    return bool(west >= -180 - SLACK and east <= 360 + SLACK and max(-south, north) <= 90 + SLACK)
