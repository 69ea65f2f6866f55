"""Opening shapes: GeoJSON, a shapefile, a GeoPackage, or R's sf and sp objects."""

import json
import os
import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from bayesfh.data.files.archives import unpacked_file
from bayesfh.data.files.failures import unreadable
from bayesfh.data.files.locations import file_name, find, is_local, is_url, local_file
from bayesfh.data.files.r import objects, tables
from bayesfh.data.files.r.maps import Outline
from bayesfh.data.files.r.objects import RFile
from bayesfh.data.files.request import ReadRequest
from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime import limits

_THROUGH_GEOPANDAS = (".shp", ".gpkg", ".fgb")
_MEMBER = re.compile(r"(?i)(?!__MACOSX)(.*/)?[^./][^/]*\.(shp|gpkg|fgb|geojson)")


def are_shapes(source: Any) -> bool:
    """Of anything but a path."""
    is_geojson = isinstance(source, dict) and isinstance(source.get("type"), str)
    return is_geojson or hasattr(source, "__geo_interface__") or bool(_outline_columns(source))


def needs_geopandas(location: Any) -> bool:
    suffix = Path(file_name(location)).suffix.lower()
    if suffix != ".zip":
        return suffix in _THROUGH_GEOPANDAS
    with local_file(location) as file, unreadable(file.name):
        return any(name.lower().endswith(_THROUGH_GEOPANDAS) for name in _shapes_in_archive(file))


def opened(shapes: Any) -> Any:
    """A GeoJSON mapping, or an object that gives one."""
    if isinstance(shapes, str | os.PathLike):
        shapes = _through_geopandas(shapes) if needs_geopandas(shapes) else _read(shapes)
    return _as_collection(shapes) if _outline_columns(shapes) else shapes


def _read(location: Any) -> Any:
    with unreadable(file_name(location)), unpacked_file(location) as file:
        return r_map(RFile.of(file)) if objects.recognises(file) else read_json(file)


def read_json(file: Path) -> Any:
    limits.check_file_size(file.name, file.stat().st_size)
    try:
        return json.loads(file.read_bytes())
    except ValueError as error:
        raise BayesFHError(
            f"{file.name} cannot be read as GeoJSON ({error}). Give GeoJSON, a shapefile, a "
            "GeoPackage or R's sf or sp object, or open it with geopandas."
        ) from error


def r_map(file: RFile) -> pd.DataFrame:
    free, parts = file.find(tables.is_map)
    maps = free or parts
    if not maps:
        raise BayesFHError(f"{file.name} is R data, but holds no sf or sp map. Save one in it.")
    if len(maps) > 1:
        raise BayesFHError(
            f"{file.name} holds the maps {listing(maps)}. Choose one with bf.read(..., sheet=), "
            "and give that table as the shapes."
        )
    (only,) = maps.values()
    return tables.as_frame(file, only, ReadRequest(wanted={"geometry"}))


def _outline_columns(table: Any) -> list[str]:
    if not isinstance(table, pd.DataFrame) or table.empty:
        return []
    return [name for name, cell in table.iloc[0].items() if isinstance(cell, Outline)]


def _as_collection(table: pd.DataFrame) -> dict[str, Any]:
    """Of several geometries, such as outlines and centres, the first with polygons."""
    names = _outline_columns(table)
    outlines = table[max(names, key=lambda name: "Polygon" in repr(table[name].iloc[0]))]
    properties = table.drop(columns=names).astype(object).to_dict("records") or [{}] * len(table)
    features = [
        {"properties": record, "geometry": getattr(outline, "__geo_interface__", None)}
        for record, outline in zip(properties, outlines, strict=True)
    ]
    return {"type": "FeatureCollection", "features": features, "crs": outlines.iloc[0].crs}


def _shapes_in_archive(file: Path) -> list[str]:
    with zipfile.ZipFile(file) as archive:
        return list(filter(_MEMBER.fullmatch, archive.namelist()))


def _through_geopandas(location: Any) -> Any:
    try:
        import geopandas
    except ImportError as error:
        raise BayesFHError(
            f'Reading {file_name(location)} needs the extra: pip install ".[geo]".'
        ) from error
    is_remote = is_url(location) and not is_local(find(location)[0])
    if is_remote and file_name(location).lower().endswith(".shp"):
        raise BayesFHError("A shapefile is several files. Give the URL of a zip archive of them.")
    with local_file(location) as file, unreadable(file.name):
        source: Any = file
        if file.suffix.lower() == ".zip":
            members = _shapes_in_archive(file)
            if len(members) != 1:
                raise BayesFHError(
                    f"{file.name} must hold one shapefile, GeoPackage or GeoJSON file, but has "
                    f"{listing(members) or 'none'}. Unzip it, and name the one that you want."
                )
            source = f"/vsizip/{file.resolve().as_posix()}/{members[0]}"
        layers = geopandas.list_layers(source).dropna()["name"]
        if len(layers) != 1:
            raise BayesFHError(
                f"{file.name} has the layers {listing(layers)}. Save the one that you want as a "
                "file of its own, or open it with geopandas."
            )
        frame = geopandas.read_file(source, layer=layers.iloc[0], fid_as_index=True)
        # A GeoPackage may keep the areas' codes as its rows' own numbers.
        return frame.rename_axis("fid")
