"""Bracketed searches: over a variance by its score, and over shape parameters by any criterion."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import chdtri

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds

type Criterion = Callable[[dict[str, float]], float]


def maximise_variance(
    score: Callable[[float], float], objective: Callable[[float], float], low: float, high: float, zero_allowed: bool
) -> float:
    """Return the global maximum over [0, ∞), from every sign change of the score on a geometric ladder.

    The ladder runs from `low` to `high` and is extended until the score has the right sign at both ends.
    """
    points = np.geomspace(low, high, 2 + int(np.log(high / low) / np.log(4))).tolist()
    scores = [score(point) for point in points]
    while scores[-1] > 0 and points[-1] < 1e30 * high:
        points.append(4 * points[-1])
        scores.append(score(points[-1]))
    while (points[0] > 0) if zero_allowed else (scores[0] <= 0):
        points.insert(0, 0.0 if zero_allowed else points[0] / 16)
        scores.insert(0, score(points[0]))
    peaks = [0.0] if scores[0] <= 0 else []
    known = dict(zip(points, scores, strict=True))
    peaks += [
        brentq(
            lambda at: known[at] if at in known else score(at),
            points[i],
            points[i + 1],
            xtol=1e-14 * points[i + 1],
            rtol=1e-11,
        )
        for i in range(len(points) - 1)
        if scores[i] > 0 >= scores[i + 1]
    ]
    return float(peaks[0] if len(peaks) == 1 else max(peaks or points[-1:], key=objective))


def maximise_shape(criterion: Criterion, bounds: Bounds, scan: int = 9) -> dict[str, float]:
    """Return the best shape parameters: a scan of the bounds, refined around its best point."""
    if not bounds:
        return {}
    low, high = np.array(list(bounds.values())).T

    def shape(position: Array) -> dict[str, float]:
        return dict(zip(bounds, map(float, low * (1 - position) + high * position), strict=True))

    def loss(position: Array) -> float:
        value = criterion(shape(position))
        return -value if np.isfinite(value) else 1e300

    points = np.array(list(product(np.linspace(0, 1, scan), repeat=len(bounds))))
    losses = [loss(point) for point in points]
    start, step = points[np.argmin(losses)], 1 / (scan - 1)
    if len(bounds) == 1:
        around = max(start[0] - step, 0), min(start[0] + step, 1)
        found = minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": 1e-7})
    else:
        simplex = np.vstack([start, start + np.diag(np.where(start < 0.5, step, -step))])
        options = {"xatol": 1e-7, "fatol": 1e-10, "initial_simplex": simplex}
        found = minimize(loss, start, method="Nelder-Mead", bounds=[(0, 1)] * len(bounds), options=options)
    return shape(found.x if found.fun < min(losses) else start)


def profile(criterion: Criterion, bounds: Bounds, name: str) -> Callable[[float], float]:
    """Return the criterion as a function of one parameter, maximised over any other."""
    others = {other: ends for other, ends in bounds.items() if other != name}

    def at(value: float) -> float:
        best = maximise_shape(lambda shape: criterion({**shape, name: value}), others)
        return criterion({**best, name: value})

    return at


def profile_interval(
    curve: Callable[[float], float], best: float, ends: tuple[float, float], level: float
) -> tuple[float, float]:
    """Return where a profile log-likelihood has dropped by half the χ² quantile, or else the bounds."""
    floor = curve(best) - chdtri(1, 1 - level) / 2

    def limit(end: float) -> float:
        return end if curve(end) >= floor else brentq(lambda value: curve(value) - floor, best, end)

    return limit(ends[0]), limit(ends[1])
