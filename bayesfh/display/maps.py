"""Drawing a map."""

from typing import Any

import numpy as np

from bayesfh.choices import MapKind
from bayesfh.display.shapes import Joined
from bayesfh.display.style import Axes, axes, literal
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array

NO_DATA = "#D9D9D9"
_HATCH = "////"
_COLOUR_MAPS = {
    "estimate": "viridis",
    "cv": "cividis_r",
    "exceedance": "PuOr_r",
    "change": "PuOr_r",
}


def draw(joined: Joined, what: str, kind: MapKind, ax: Axes | None = None) -> Axes:
    """Colour the shapes by value; those without one stay, in grey."""
    from matplotlib import colormaps
    from matplotlib.collections import PatchCollection
    from matplotlib.patches import Patch, PathPatch
    from matplotlib.path import Path
    from matplotlib.ticker import PercentFormatter

    ax = axes(ax, (6.0, 5.4))
    values = joined.table["value"].to_numpy()
    outlines = [
        Path.make_compound_path(*(Path(ring, closed=True) for ring in _rings(geometry)))
        for geometry in joined.geometries
    ]
    patches = PatchCollection(
        [PathPatch(outline) for outline in outlines],
        cmap=colormaps[_COLOUR_MAPS[kind]].with_extremes(bad=NO_DATA),
        edgecolor="#555555",
        linewidth=0.3 if len(values) < 500 else 0.05,
    )
    patches.set_array(np.ma.masked_invalid(values))
    if kind == "exceedance":
        patches.set_clim(0, 1)
    if kind == "change":
        reach = np.nanmax(np.abs(values)) or 1.0
        patches.set_clim(-reach, reach)
        # Grey alone would pass for a small change.
        gaps = [PathPatch(outlines[i]) for i in np.flatnonzero(np.isnan(values))]
        hatching = PatchCollection(gaps, hatch=_HATCH, facecolor="none", edgecolor="#888888")
        ax.add_collection(hatching).set(linewidth=0, zorder=2)
    ax.add_collection(patches)
    ax.autoscale_view()
    ax.set_aspect(_aspect(ax.dataLim.get_points()))
    ax.set_axis_off()
    ticks = None if kind in ("estimate", "change") else PercentFormatter(1)
    ax.figure.colorbar(patches, ax=ax, shrink=0.7, label=literal(what), format=ticks)
    if np.isnan(values).any():
        grey = Patch(color=NO_DATA, label="no estimate")
        if kind == "change":
            grey.set(hatch=_HATCH, edgecolor="#888888", linewidth=0)
        ax.legend(handles=[grey], loc="lower left", frameon=False, fontsize="small")
    return ax


def _aspect(corners: Array) -> float:
    """A degree of longitude shrinks with the cosine of the latitude."""
    (west, south), (east, north) = corners
    in_degrees = -180 <= west <= east <= 360 and -90 <= south <= north <= 90
    return 1 / np.cos(np.radians((south + north) / 2)) if in_degrees else 1.0


def _rings(geometry: Any) -> list[Array]:
    """The outlines of a geometry, with holes turning the other way so that they stay empty."""
    kind = (geometry or {}).get("type")
    if kind is None:
        return []
    if kind == "GeometryCollection":
        return [ring for part in geometry["geometries"] for ring in _rings(part)]
    if kind not in ("Polygon", "MultiPolygon"):
        raise BayesFHError(
            f"A map needs polygons, but a shape is a {kind}. Give the areas' outlines."
        )
    polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    rings = []
    for polygon in polygons:
        for position, ring in enumerate(polygon):
            points = np.asarray(ring, float)[:, :2]
            x, y = points.T
            is_anticlockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
            is_outer = position == 0
            rings.append(points if is_anticlockwise == is_outer else points[::-1])
    return rings
