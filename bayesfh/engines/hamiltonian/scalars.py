"""A model's single parameters, as free coordinates with their priors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bayesfh.model.priors import Prior
from bayesfh.runtime.arrays import Array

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
        self._power = np.array([prior.power for prior in priors.values()], float)
        self._has_power = self._power != 0
        self._precision = np.array([p.normal_tail / p.width**2 for p in priors.values()])

    def at(self, coordinates: Array) -> ScalarState:
        rise = expit(coordinates)  # the slope of softplus
        share = np.tanh(self._knees * np.logaddexp(0, coordinates) / self._range)
        values = self._low + self._range * share
        slopes = self._knees * rise * (1 - share**2)
        of_log_slope = 1 - rise - 2 * share * self._knees * rise / self._range

        positive = np.where(self._has_power, values, 1.0)
        log_prior = self._power * np.log(positive) - self._precision * values**2 / 2
        by_value = self._power / positive - self._precision * values
        gradient = by_value * slopes + of_log_slope
        return ScalarState(values, slopes, log_prior + np.log(slopes), gradient)

    def coordinates(self, values: Array) -> Array:
        """The inverse, with values on or past a bound moved a little inside it."""
        share = np.minimum((values - self._low) / self._range, 0.95)
        softened = np.maximum(np.arctanh(np.maximum(share, 0)) * self._range / self._knees, 0.1)
        return softened + np.log(-np.expm1(-softened))
