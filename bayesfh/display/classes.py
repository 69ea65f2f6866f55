"""A map's classes of values, and their colours."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesfh.errors import BayesFHError, suggestion
from bayesfh.runtime.arrays import Array

if TYPE_CHECKING:
    from typing_extensions import TypeIs

type Breaks = int | Sequence[float]
"""A number of classes, or their edges."""

_MOST_CLASSES = 20


@dataclass(frozen=True)
class Classes:
    """The edges of k classes, of shape (k + 1,), and their RGBA colours, of shape (k, 4)."""

    edges: Array
    colours: Array

    @classmethod
    def of(cls, values: Array, breaks: Breaks, cmap: Any, is_signed: bool = False) -> "Classes":
        """If the values are signed, the colour map's middle stands for 0."""
        check_breaks(breaks)
        values = values[np.isfinite(values)]
        if not len(values):
            values = np.zeros(1)
        if not is_count(breaks):
            edges = _reaching(np.array(breaks, float), values)
        elif is_signed:
            sizes = _quantile_edges(np.append(np.abs(values), 0), -(-breaks // 2))
            edges = np.concatenate([-sizes[:0:-1], sizes])
        else:
            edges = _quantile_edges(values, int(breaks))
        if len(edges) == 1:  # the user's only edge, on which every value lies
            edges = np.append(edges, _edges_around(edges[0])[1])
        return cls(edges, cmap(_positions(edges, is_signed)))

    def of_values(self, values: Array) -> Array:
        """Each value's class. One on an inner edge belongs to the class above it."""
        return np.searchsorted(self.edges[1:-1], values, side="right")


def is_count(breaks: Any) -> "TypeIs[int]":
    """Whether it is a number of classes, and not their edges."""
    return isinstance(breaks, int | np.integer)


def check_breaks(breaks: Any) -> None:
    if is_count(breaks):
        is_valid = 2 <= int(breaks) <= _MOST_CLASSES
    else:
        edges = np.asarray(breaks)
        is_valid = edges.ndim == 1 and edges.size > 0 and edges.dtype.kind in "iuf"
        is_valid = is_valid and bool(np.isfinite(edges).all() and (edges[1:] > edges[:-1]).all())
    if not is_valid:
        raise BayesFHError(
            f"breaks= takes a number of classes from 2 to {_MOST_CLASSES}, or their finite edges "
            f"in rising order, not {breaks!r}."
        )


def colour_map(cmap: Any) -> Any:
    from matplotlib import colormaps
    from matplotlib.colors import Colormap

    if isinstance(cmap, Colormap):
        return cmap
    if not (isinstance(cmap, str) and cmap in colormaps):
        raise BayesFHError(
            f"cmap={cmap!r} is not one of Matplotlib's colour maps.{suggestion(cmap, colormaps)} "
            "Try 'viridis' or 'YlOrRd'."
        )
    return colormaps[cmap]


def is_dark(colours: Array) -> Array:
    """For RGBA rows: whether white shows better on them than black."""
    return colours[:, :3] @ [0.299, 0.587, 0.114] < 0.45


def _reaching(edges: Array, values: Array) -> Array:
    """With a further class at either end, where values lie beyond."""
    low, high = _quantile_edges(values, 2)[[0, -1]]
    below = [low] if values.min() < edges[0] else []
    above = [high] if values.max() > edges[-1] else []
    return np.concatenate([below, edges, above])


def _quantile_edges(values: Array, count: int) -> Array:
    """Each is rounded as far as the distance to its neighbours allows, and the ends outwards."""
    # Hazen's quantiles fall between a few values, and not on them, where rounding empties a class.
    edges = np.unique(np.quantile(values, np.linspace(0, 1, count + 1), method="hazen"))
    if len(edges) == 1:
        return _edges_around(edges[0])
    gaps = np.diff(edges)
    room = np.minimum(np.append(gaps, np.inf), np.insert(gaps, 0, np.inf))
    steps = 10.0 ** np.floor(np.log10(room / 2))
    multiples = np.round(edges / steps)
    multiples[0], multiples[-1] = np.floor(edges[0] / steps[0]), np.ceil(edges[-1] / steps[-1])
    return _tidied(multiples * steps)


def _edges_around(value: float) -> Array:
    """One class for a lone value, with edges of two significant figures: 13.2 is in 13 to 14."""
    step = 10.0 ** (np.floor(np.log10(abs(value))) - 1) if value else 0.01
    below = np.floor(np.round(value / step, 9))
    return _tidied(np.array([below, below + 1]) * step)


def _tidied(edges: Array) -> Array:
    """Without floating point's last digits, repeats, or a negative zero."""
    return np.unique([float(f"{edge:.12g}") for edge in edges]) + 0.0


def _positions(edges: Array, is_signed: bool) -> Array:
    """Each class's place in the colour map, from 0 to 1."""
    count = len(edges) - 1
    if not is_signed:
        return np.linspace(0.05, 0.95, count) if count > 1 else np.array([0.5])
    is_negative, is_positive = edges[1:] <= 0, edges[:-1] >= 0
    steps_from_zero = np.cumsum(is_positive) - np.cumsum(is_negative[::-1])[::-1]
    return 0.5 + 0.45 * steps_from_zero / max(np.abs(steps_from_zero).max(), 1)
