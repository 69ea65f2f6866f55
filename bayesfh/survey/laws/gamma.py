"""A direct estimate of a positive outcome."""

from typing import Any

import numpy as np
from scipy.special import gammainc, gammaincinv, gammaln

from bayesfh.runtime.arrays import Array
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.transforms.ops import ops_for

_TINY = 1e-30  # of the direct estimate: stands in for a mean of 0, so that the deviance is finite


class GammaLaw(SamplingLaw):
    """y is gamma with mean μ and shape k, the `precision`, so that its squared CV is 1/k.

    Both y and μ are measured from the lower end, which is 0 unless the outcome is shifted.
    """

    def variance_function(self, mean: Array) -> Array:
        return (mean - self.ends[0]) ** 2

    def _ratio(self, mean: Any) -> Any:
        """y/μ."""
        amount = self.direct - self.ends[0]
        return amount / ops_for(mean).maximum(mean - self.ends[0], _TINY * amount)

    def log_peak(self) -> Array:
        k = self.precision
        # Stirling's series takes over where k log k - k and log Γ(k) would cancel.
        exact = k * np.log(k) - k - gammaln(k)
        stirling = np.log(k / (2 * np.pi)) / 2 - 1 / (12 * k)
        return np.where(k < 1e4, exact, stirling) - np.log(self.direct - self.ends[0])

    def deviance(self, mean: Any) -> Any:
        """2k (y/μ - 1 - log(y/μ))."""
        ratio = self._ratio(mean)
        return 2 * self.precision * (ratio - 1 - ops_for(ratio).log(ratio))

    def means_within(self, deviance: Array) -> tuple[Array, Array]:
        """With a = deviance/2k: y/μ is at most 1 + a + √(2a), and log(μ/y) at most a + √(2a)."""
        a = deviance / (2 * self.precision)
        reach = a + np.sqrt(2 * a)
        lowest = self.ends[0]
        amount = self.direct - lowest
        return lowest + amount / (1 + reach), lowest + amount * np.exp(np.minimum(reach, 100))

    def simulate(self, mean: Array, uniforms: Array) -> Array:
        lowest = self.ends[0]
        relative = gammaincinv(self.precision, uniforms) / self.precision
        return lowest + np.maximum(mean - lowest, 0) * relative

    def tail(self, mean: Array) -> tuple[Array, Array]:
        below = gammainc(self.precision, self.precision * self._ratio(mean))
        return below, below
