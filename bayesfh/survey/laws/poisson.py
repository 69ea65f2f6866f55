"""A count of events over its exposure: a rate, or a ratio of observed to expected."""

from typing import Any

import numpy as np
from scipy.special import gammaincc, gammaln, ndtri, xlogy

from bayesfh.runtime.arrays import Array
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.transforms.ops import ops_for

_TINY = 1e-300  # stands in for 0 under a logarithm, so that a count of 0 times its log is 0
_NEARLY_NORMAL = 1e9


class PoissonLaw(SamplingLaw):
    """Ey is Poisson with the mean Eμ, where the exposure E is the `precision`."""

    @property
    def _counts(self) -> Array:
        return np.round(self.precision * self.direct)

    def variance_function(self, mean: Array) -> Array:
        return np.asarray(mean)

    def log_peak(self) -> Array:
        counts = self._counts
        return xlogy(counts, counts) - counts - gammaln(counts + 1)

    def deviance(self, mean: Any) -> Any:
        """2E (y log(y/μ) - y + μ)."""
        xp = ops_for(mean, self.direct)
        y = self.direct
        log_ratio = xp.log(xp.maximum(y, _TINY)) - xp.log(xp.maximum(mean, _TINY))
        return 2 * self.precision * (y * log_ratio - y + mean)

    def means_within(self, deviance: Array) -> tuple[Array, Array]:
        """From lower bounds on a = deviance/2E.

        Above y it is at least (μ - y)²/2μ. Below, it is at least (μ - y)²/2y and y log(y/μ) - y.
        """
        y, a = self.direct, deviance / (2 * self.precision)
        with np.errstate(over="ignore"):
            far_below = y * np.exp(-1 - a / np.maximum(y, _TINY))
        lowest = np.maximum(y - np.sqrt(2 * a * y), far_below)
        return lowest, y + a + np.sqrt(a * (a + 2 * y))

    def simulate(self, mean: Array, uniforms: Array) -> Array:
        from scipy.stats import poisson

        expected = self.precision * np.maximum(mean, 0)
        counts = poisson.ppf(uniforms, np.minimum(expected, _NEARLY_NORMAL))
        huge_counts = expected + np.sqrt(expected) * ndtri(uniforms)
        return np.where(expected < _NEARLY_NORMAL, counts, huge_counts) / self.precision

    def tail(self, mean: Array) -> tuple[Array, Array]:
        counts, expected = self._counts, self.precision * np.maximum(mean, 0)
        below = np.where(counts > 0, gammaincc(np.maximum(counts, 1), expected), 0.0)
        return below, gammaincc(counts + 1, expected)

    def inside(self) -> Array:
        """A count of 0 is taken as a half."""
        return np.maximum(self.direct, 0.5 / self.precision)
