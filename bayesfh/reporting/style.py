"""What all figures share: Okabe and Ito's colour-blind-safe colours, and text that is never read as maths."""

from collections.abc import Iterable
from typing import Any

BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY = "#777777"
COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, "#000000", GREY)
MARKERS = "os^Dv<>P"


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.2), detached: bool = False) -> Any:
    """Return the given axes, or new ones; `detached` ones belong to a figure that pyplot does not know."""
    if ax is None and detached:
        from matplotlib.figure import Figure

        ax = Figure(figsize=size, layout="constrained").subplots()
    elif ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: Any) -> str:
    return str(text).replace("$", r"\$")


def tick_labels(labels: Iterable[Any]) -> list[str]:
    return [literal(text if len(text) <= 32 else text[:31] + "…") for text in map(str, labels)]


def dots(count: int) -> dict[str, Any]:
    """Scatter options that stay legible for this many points."""
    return {
        "s": 22 if count <= 150 else 9 if count <= 800 else 4,
        "alpha": 0.85 if count <= 150 else 0.5,
        "linewidths": 0,
    }


def label(ax: Any, x: str, y: str) -> Any:
    ax.set(xlabel=literal(x), ylabel=literal(y))
    if len(ax.get_legend_handles_labels()[0]) > 1:
        legend = ax.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize="small", borderaxespad=0.2
        )
        for handle in legend.legend_handles:
            if hasattr(handle, "set_sizes"):
                handle.set_sizes([22])
    return ax
