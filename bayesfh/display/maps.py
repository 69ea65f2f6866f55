"""Drawing a map with Matplotlib."""

from dataclasses import dataclass
from textwrap import fill
from typing import Any

import numpy as np

from bayesfh.choices import MapKind
from bayesfh.display.classes import Breaks, Classes, colour_map, is_dark
from bayesfh.display.fonts import with_fonts
from bayesfh.display.outlines import Outlines
from bayesfh.display.shapes import Joined
from bayesfh.display.style import Axes, axes, literal
from bayesfh.errors import warn
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.language import _

SUPPRESSED = "#BDBDBD"
NO_DATA = "#FFFFFF"
COLOUR_MAPS = {
    "estimate": "viridis",
    "cv": "cividis_r",
    "exceedance": "PuOr_r",
    "change": "PuOr_r",
}
_BORDER = "#555555"
_LABEL_WIDTH = 32  # characters, so that a label is no longer than a small map is high
_STRIPES, _CROSSES, _DOTS = "////", "xxx", "..."


@dataclass(frozen=True)
class MapStyle:
    """The arguments of `Estimates.map` that say how it looks."""

    cmap: Any = None
    breaks: Breaks | None = None
    title: str | None = None
    flags: bool = True


@dataclass(frozen=True)
class Marks:
    """Which shapes have no value, which are greyed out, and which are hatched."""

    missing: Array
    suppressed: Array
    doubtful: Array

    @classmethod
    def of(cls, joined: Joined, flags: bool = True) -> "Marks":
        missing = joined.table["value"].isna().to_numpy()
        suppressed, doubtful = (
            joined.table["flag"].isin([name]).to_numpy() & ~missing & flags
            for name in ("suppress", "caution")
        )
        return cls(missing, suppressed, doubtful)

    @property
    def coloured(self) -> Array:
        return ~(self.missing | self.suppressed)


def meaning_of_hatching(kind: MapKind) -> str:
    return _("no clear change") if kind == "change" else _("use with caution")


def draw(joined: Joined, what: str, kind: MapKind, style: MapStyle, ax: Axes | None = None) -> Axes:
    """Colour the shapes by value, and mark those that should not be taken at face value."""
    from matplotlib.collections import PathCollection
    from matplotlib.path import Path
    from matplotlib.ticker import PercentFormatter, StrMethodFormatter

    values = joined.table["value"].to_numpy()
    marks = Marks.of(joined, style.flags)
    if marks.suppressed.any() and not marks.coloured.any():
        warn(
            "Every estimate is flagged suppress, so the map is grey. To see them, give flags=False."
        )
    cmap, norm, edges = _scale(values[marks.coloured], kind, style)
    outlines = Outlines.of(joined.polygons)
    paths = [
        Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
        for rings in outlines.shapes
    ]

    ax = axes(ax, (6.0, 5.4))
    line: dict[str, Any] = {"edgecolor": _BORDER, "linewidth": 0.3 if len(values) < 500 else 0.05}
    patches = PathCollection(paths, cmap=cmap.with_extremes(bad=NO_DATA), norm=norm, **line)
    patches.set_array(np.ma.masked_invalid(values))
    ax.add_collection(patches)
    _mark(ax, paths, marks, is_dark(cmap(norm(np.nan_to_num(values)))), kind, line)
    ax.autoscale_view()
    ax.set_aspect(outlines.aspect)
    ax.set_axis_off()
    if style.title is not None:
        ax.set_title(literal(style.title))
    if marks.coloured.any():
        numbers: Any = None if edges is None else StrMethodFormatter("{x:,.12g}")
        if kind in ("cv", "exceedance"):
            numbers = PercentFormatter(1)
        label = literal(fill(what, _LABEL_WIDTH))
        ax.figure.colorbar(patches, ax=ax, shrink=0.7, label=label, ticks=edges, format=numbers)
    return with_fonts(ax)


def _scale(values: Array, kind: MapKind, style: MapStyle) -> tuple[Any, Any, Array | None]:
    """The colour map, its norm, and any classes' edges."""
    from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize

    cmap = colour_map(COLOUR_MAPS[kind] if style.cmap is None else style.cmap)
    if style.breaks is not None:
        classes = Classes.of(values, style.breaks, cmap, is_signed=kind == "change")
        norm = BoundaryNorm(classes.edges, len(classes.colours), clip=True)
        return ListedColormap(classes.colours), norm, classes.edges
    values = values[np.isfinite(values)]
    if kind == "exceedance" or not len(values):
        return cmap, Normalize(0, 1), None
    if kind == "change":
        reach = np.abs(values).max() or 1.0
        return cmap, Normalize(-reach, reach), None
    return cmap, Normalize(values.min(), values.max()), None


def _mark(
    ax: Axes, paths: list[Any], marks: Marks, on_dark: Array, kind: MapKind, line: dict[str, Any]
) -> None:
    """Lay the patterns over the colours, and explain those that occur below the map."""
    from matplotlib.collections import PathCollection
    from matplotlib.patches import Patch

    caution = meaning_of_hatching(kind)
    layers = [
        (marks.doubtful & on_dark, caution, "none", _STRIPES, "white"),
        (marks.doubtful & ~on_dark, caution, "none", _STRIPES, "#222222"),
        (marks.suppressed, "suppressed", SUPPRESSED, _CROSSES, "#E8E8E8"),
        (marks.missing, "no estimate", NO_DATA, _DOTS, "#999999"),
    ]
    legend = {}
    for chosen, meaning, colour, hatch, ink in layers:
        if not chosen.any():
            continue
        look: dict[str, Any] = {"facecolor": colour, "hatch": hatch, "hatch_linewidth": 0.6}
        marked_paths = [paths[position] for position in np.flatnonzero(chosen)]
        ax.add_collection(
            PathCollection(marked_paths, label=meaning, edgecolor=ink, linewidth=0, **look)
        )
        key_ink = "#222222" if meaning == caution else ink
        legend[meaning] = Patch(label=meaning, edgecolor=key_ink, linewidth=0.4, **look)
    if legend:
        ax.add_collection(PathCollection(paths, facecolor="none", **line))
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": 3, "handleheight": 1.4}
        ax.legend(handles=list(legend.values()), frameon=False, fontsize="small", **below)
