"""A model's single parameters, as free coordinates with their priors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayesfh.model.priors import Prior
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel

_ENDLESS = 1e100


class ScalarState(NamedTuple):
    """Arrays of shape (chains, parameters).

    Attributes
    ----------
    values, slopes : the parameters, and their derivatives by their coordinates.
    log_prior, gradient : the coordinates' log prior density, and its derivative.
    """

    values: Array
    slopes: Array
    log_prior: Array
    gradient: Array


class Scalars:
    """A parameter is low + R tanh(c softplus(t)/R), where R is its range and c its knee.

    Above the knee that is about a straight line, which keeps the posterior's ridges straight; a
    logarithm would bend them. The priors must be the library's own, which are all
    ∝ value^power exp(-precision value²/2).
    """

    def __init__(self, priors: Mapping[str, Prior], knees: Array) -> None:
        self.names = list(priors)
        self._knees = knees
        self._low = np.array([prior.low for prior in priors.values()], float)
        high = np.array([prior.high for prior in priors.values()], float)
        self._range = np.minimum(high - self._low, _ENDLESS)
        power = [prior.power for prior in priors.values()]
        precision = [prior.normal_tail / prior.width**2 for prior in priors.values()]
        self._constants = np.column_stack([self._low, self._range, knees, power, precision])

    def at(self, coordinates: Array) -> ScalarState:
        return ScalarState(*_state(np.ascontiguousarray(coordinates), self._constants))

    def coordinates(self, values: Array) -> Array:
        """The inverse. It is not finite for a value on or past a bound."""
        softplus = np.arctanh((values - self._low) / self._range) * self._range / self._knees
        return softplus + np.log(-np.expm1(-softplus))

    def well_inside(self, values: Array) -> Array:
        """With any value that is near or past a bound moved a little inside it."""
        return np.clip(values, self._low + self._knees / 10, self._low + 0.95 * self._range)


@kernel()
def _state(coordinates: Array, constants: Array) -> tuple[Array, Array, Array, Array]:
    """The fields of `ScalarState`. `constants` has a row for each parameter."""
    values, slopes = np.empty(coordinates.shape), np.empty(coordinates.shape)
    log_prior, gradient = np.empty(coordinates.shape), np.empty(coordinates.shape)
    for place in np.ndindex(coordinates.shape):
        low, extent, knee, power, precision = constants[place[1]]
        t = coordinates[place]
        softplus = max(t, 0.0) + np.log1p(np.exp(-abs(t)))
        rise = np.exp(t - softplus)  # the slope of softplus
        share = np.tanh(knee * softplus / extent)
        value = low + extent * share
        slope = knee * rise * (1 - share**2)
        of_log_slope = 1 - rise - 2 * share * knee * rise / extent

        positive = value if power != 0 else 1.0
        by_value = power / positive - precision * value
        values[place], slopes[place] = value, slope
        log_prior[place] = power * np.log(positive) - precision * value**2 / 2 + np.log(slope)
        gradient[place] = by_value * slope + of_log_slope
    return values, slopes, log_prior, gradient
