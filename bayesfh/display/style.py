"""What all figures share: colour-blind-safe colours, and text that is never read as maths."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfh.display.fonts import with_fonts
from bayesfh.runtime.language import ENGLISH, current_language

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
else:  # Matplotlib is slow to import, so it is loaded only when something is drawn
    Axes = Any

# Okabe and Ito's palette.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#777777"
COLOURS = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, "#000000", GREY)
MARKERS = "os^Dv<>P"
_LEGEND_WIDTH = 48  # letters


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.2), detached: bool = False) -> Any:
    """Return the given axes, or new ones. `detached` ones are unknown to pyplot."""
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
    """A long one loses its middle, since names often differ only at their ends."""
    texts = map(str, labels)
    return [literal(text if len(text) <= 32 else f"{text[:21]}…{text[-10:]}") for text in texts]


def dots(count: int) -> dict[str, Any]:
    """Scatter options that stay legible for this many points."""
    if count <= 150:
        return {"s": 22, "alpha": 0.85, "linewidths": 0}
    return {"s": 9 if count <= 800 else 4, "alpha": 0.5, "linewidths": 0}


def look(position: int) -> tuple[str, str]:
    """The colour and marker of the series at this position."""
    return COLOURS[position % len(COLOURS)], MARKERS[position % len(MARKERS)]


def diagonal(ax: Any, *values: Any) -> None:
    """The line of equality, over the range of these values."""
    everything = np.concatenate(values)
    if np.isfinite(everything).any():
        ends = np.nanmin(everything), np.nanmax(everything)
        ax.plot(ends, ends, color=GREY, linewidth=0.8, zorder=0)


def label(ax: Any, x: str, y: str) -> Any:
    ax.set(xlabel=literal(x), ylabel=literal(y))
    _, entries = ax.get_legend_handles_labels()
    if len(entries) > 1:
        most_columns = 2 if len(entries) == 4 else 3
        legend = ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=int(np.clip(_LEGEND_WIDTH // max(map(len, entries)), 1, most_columns)),
            frameon=False,
            fontsize="small",
            borderaxespad=0.2,
        )
        for handle in legend.legend_handles:
            if hasattr(handle, "set_sizes"):
                handle.set_sizes([22])
    return with_fonts(ax)


def in_local_numbers(axis: Any) -> None:
    """Ticks as the reader's language writes numbers. English keeps Matplotlib's own."""
    language = current_language()
    if language is not ENGLISH:
        axis.set_major_formatter(lambda value, _: language.number(f"{round(value, 12) + 0:,.10g}"))
        axis.get_major_locator().set_params(nbins=4)
