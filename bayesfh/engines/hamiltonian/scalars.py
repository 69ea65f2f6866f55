"""A model's single parameters: the map to them from free coordinates, and their priors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesfh.model.priors import Prior
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel

_ENDLESS = 1e100
_MARGIN = 1e-12


class ScalarState(NamedTuple):
    """A row for each chain.

    Attributes
    ----------
    values : (chains, parameters).
    slopes : (chains, parameters, coordinates), the derivatives of the values.
    log_jacobian, grad_log_jacobian : (chains,); and its derivatives, as (chains, coordinates).
    """

    values: Array
    slopes: Array
    log_jacobian: Array
    grad_log_jacobian: Array

    def gradient(self, grad_value: Array) -> Array:
        """By coordinate, of a log density of the values plus the log Jacobian."""
        return (grad_value[:, None] @ self.slopes)[:, 0] + self.grad_log_jacobian


class ScalarMap:
    """A parameter is low + R tanh(c softplus(t)/R), where R is its range and c its knee.

    Above the knee that is about a straight line, which keeps the posterior's ridges straight; a
    logarithm would bend them.
    """

    def __init__(self, low: Array, high: Array, knees: Array) -> None:
        self._low, self._knees = low, knees
        self._range = np.minimum(high - low, _ENDLESS)

    def at(self, coordinates: Array) -> ScalarState:
        points = np.ascontiguousarray(coordinates)
        return ScalarState(*_state(points, self._low, self._range, self._knees))

    def coordinates(self, values: Array) -> Array:
        """The inverse. A value that rounding has put on a bound counts as just inside it."""
        above_low = np.maximum(values - self._low, _MARGIN * self._knees)
        share = np.minimum(above_low / self._range, 1 - _MARGIN)
        softplus = np.arctanh(share) * self._range / self._knees
        return softplus + np.log(-np.expm1(-softplus))  # log(exp(s) - 1), which cannot overflow


@kernel()
def _state(
    coordinates: Array, low: Array, ranges: Array, knees: Array
) -> tuple[Array, Array, Array, Array]:
    """The fields of `ScalarState`."""
    chains, count = coordinates.shape
    values, slopes = np.empty((chains, count)), np.zeros((chains, count, count))
    log_jacobian, grad_log_jacobian = np.zeros(chains), np.empty((chains, count))
    for chain, k in np.ndindex(chains, count):
        t = coordinates[chain, k]
        softplus = max(t, 0.0) + np.log1p(np.exp(-abs(t)))
        rise = np.exp(t - softplus)  # the slope of softplus
        share = np.tanh(knees[k] * softplus / ranges[k])
        values[chain, k] = low[k] + ranges[k] * share

        # The value's slope is c × rise × (1 - tanh²), and its log is the log Jacobian.
        slopes[chain, k, k] = knees[k] * rise * (1 - share**2)
        log_jacobian[chain] += np.log(slopes[chain, k, k])
        through_tanh = 2 * share * knees[k] * rise / ranges[k]
        grad_log_jacobian[chain, k] = 1 - rise - through_tanh
    return values, slopes, log_jacobian, grad_log_jacobian


class ScalarPriors:
    """They must be the library's own, which are all ∝ value^power exp(-precision value²/2)."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self._power = np.array([prior.power for prior in priors], float)
        self._precision = np.array([prior.normal_tail / prior.width**2 for prior in priors])
        self._has_power = self._power != 0

    def log_density(self, values: Array) -> Array:
        of_powers = np.log(values[:, self._has_power]) @ self._power[self._has_power]
        return of_powers - values**2 @ self._precision / 2

    def gradient(self, values: Array) -> Array:
        return self._power / np.where(self._has_power, values, 1) - self._precision * values
