"""A direct estimate of an outcome that can take any sign."""

from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from bayesfh.runtime.arrays import Array
from bayesfh.survey.laws.base import SamplingLaw


class NormalLaw(SamplingLaw):
    """y ~ N(μ, 1/precision)."""

    def variance_function(self, mean: Array) -> Array:
        return np.ones(np.shape(mean))

    def log_peak(self) -> Array:
        return np.log(self.precision / (2 * np.pi)) / 2

    def deviance(self, mean: Any) -> Any:
        return self.precision * (self.direct - mean) ** 2

    def means_within(self, deviance: Array) -> tuple[Array, Array]:
        reach = np.sqrt(deviance / self.precision)
        return self.direct - reach, self.direct + reach

    def simulate(self, mean: Array, uniforms: Array) -> Array:
        return mean + ndtri(uniforms) / np.sqrt(self.precision)

    def tail(self, mean: Array) -> tuple[Array, Array]:
        below = ndtr((self.direct - mean) * np.sqrt(self.precision))
        return below, below
