"""The variances and correlations that maximise a likelihood, within their bounds.

Fisher scoring, as in R's sae, can step to a negative variance and then fail or stop short.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from scipy.optimize import minimize

from bayesfh.analytic.area.extended.latent import LatentRegression
from bayesfh.data.spatial.graph import MOST_RHO
from bayesfh.runtime.arrays import Array

LEAST_VARIANCE = 1e-7
"""As a share of a typical sampling variance. At this the estimate counts as 0."""

_STEP = 1e-3
_FIRST_CORRELATIONS = (-0.7, 0.2, 0.85)
_FEW_AREAS = 300


@dataclass(frozen=True)
class LatentSearch:
    """A position has log(1 + A/a typical D) for each variance, then atanh ρ for each ρ."""

    regression: LatentRegression
    restricted: bool

    @property
    def _weights(self) -> Array:
        return self.regression.weights[self.regression.weights > 0]

    @property
    def typical_variance(self) -> float:
        return float(1 / np.median(self._weights))

    @property
    def _limits(self) -> Array:
        effects = self.regression.effects
        reach = np.arctanh(MOST_RHO)
        of_variances = [(np.log1p(LEAST_VARIANCE), 60.0)] * len(effects.variances)
        return np.array(of_variances + [(-reach, reach)] * len(effects.correlations))

    def parameters(self, position: Array) -> dict[str, float]:
        effects = self.regression.effects
        count = len(effects.variances)
        variances = self.typical_variance * np.expm1(position[:count])
        return dict(zip(effects.names, [*variances, *np.tanh(position[count:])], strict=True))

    def vanished(self, position: Array) -> list[str]:
        """The variances that count as 0, with the correlations that then mean nothing."""
        parts = zip(self.regression.effects.parts, position, strict=False)
        gone = [part for part, value in parts if value < 2 * LEAST_VARIANCE]
        return [name for part in gone for name in (part.variance, part.correlation) if name]

    def _loss(self, position: Array) -> float:
        return -self.regression.at(self.parameters(position)).log_likelihood(self.restricted)

    def maximise(self, start: Array | None, precise: bool) -> Array:
        """From `start`; or else from the best of a scan, and from the rest if peaks may compete."""
        starts = [start] if start is not None else sorted(self._starts(), key=self._loss)
        position = self._climb(starts[0], precise)
        if len(self._weights) < _FEW_AREAS or self.vanished(position):
            others = [self._climb(other, precise) for other in starts[1:]]
            position = min([position, *others], key=self._loss) if others else position
        return self._polished(position) if precise else position

    def _starts(self) -> list[Array]:
        effects, regression = self.regression.effects, self.regression
        scatter = np.mean(regression.columns[regression.weights > 0, -1] ** 2)
        each = max(scatter / self.typical_variance - 1, 0.3) / len(effects.variances)
        starts = []
        for correlations in product(_FIRST_CORRELATIONS, repeat=len(effects.correlations)):
            rho = dict(zip(effects.correlations, correlations, strict=True))
            shares = [1 - rho.get(str(part.correlation), 0) ** 2 for part in effects.parts]
            starts.append(np.r_[np.log1p(each * np.array(shares)), np.arctanh(correlations)])
        return starts

    def _climb(self, start: Array, precise: bool) -> Array:
        """By L-BFGS-B, in units of about one standard error."""
        unit = 3 / np.sqrt(len(self._weights))
        limits = self._limits
        base = self._loss(start)
        optimum = minimize(
            lambda point: self._loss(start + unit * point) - base,
            np.zeros(len(start)),
            method="L-BFGS-B",
            bounds=(limits - start[:, None]) / unit,
            options={"eps": 1e-6, "gtol": 1e-4 if precise else 2e-3, "ftol": 1e-12, "maxls": 8},
        )
        return np.clip(start + unit * optimum.x, *limits.T)

    def _polished(self, position: Array) -> Array:
        """Newton's method on the score, since a flat likelihood's values cannot place its peak."""
        is_free = np.abs(position[:, None] - self._limits).min(axis=1) > 3 * _STEP
        is_free &= ~np.isin(self.regression.effects.names, self.vanished(position))
        axes = np.eye(len(position))[is_free]
        if not len(axes):
            return position
        curvature = _curvature(self._loss, position, axes)
        if np.linalg.eigvalsh(curvature)[0] < 1e-5:
            return position
        for _ in range(4):
            step = np.linalg.solve(curvature, _slope(self._loss, position, axes)) @ axes
            distance_to_limits = np.abs((position - step)[:, None] - self._limits).min(axis=1)
            is_inside = distance_to_limits > 2 * _STEP
            if np.abs(step).max() > 0.1 or not is_inside[is_free].all():
                break
            position = position - step
            if np.abs(step).max() < 1e-7:
                break
        return position


def _slope(function: Callable[[Array], float], point: Array, axes: Array) -> Array:
    """By central differences of the fourth order."""

    def rise(move: Array) -> float:
        return function(point + move) - function(point - move)

    # The five-point central difference, whose error is of the fourth order.
    differences = [8 * rise(move) - rise(2 * move) for move in _STEP * axes]
    return np.array(differences) / (12 * _STEP)


def _curvature(function: Callable[[Array], float], point: Array, axes: Array) -> Array:
    centre = function(point)

    def bend(move: Array) -> float:
        ends = function(point + _STEP * move) + function(point - _STEP * move)
        return (ends - 2 * centre) / _STEP**2

    curvature = np.diag([bend(axis) for axis in axes])
    for i, j in combinations(range(len(axes)), 2):
        # Along a diagonal, the second derivative is H_ii + 2 H_ij + H_jj.
        mixed = bend(axes[i] + axes[j]) - curvature[i, i] - curvature[j, j]
        curvature[i, j] = curvature[j, i] = mixed / 2
    return curvature
