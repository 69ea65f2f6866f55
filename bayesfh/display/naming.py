"""Names beside the few points of a plot that a reader will ask about."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayesfh.display.style import GREY, Axes, tick_labels
from bayesfh.runtime.arrays import Array

_LINE = 0.055  # of the axes' height


def largest(values: Any, count: int = 3) -> Array:
    """The positions of the largest values. Missing ones are never among them."""
    values = np.asarray(values, float)
    known = np.flatnonzero(np.isfinite(values))
    return known[np.argsort(-values[known], kind="stable")[:count]]


def name_points(ax: Axes, x: Any, y: Any, labels: Iterable[Any], aside: float = 0.04) -> None:
    """Each name gets a line of its own on the side with more room, and a leader to its point.

    `aside` is its distance as a share of the axes' width. Call this once everything else is drawn,
    as it needs the axes' final limits.
    """
    points = np.column_stack([x, y]).astype(float)
    if not len(points):
        return
    ax.autoscale_view()
    across, up = (ax.transScale + ax.transLimits).transform(points).T
    goes_right = across < 0.5
    heights = np.empty(len(points))
    for side in (goes_right, ~goes_right):
        heights[side] = _spread(up[side])
    for position, text in enumerate(tick_labels(labels)):
        step = aside if goes_right[position] else -aside
        ax.annotate(
            text,
            points[position],
            (across[position] + step, heights[position]),
            textcoords="axes fraction",
            ha="left" if goes_right[position] else "right",
            va="center",
            fontsize=8,
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.8},
            arrowprops={
                "arrowstyle": "-",
                "color": GREY,
                "linewidth": 0.5,
                "shrinkA": 0,
                "relpos": (float(not goes_right[position]), 0.5),
            },
        ).set_in_layout(False)


def _spread(heights: Array) -> Array:
    """Move heights apart, in their order, until they are a line apart and inside the axes."""
    order = np.argsort(heights)
    offsets = _LINE * np.arange(len(heights))
    pushed_up = offsets + np.maximum.accumulate(np.maximum(heights[order], _LINE / 2) - offsets)
    spread = np.empty(len(heights))
    spread[order] = np.minimum(pushed_up, 1 - _LINE / 2 - offsets[::-1])
    return spread
