"""The outlines in R's sf and sp objects."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh.data.files.r.objects import RFile, classes
from bayesfh.data.files.r.serialisation import RObject, Type
from bayesfh.runtime.arrays import Array

_GEOJSON_NAMES = {"POLYGON": "Polygon", "MULTIPOLYGON": "MultiPolygon"}


@dataclass(frozen=True, eq=False, repr=False)
class Outline:
    """A cell of a map's column of geometries. `crs` is as PROJ takes it."""

    __geo_interface__: dict[str, Any]
    crs: str | None

    def __repr__(self) -> str:
        return f"<{self.__geo_interface__['type']}>"


def of_sf(file: RFile, column: RObject) -> list[Outline]:
    crs = None
    if "crs" in column.attributes:
        parts = {
            name: file.texts(part)[0]
            for name, part in file.members(column.attributes["crs"])
            if part.type == Type.CHARACTER and len(part.value.codes)
        }
        crs = parts.get("wkt") or parts.get("proj4string") or parts.get("input")
    return [Outline(_geometry(shape), crs) for shape in column.value]


def _geometry(shape: RObject) -> dict[str, Any]:
    """Its class is as c("XY", "POLYGON", "sfg")."""
    kind = classes(shape)[1]
    if kind == "GEOMETRYCOLLECTION":
        return {"type": "GeometryCollection", "geometries": list(map(_geometry, shape.value))}
    return {"type": _GEOJSON_NAMES.get(kind, kind.title()), "coordinates": _coordinates(shape)}


def _coordinates(item: RObject) -> Any:
    """Lists of lists, down to matrices with a row for each point."""
    if item.type == Type.LIST:
        return [_coordinates(part) for part in item.value]
    if "dim" not in item.attributes:
        return item.value[:2].astype(float)
    return item.value.reshape(item.attributes["dim"].value, order="F")[:, :2].astype(float)


def is_sp(item: RObject) -> bool:
    return item.type == Type.S4 and {"polygons", "proj4string"} <= item.attributes.keys()


def of_sp(file: RFile, item: RObject) -> tuple[list[str], list[Outline]]:
    """Each shape's ID, and its outline."""
    system = item.attributes["proj4string"]
    crs = (file.attribute(system, "comment") or file.attribute(system, "projargs"))[0]
    ids, outlines = [], []
    for shape in item.attributes["polygons"].value:
        shells: list[Array] = []
        holes: list[Array] = []
        for ring in shape.attributes["Polygons"].value:
            is_hole = ring.attributes["hole"].value[0]
            (holes if is_hole else shells).append(_coordinates(ring.attributes["coords"]))
        ids += file.attribute(shape, "ID")
        geometry = {"type": "MultiPolygon", "coordinates": _polygons(shells, holes)}
        outlines.append(Outline(geometry, crs))
    return ids, outlines


def _polygons(shells: list[Array], holes: list[Array]) -> list[list[Array]]:
    """sp need not say whose a hole is. It is that of the smallest shell around it."""
    polygons = [[shell] for shell in sorted(shells, key=lambda ring: np.ptp(ring, axis=0).prod())]
    for hole in holes:
        owner = next((rings for rings in polygons if _surrounds(rings[0], hole)), None)
        if owner is None:
            polygons.append([hole])
        else:
            owner.append(hole)
    return polygons


def _surrounds(shell: Array, hole: Array) -> bool:
    from matplotlib.path import Path

    return bool(Path(shell).contains_points(hole).mean() >= 0.5)
