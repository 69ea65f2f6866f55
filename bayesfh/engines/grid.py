"""Independent draws from a density in up to four dimensions, by an adaptive grid.

A box is an array of shape (dimensions, 2), with each axis's lower and upper end.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array

type LogDensity = Callable[[list[Array]], Array]
"""From one array of points per axis to the log density on their product."""

_ZOOM_DEPTH = 20.0  # how far below its peak the log density still matters, while zooming in
_FINAL_DEPTH = 12.0


@dataclass(frozen=True)
class Resolution:
    """Cells along each axis by the number of dimensions, and the roughness that asks for more."""

    zoom_cells: dict[int, int]
    final_cells: dict[int, int]
    most_roughness: float
    aimed_roughness: float
    most_cells: int


FINE = Resolution({1: 48, 2: 17, 3: 13, 4: 13}, {1: 256, 2: 48, 3: 28, 4: 20}, 0.5, 0.3, 3_000_000)
"""For draws that are taken as they come."""

COARSE = Resolution({1: 16, 2: 9, 3: 7}, {1: 32, 2: 16, 3: 10}, 2.0, 1.0, 20_000)
"""For draws that are only proposals, where each cell is costly."""


class GridDraws(NamedTuple):
    """For each axis the draws' coordinates and cells, and their log density up to a constant."""

    points: list[Array]
    cells: tuple[Array, ...]
    log_density: Array


@dataclass(frozen=True)
class Grid:
    """A density that is log-linear in each cell, so that the error is fourth order in its width.

    Attributes
    ----------
    axes : the cells' centres.
    roughness : the largest mean second difference along an axis, which is the square of a cell's
        width in conditional standard deviations.
    """

    axes: list[Array]
    log_density: Array
    roughness: float

    def draw(self, rng: np.random.Generator, draws: int) -> GridDraws:
        """First a cell, then a place inside it."""
        slopes = [_limited_slope(self.log_density, axis) for axis in range(len(self.axes))]
        log_mass = self.log_density + sum(_log_mean_exp(slope) for slope in slopes)
        running_mass = np.cumsum(np.exp(log_mass - log_mass.max()))
        chosen = np.searchsorted(running_mass, rng.random(draws) * running_mass[-1])
        cells = np.unravel_index(chosen, log_mass.shape)

        points = []
        log_density = self.log_density[cells]
        for axis, slope, cell in zip(self.axes, slopes, cells, strict=True):
            # The inverse of the distribution function of exp(tilt·t), for t from -1/2 to 1/2.
            tilt = np.where(np.abs(slope[cells]) < 1e-8, 1e-8, slope[cells])
            within = np.log1p(rng.random(draws) * np.expm1(tilt)) / tilt - 0.5
            points.append(axis[cell] + within * (axis[1] - axis[0]))
            log_density = log_density + tilt * within
        return GridDraws(points, cells, log_density)


def _limited_slope(values: Array, axis: int) -> Array:
    """Central differences, held back at cliffs so that no edge rises far above its neighbours."""
    steps = np.diff(values, axis=axis)
    left = np.concatenate([steps.take([0], axis), steps], axis)
    right = np.concatenate([steps, steps.take([-1], axis)], axis)
    limit = np.minimum(2 * np.minimum(np.abs(left), np.abs(right)) + 1, 30)
    return np.clip((left + right) / 2, -limit, limit)


def _log_mean_exp(slope: Array) -> Array:
    """The logarithm of the mean of exp(slope·t), for t from -1/2 to 1/2."""
    half = np.maximum(np.abs(slope) / 2, 1e-8)
    return np.log(np.sinh(half) / half)


def fit_grid(
    log_density: LogDensity, limits: Sequence[tuple[float, float]], resolution: Resolution = FINE
) -> Grid:
    """Zoom in on the mass within the limits, then refine each axis until its cells are narrow."""
    outer = np.array(limits, dtype=float)
    box = _zoom(log_density, outer, resolution.zoom_cells[len(limits)])
    cells = np.full(len(limits), resolution.final_cells[len(limits)])
    for _ in range(8):
        axes, values = _evaluate(log_density, box, cells)
        roughness = _roughness(values)
        needed = _fitted_box(box, outer, axes, values > -_FINAL_DEPTH)
        wanted = np.minimum(np.sqrt(roughness / resolution.aimed_roughness), 3)
        growth = np.where(roughness > resolution.most_roughness, wanted, 1)
        finer = np.ceil(cells * growth).astype(int)
        if _spills(box, needed, outer):  # the finer grid found mass that the coarse one missed
            box = np.c_[np.minimum(box[:, 0], needed[:, 0]), np.maximum(box[:, 1], needed[:, 1])]
        elif (finer == cells).all() or finer.prod() > resolution.most_cells:
            break
        else:
            cells = finer
    return Grid(axes, values, float(roughness.max()))


def _zoom(log_density: LogDensity, outer: Array, cells_each: int) -> Array:
    """Fit the box to the mass on a coarse grid, again and again until it hardly changes."""
    box = outer.copy()
    cells = np.full(len(outer), cells_each)
    for _ in range(40):
        axes, values = _evaluate(log_density, box, cells)
        before = box
        box = _fitted_box(before, outer, axes, values > -_ZOOM_DEPTH)
        change = np.abs(box - before).sum(axis=1) / (before[:, 1] - before[:, 0])
        if (change < 0.35).all():
            break
    return box


def _evaluate(log_density: LogDensity, box: Array, cells: Array) -> tuple[list[Array], Array]:
    """The cells' centres, and the log density there less its largest value."""
    axes = [
        low + (high - low) * (np.arange(count) + 0.5) / count
        for (low, high), count in zip(box, cells, strict=True)
    ]
    with np.errstate(all="ignore"):
        values = log_density(axes)
    finite = np.isfinite(values)
    if not finite.any():
        raise BayesFHError(
            "The posterior density is nowhere finite. Check the priors and lam_bounds=."
        )
    return axes, np.where(finite, values - values[finite].max(), -1e12)


def _fitted_box(box: Array, outer: Array, axes: list[Array], matters: Array) -> Array:
    """The box of the cells that matter plus one, pushed out by half where they reach its edge."""
    result = box.copy()
    for axis, points in enumerate(axes):
        others = tuple(other for other in range(len(axes)) if other != axis)
        first, last = np.flatnonzero(matters.any(axis=others))[[0, -1]]
        step = points[1] - points[0]
        push = (box[axis, 1] - box[axis, 0]) / 2
        result[axis, 0] = points[first] - (step if first > 0 else push)
        result[axis, 1] = points[last] + (step if last < len(points) - 1 else push)
    return np.clip(result, outer[:, :1], outer[:, 1:])


def _spills(box: Array, needed: Array, outer: Array) -> bool:
    """Whether the needed box reaches well past this one, or past it to the outer limits."""
    excess = np.maximum(np.c_[box[:, 0] - needed[:, 0], needed[:, 1] - box[:, 1]], 0)
    widths = box[:, 1:] - box[:, :1]
    return bool((excess > 0.2 * widths).any() or (excess[needed == outer] > 0).any())


def _roughness(values: Array) -> Array:
    """For each axis, the mean size of the log density's second difference, weighted by mass."""
    mass = np.exp(values)
    roughness = []
    for axis in range(values.ndim):
        bends = np.minimum(np.abs(np.diff(values, 2, axis=axis)), 50)
        bends = np.concatenate([bends.take([0], axis), bends, bends.take([-1], axis)], axis)
        roughness.append((mass * bends).sum() / mass.sum())
    return np.array(roughness)
