"""Plots of estimates over time."""

import numpy as np
import pandas as pd

from bayesfh.display import plots
from bayesfh.display.style import GREY, Axes, axes, in_local_numbers, label, look, tick_labels
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.language import _

_MOST_TICKS = 9


def trend(
    table: pd.DataFrame, what: str, level: float, steps: Array, names: Array, ax: Axes | None = None
) -> Axes:
    """Every area as a grey line, and those that are `shown` with intervals and direct estimates.

    An estimate for a period without a sample, such as a forecast, has a hollow marker.
    """
    from matplotlib.collections import LineCollection

    ax = axes(ax)
    by_area = table[~table["shown"]].groupby("area", sort=False)
    others = [rows[["step", "estimate"]].to_numpy() for _area, rows in by_area]
    faintness = float(np.clip(15 / max(len(others), 1), 0.03, 0.3))
    ax.add_collection(LineCollection(others, color=GREY, linewidth=0.6, alpha=faintness))

    shown = table[table["shown"]]
    shown = shown.assign(in_sample=shown["in_sample"].to_numpy(bool, na_value=True))
    for position, (area, rows) in enumerate(shown.groupby("area", sort=False)):
        colour, marker = look(position)
        x, estimate = rows["step"], rows["estimate"]
        ax.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, estimate, color=colour, label=tick_labels([area])[0])
        faces = np.where(rows["in_sample"], colour, "white")
        ax.scatter(x, estimate, 18, marker=marker, facecolors=faces, edgecolors=colour, zorder=3)
        ax.scatter(x, rows["direct"], 16, marker="x", color=colour, linewidths=0.7)
    if shown["direct"].notna().any():
        ax.scatter([], [], marker="x", color=GREY, linewidths=0.7, label=_("direct"))
    if not shown["in_sample"].all():
        ax.scatter([], [], facecolors="white", edgecolors=GREY, label=_("without a sample"))

    room = _MOST_TICKS * 4 // max(4, *map(len, names))
    every = -(-len(steps) // max(room, 2))
    ax.set_xticks(steps[::-every], tick_labels(names[::-every]))
    in_local_numbers(ax.yaxis)
    return label(ax, "", plots.with_intervals(what, table, level))


def changes(table: pd.DataFrame, what: str, level: float, ax: Axes | None = None) -> Axes:
    """Areas in the order of their changes, against the line of no change."""
    ax = plots.intervals(table.assign(direct=np.nan, in_sample=True, flag=None), what, level, ax)
    ax.axvline(0, color="black", linewidth=0.8)
    return ax
