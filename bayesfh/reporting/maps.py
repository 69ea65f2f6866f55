"""Maps from GeoJSON or a GeoDataFrame."""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import label_keys, locate, name_areas, near_matches
from bayesfh.errors import BayesFHError, check_choice, listing, warn
from bayesfh.reporting.style import axes, literal

NO_DATA = "#D9D9D9"


@dataclass(frozen=True)
class Joined:
    """Every shape with its label and value, and what could not be matched."""

    table: pd.DataFrame
    geometries: list[Any]
    notes: list[str]


def _features(shapes: Any) -> list[Any]:
    if isinstance(shapes, str | os.PathLike):
        try:
            shapes = json.loads(Path(shapes).read_bytes())
        except (OSError, ValueError) as error:
            raise BayesFHError(
                f"{shapes} cannot be read as GeoJSON ({error}). Open other formats with geopandas."
            ) from error
    shapes = getattr(shapes, "__geo_interface__", shapes)
    if not isinstance(shapes, dict) or not isinstance(shapes.get("features"), list) or not shapes["features"]:
        raise BayesFHError("The shapes must be a GeoJSON FeatureCollection, a path to one, or a GeoDataFrame.")
    return shapes["features"]


def join(shapes: Any, values: pd.Series, key: str | None, area: str) -> Joined:
    """Match shapes to areas by the property `key`: by default the one named as the areas are, or the best match."""
    features, keys = _features(shapes), label_keys(values.index)
    table = pd.DataFrame([feature.get("properties") or {} for feature in features], dtype=object)
    if "id" not in table and not hasattr(shapes, "__geo_interface__"):
        table["id"] = [feature.get("id") for feature in features]
    matches = {name: len(set(label_keys(labels.dropna())) & set(keys)) for name, labels in table.items()}
    if key is None:
        best = [name for name, count in matches.items() if count == max(matches.values())]
        if (
            not matches.get(area)
            and len(best) > 1
            and matches[best[0]]
            and len(table[best].astype(str).T.drop_duplicates()) > 1
        ):
            raise BayesFHError(
                f"The shapes' properties {listing(best)} match the areas equally well. Choose one with key=."
            )
        key = area if matches.get(area) or (area in table and not any(matches.values())) else next(iter(best), area)
    check_choice("key", key, matches)
    theirs = label_keys(table[key])
    if not matches[key]:
        raise BayesFHError(
            f"No shape's {key!r} ({listing(theirs, 3)}) is an area ({listing(keys, 3)})."
            f"{near_matches(keys, theirs) or ' Name the property that holds the areas with key=.'}"
        )
    found, absent, notes = locate(theirs, keys), ~np.isin(keys, theirs), []
    if absent.any():
        notes.append(warn(f"No shape matches {name_areas(values.index, absent)}.{near_matches(keys[absent], theirs)}"))
    joined = pd.DataFrame(
        {"area": table[key], "value": np.r_[values.to_numpy(float), np.nan][found], "matched": found >= 0}
    )
    joined.attrs["unmatched_areas"] = list(values.index[absent])
    return Joined(joined, [feature.get("geometry") for feature in features], notes)


def _rings(geometry: Any) -> list[Any]:
    """The outlines of a geometry, with holes turning the other way so that they stay empty."""
    kind = (geometry or {}).get("type")
    if kind == "GeometryCollection":
        return [ring for part in geometry["geometries"] for ring in _rings(part)]
    if kind not in ("Polygon", "MultiPolygon", None):
        raise BayesFHError(f"A map needs polygons, but a shape is a {kind}. Give the areas' outlines.")
    rings = []
    for polygon in [] if kind is None else [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
        for position, ring in enumerate(polygon):
            points = np.asarray(ring, float)[:, :2]
            anticlockwise = points[:-1, 0] @ points[1:, 1] > points[1:, 0] @ points[:-1, 1]
            rings.append(points if anticlockwise == (position == 0) else points[::-1])
    return rings


def draw(joined: Joined, what: str, kind: str, ax: Any = None) -> Any:
    """Colour the shapes by value; those without one stay, in grey."""
    from matplotlib import colormaps
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Patch, PathPatch
    from matplotlib.path import Path as Outline
    from matplotlib.ticker import PercentFormatter

    ax, values = axes(ax, (6.0, 5.4)), joined.table["value"].to_numpy()
    outlines = [
        Outline.make_compound_path(*(Outline(ring, closed=True) for ring in _rings(g))) for g in joined.geometries
    ]
    colours = colormaps[{"estimate": "viridis", "cv": "cividis_r", "exceedance": "PuOr_r"}[kind]].with_extremes(
        bad=NO_DATA
    )
    edges: dict[str, Any] = {"edgecolor": "#555555", "linewidth": 0.3 if len(values) < 500 else 0.05}
    patches = PatchCollection([PathPatch(outline) for outline in outlines], cmap=colours, **edges)
    patches.set_array(np.ma.masked_invalid(values))
    if kind == "exceedance":
        patches.set_clim(0, 1)
    ax.add_collection(patches)
    ax.autoscale_view()
    (west, south), (east, north) = ax.dataLim.get_points()
    in_degrees = -180 <= west <= east <= 360 and -90 <= south <= north <= 90
    ax.set_aspect(1 / np.cos(np.radians((south + north) / 2)) if in_degrees else 1)
    ax.set_axis_off()
    ax.figure.colorbar(
        patches, ax=ax, shrink=0.7, label=literal(what), format=None if kind == "estimate" else PercentFormatter(1)
    )
    if np.isnan(values).any():
        ax.legend(
            handles=[Patch(color=NO_DATA, label="no estimate")], loc="lower left", frameon=False, fontsize="small"
        )
    return ax
