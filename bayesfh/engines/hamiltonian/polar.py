"""Polar coordinates for σ_u and σ_shift, the scales of an area's two effects on its mean.

Where errors have much the same scale c everywhere, the data know only σ_u² + (c σ_shift)². The
posterior is then a thin arc, along which trajectories would crawl. In a radius r and an angle φ it
is a straight band:

    σ_u = f(r cos φ),    σ_shift = f(r sin φ/c),    f(p) = p (1 + (p/limit)⁸)^(-1/8).

f keeps a scale below its prior's limit. It bends late, so that the arc stays round.
"""

import numpy as np

from bayesfh.engines.hamiltonian.scalars import ScalarMap, ScalarState
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel

_SHARPNESS = 8
_ANGLE_KNEE = 0.5
_LEAST_ROOM = 1e-12


class PolarMap(ScalarMap):
    """`pair` has the places of σ_u and σ_shift, which r and φ take. `error_scale` is c."""

    def __init__(
        self, low: Array, high: Array, knees: Array, pair: Array, error_scale: float
    ) -> None:
        self._pair = pair
        self._limits = high[pair]
        self._units = np.array([1, error_scale])
        high, knees = high.copy(), knees.copy()
        high[pair] = np.inf, np.pi / 2
        knees[pair[1]] = _ANGLE_KNEE
        super().__init__(low, high, knees)

    def at(self, coordinates: Array) -> ScalarState:
        state = super().at(coordinates)
        _to_scales(*state, self._pair, self._units, self._limits)
        return state

    def coordinates(self, values: Array) -> Array:
        scales = values[:, self._pair]
        room = np.maximum(1 - (scales / self._limits) ** _SHARPNESS, _LEAST_ROOM)
        unbounded = self._units * scales * room ** (-1 / _SHARPNESS)  # by the inverse of f
        across, up = unbounded.T
        polar = values.copy()
        polar[:, self._pair] = np.column_stack([np.hypot(across, up), np.arctan2(up, across)])
        return super().coordinates(polar)


@kernel()
def _to_scales(
    values: Array,
    slopes: Array,
    log_jacobian: Array,
    grad_log_jacobian: Array,
    pair: Array,
    units: Array,
    limits: Array,
) -> None:
    """Carry a `ScalarState` from r and φ on to the two scales, in place."""
    r, phi = pair[0], pair[1]
    for chain in range(len(values)):
        radius, angle = values[chain, r], values[chain, phi]
        radius_slope, angle_slope = slopes[chain, r, r], slopes[chain, phi, phi]
        log_jacobian[chain] += np.log(radius)  # that of polar coordinates is r
        grad_log_jacobian[chain, r] += radius_slope / radius

        sides, turns = (np.cos(angle), np.sin(angle)), (-np.sin(angle), np.cos(angle))
        for k in range(2):
            # The point's side p, and its derivatives by the two free coordinates.
            p = radius * sides[k] / units[k]
            p_by_r = sides[k] / units[k] * radius_slope
            p_by_phi = radius * turns[k] / units[k] * angle_slope

            # f(p) = p × squeeze, with its slope f′ and the derivative of log f′.
            excess = (p / limits[k]) ** _SHARPNESS
            squeeze = (1 + excess) ** (-1 / _SHARPNESS)
            slope = squeeze / (1 + excess)
            of_log_slope = -(_SHARPNESS + 1) * excess / (1 + excess) / p

            values[chain, pair[k]] = p * squeeze
            slopes[chain, pair[k], r] = slope * p_by_r
            slopes[chain, pair[k], phi] = slope * p_by_phi
            log_jacobian[chain] += np.log(slope)
            grad_log_jacobian[chain, r] += of_log_slope * p_by_r
            grad_log_jacobian[chain, phi] += of_log_slope * p_by_phi
