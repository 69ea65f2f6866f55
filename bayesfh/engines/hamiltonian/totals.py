"""An area's two effects on its mean, sampled as their total and a contrast.

The total is t = u + c a, where a is its errors' location and c their scale. The data know t well,
and how it splits hardly at all. Under the prior, t and the contrast b = a - k t are independent:

    t ~ N(0, R²),    b ~ N(0, (σ_u σ_shift/R)²),    R² = σ_u² + (c σ_shift)²,    k = c σ_shift²/R².

So the two scales can trade places while every t stays where the data hold it. The map from (t, b)
to (u, a) has the Jacobian 1.
"""

from typing import NamedTuple

import numpy as np

from bayesfh.engines.hamiltonian.coefficients import CoefficientMap, CoefficientState
from bayesfh.engines.hamiltonian.preconditioner import Preconditioner
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel


class TotalsState(NamedTuple):
    """The model's coefficients; the state with t and b for u and a; and k, as (chains, areas)."""

    values: Array
    joined: CoefficientState
    gain: Array


class TotalsMap:
    """It is used as a `CoefficientMap` is. `u` and `location` are those terms' places."""

    def __init__(
        self, preconditioner: Preconditioner, df: Array, u: slice, location: slice
    ) -> None:
        self._joined = CoefficientMap(preconditioner, df)
        self._u, self._location = u, location
        self._c = preconditioner.mean_error_scales
        self._layout = self._c, u.start, location.start

    def at(self, coordinates: Array, precision: Array) -> TotalsState:
        joined_precision, gain = _joined_prior(precision, *self._layout)
        joined = self._joined.at(coordinates, joined_precision)
        values = joined.values.copy()
        values[:, self._location] += gain * values[:, self._u]  # a = b + k t
        values[:, self._u] -= self._c * values[:, self._location]  # u = t - c a
        return TotalsState(values, joined, gain)

    def coordinates(self, values: Array, precision: Array) -> Array:
        joined_precision, gain = _joined_prior(precision, *self._layout)
        joined = values.copy()
        joined[:, self._u] += self._c * joined[:, self._location]
        joined[:, self._location] -= gain * joined[:, self._u]
        return self._joined.coordinates(joined, joined_precision)

    def log_prior(self, state: TotalsState) -> Array:
        return self._joined.log_prior(state.joined)

    def gradient(self, state: TotalsState, grad_likelihood: Array) -> tuple[Array, Array]:
        # The transpose of the map from (t, b) to (u, a).
        grad_joined = grad_likelihood.copy()
        grad_joined[:, self._location] -= self._c * grad_joined[:, self._u]
        grad_joined[:, self._u] += state.gain * grad_joined[:, self._location]
        grad_coordinate, grad_log_scale = self._joined.gradient(state.joined, grad_joined)
        _to_model_scales(
            grad_log_scale, grad_joined, state.joined.values, state.gain, *self._layout
        )
        return grad_coordinate, grad_log_scale


@kernel()
def _joined_prior(
    precision: Array, c: Array, first_u: int, first_location: int
) -> tuple[Array, Array]:
    """The precisions with those of t and b in place; and k."""
    joined, gain = precision.copy(), np.empty((len(precision), len(c)))
    for chain, area in np.ndindex(gain.shape):
        u, location = (chain, first_u + area), (chain, first_location + area)
        # 1/var(b) = 1/σ_shift² + c²/σ_u², and the two variances' product is unchanged.
        joined[location] = precision[location] + c[area] ** 2 * precision[u]
        joined[u] = precision[u] * precision[location] / joined[location]
        gain[chain, area] = c[area] * precision[u] / joined[location]
    return joined, gain


@kernel()
def _to_model_scales(
    grad_log_scale: Array,
    grad_joined: Array,
    joined: Array,
    gain: Array,
    c: Array,
    first_u: int,
    first_location: int,
) -> None:
    """Turn the derivatives by the log scales of t and b into those by log σ_u and log σ_shift.

    With the location's share s = c k, log σ_shift moves those two log scales by s and 1 - s, and k
    by 2k(1 - s). For log σ_u the three are 1 - s, s and -2k(1 - s).
    """
    for chain, area in np.ndindex(gain.shape):
        u, location = (chain, first_u + area), (chain, first_location + area)
        share = c[area] * gain[chain, area]
        of_total, of_contrast = grad_log_scale[u], grad_log_scale[location]
        gain_slope = 2 * gain[chain, area] * (1 - share)
        through_gain = gain_slope * joined[u] * grad_joined[location]
        grad_log_scale[location] = share * of_total + (1 - share) * of_contrast + through_gain
        grad_log_scale[u] = (1 - share) * of_total + share * of_contrast - through_gain
