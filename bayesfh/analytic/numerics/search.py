"""Bracketed searches: over a variance by its score, and over shape parameters by any criterion."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise, product
from math import inf

import numpy as np
from scipy.optimize import brentq, minimize, minimize_scalar
from scipy.special import chdtri

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds

type Criterion = Callable[[dict[str, float]], float]
type Curve = Callable[[float], float]


def maximise_variance(
    score: Curve, objective: Curve, low: float, high: float, zero_allowed: bool
) -> float:
    """Return the global maximum over [0, ∞), from every sign change of the score on a ladder.

    The ladder rises by factors of about 4 from `low` to `high`, and is extended until the score
    has the right sign at both ends.
    """
    score = cache(score)
    rungs = 2 + int(np.log(high / low) / np.log(4))
    ladder = np.geomspace(low, high, rungs).tolist()
    while score(ladder[-1]) > 0 and ladder[-1] < 1e30 * high:
        ladder.append(4 * ladder[-1])
    if zero_allowed:
        ladder.insert(0, 0.0)
    else:  # an adjusted likelihood rises from 0
        while score(ladder[0]) <= 0:
            ladder.insert(0, ladder[0] / 16)

    peaks = [0.0] if score(ladder[0]) <= 0 else []
    for below, above in pairwise(ladder):
        if score(below) > 0 >= score(above):
            peaks.append(brentq(score, below, above, xtol=1e-14 * above, rtol=1e-11))
    if len(peaks) > 1:
        return float(max(peaks, key=objective))
    return float(peaks[0] if peaks else ladder[-1])


def maximise_shape(criterion: Criterion, bounds: Bounds, scan: int = 9) -> dict[str, float]:
    """Return the best shape parameters: a scan of the bounds, refined around its best point."""
    if not bounds:
        return {}
    low, high = np.array(list(bounds.values())).T

    def shape(position: Array) -> dict[str, float]:
        """The parameters at a position in the unit cube."""
        values = low * (1 - position) + high * position
        return dict(zip(bounds, map(float, values), strict=True))

    def loss(position: Array) -> float:
        value = criterion(shape(position))
        return -value if np.isfinite(value) else 1e300

    positions = np.array(list(product(np.linspace(0, 1, scan), repeat=len(bounds))))
    losses = [loss(position) for position in positions]
    start = positions[np.argmin(losses)]
    step = 1 / (scan - 1)
    if len(bounds) == 1:
        around = max(start[0] - step, 0), min(start[0] + step, 1)
        optimum = minimize_scalar(loss, bounds=around, method="bounded", options={"xatol": 1e-7})
    else:
        inwards = np.diag(np.where(start < 0.5, step, -step))
        simplex = np.vstack([start, start + inwards])
        options = {"xatol": 1e-7, "fatol": 1e-10, "initial_simplex": simplex}
        cube = [(0, 1)] * len(bounds)
        optimum = minimize(loss, start, method="Nelder-Mead", bounds=cube, options=options)
    # The refinement never quite reaches a bound, where the scan may have found the best point.
    return shape(optimum.x if optimum.fun < min(losses) else start)


def profile(criterion: Criterion, bounds: Bounds, name: str) -> Curve:
    """Return the criterion as a function of one parameter, maximised over any other."""
    others = {other: ends for other, ends in bounds.items() if other != name}

    def at(value: float) -> float:
        best = maximise_shape(lambda shape: criterion({**shape, name: value}), others)
        return criterion({**best, name: value})

    return at


def profile_interval(
    curve: Curve, best: float, ends: tuple[float, float], level: float
) -> tuple[float, float]:
    """Where a profile log-likelihood has dropped by half the χ² quantile, or else the bounds."""
    floor = curve(best) - chdtri(1, 1 - level) / 2

    def limit(end: float) -> float:
        if curve(end) >= floor:
            return end
        return brentq(lambda value: curve(value) - floor, best, end)

    return limit(ends[0]), limit(ends[1])


def unit_area_likelihood(curve: Curve, points: Array) -> Array:
    """A profile likelihood at evenly spaced points, scaled to unit area."""
    values = np.array([curve(point) for point in points])
    height = np.exp(values - values.max())
    return height / (height.sum() * (points[1] - points[0]))


@dataclass
class Damping:
    """Halving the step whenever the change fails to shrink stops any oscillation."""

    step: float = 1.0
    last_change: float = inf

    def after(self, change: float) -> float:
        """The share of this change that should be taken."""
        self.step = self.step / 2 if change > self.last_change else min(1.0, 1.2 * self.step)
        self.last_change = change
        return self.step
