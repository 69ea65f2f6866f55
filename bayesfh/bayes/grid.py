"""Independent draws from a density in up to four dimensions, by an adaptive grid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array

type LogDensity = Callable[[list[Array]], Array]
"""From one array of points per axis to the log density on their product."""

_DEPTH = 20.0
_CELLS = {1: 256, 2: 48, 3: 28, 4: 20}
_MOST_CELLS = 3_000_000


@dataclass(frozen=True)
class Grid:
    """A density that is log-linear within each cell, which makes the error fourth order in the cell's width.

    Attributes
    ----------
    roughness : the largest mean second difference along an axis; the square of the cell's width in
        conditional standard deviations.
    """

    axes: list[Array]
    log_density: Array
    roughness: float

    def draw(self, rng: np.random.Generator, draws: int) -> list[Array]:
        slopes = [_limited_slope(self.log_density, axis) for axis in range(len(self.axes))]
        log_mass = self.log_density + sum(_log_mean_exp(slope) for slope in slopes)
        running = np.cumsum(np.exp(log_mass - log_mass.max()))
        cells = np.unravel_index(np.searchsorted(running, rng.random(draws) * running[-1]), log_mass.shape)
        points = []
        for axis, slope, cell in zip(self.axes, slopes, cells, strict=True):
            tilt = np.where(np.abs(slope[cells]) < 1e-8, 1e-8, slope[cells])
            within = np.log1p(rng.random(draws) * np.expm1(tilt)) / tilt - 0.5
            points.append(axis[cell] + within * (axis[1] - axis[0]))
        return points


def _limited_slope(values: Array, axis: int) -> Array:
    """Central differences, held back at cliffs so that no cell's edge rises far above its neighbours."""
    steps = np.diff(values, axis=axis)
    left = np.concatenate([steps.take([0], axis), steps], axis)
    right = np.concatenate([steps, steps.take([-1], axis)], axis)
    limit = np.minimum(2 * np.minimum(np.abs(left), np.abs(right)) + 1, 30)
    return np.clip((left + right) / 2, -limit, limit)


def _log_mean_exp(slope: Array) -> Array:
    half = np.maximum(np.abs(slope) / 2, 1e-8)
    return np.log(np.sinh(half) / half)


def _evaluate(log_density: LogDensity, box: Array, cells: Sequence[int]) -> tuple[list[Array], Array]:
    axes = [
        low + (high - low) * (np.arange(count) + 0.5) / count for (low, high), count in zip(box, cells, strict=True)
    ]
    with np.errstate(all="ignore"):
        values = log_density(axes)
    finite = np.isfinite(values)
    if not finite.any():
        raise BayesFHError("The posterior density is nowhere finite. Check the priors and lam_bounds=.")
    return axes, np.where(finite, values - values[finite].max(), -1e12)


def _tightened(box: Array, limits: Array, axes: list[Array], values: Array) -> Array:
    """Cut the box down to the cells that matter plus one, and push it out where they reach its edge."""
    result = box.copy()
    for axis, points in enumerate(axes):
        others = tuple(other for other in range(len(axes)) if other != axis)
        alive = np.flatnonzero(values.max(axis=others) > -_DEPTH)
        step, width = points[1] - points[0], box[axis, 1] - box[axis, 0]
        result[axis, 0] = points[alive[0]] - (step if alive[0] else width / 2)
        result[axis, 1] = points[alive[-1]] + (step if alive[-1] < len(points) - 1 else width / 2)
    return np.clip(result, limits[:, :1], limits[:, 1:])


def _roughness(values: Array) -> Array:
    mass, found = np.exp(values), []
    for axis in range(values.ndim):
        inner = np.minimum(np.abs(np.diff(values, 2, axis=axis)), 50)
        weights = np.moveaxis(mass, axis, 0)
        bends = np.moveaxis(inner, axis, 0)
        found.append((weights * np.concatenate([bends[:1], bends, bends[-1:]])).sum() / weights.sum())
    return np.array(found)


def fit_grid(log_density: LogDensity, limits: Sequence[tuple[float, float]]) -> Grid:
    """Zoom in on the mass within the limits, then refine each axis until the cells are narrow."""
    outer = np.array(limits, dtype=float)
    box, dimensions = outer.copy(), len(limits)
    for _ in range(40):
        axes, values = _evaluate(log_density, box, [{1: 48, 2: 17}.get(dimensions, 13)] * dimensions)
        before, box = box, _tightened(box, outer, axes, values)
        change = np.abs(box - before).sum(axis=1) / (before[:, 1] - before[:, 0])
        if (change < 0.35).all():
            break
    cells = np.full(dimensions, _CELLS[dimensions])
    for _ in range(8):
        axes, values = _evaluate(log_density, box, list(cells))
        roughness, wider = (_roughness(values), _tightened(box, outer, axes, np.where(values > -12, 0.0, -np.inf)))
        spills = np.abs(np.c_[np.minimum(wider[:, 0] - box[:, 0], 0), np.maximum(wider[:, 1] - box[:, 1], 0)])
        finer = np.ceil(cells * np.where(roughness > 0.5, np.minimum(np.sqrt(roughness / 0.3), 3), 1)).astype(int)
        if (spills > 0.2 * (box[:, 1:] - box[:, :1])).any() or (spills[wider == outer] > 0).any():
            box = np.c_[np.minimum(box[:, 0], wider[:, 0]), np.maximum(box[:, 1], wider[:, 1])]
        elif (finer == cells).all() or finer.prod() > _MOST_CELLS:
            break
        else:
            cells = finer
    return Grid(axes, values, float(roughness.max()))
