"""A direct estimate of a rate, which may be exactly 0 or 1."""

from typing import Any

import numpy as np
from scipy.special import betaincc, betaln, xlogy

from bayesfh.runtime.arrays import Array
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.survey.variances.smoothing import inner_share
from bayesfh.transforms.ops import ops_for


class RateLaw(SamplingLaw):
    """ny successes out of n, where the effective sample size n is the `precision`.

    Neither count need be whole. As a function of μ this is a beta density, μ^(ny) (1 - μ)^(n - ny),
    and unlike a beta distribution for y it admits 0 and 1. Both y and μ are shares of the way from
    one end to the other.
    """

    def _share(self, value: Any) -> Any:
        low, high = self.ends
        return (value - low) / (high - low)

    def _from_share(self, share: Array) -> Array:
        low, high = self.ends
        return low + (high - low) * share

    def variance_function(self, mean: Array) -> Array:
        low, high = self.ends
        return (mean - low) * (high - mean)

    def log_peak(self) -> Array:
        """The binomial probability, times n for the spacing of the values that y can take."""
        n, y = self.precision, self._share(self.direct)
        successes, failures = n * y, n * (1 - y)
        log_choices = -betaln(successes + 1, failures + 1) - np.log1p(n)
        per_unit = np.log(n / (self.ends[1] - self.ends[0]))
        return log_choices + xlogy(successes, y) + xlogy(failures, 1 - y) + per_unit

    def deviance(self, mean: Any) -> Any:
        """2n (y log(y/μ) + (1 - y) log((1 - y)/(1 - μ)))."""
        xp = ops_for(mean, self.direct)
        y = self._share(self.direct)

        def log_likelihood(share: Any) -> Any:
            share = xp.clip(share, 1e-300, 1 - 1e-16)  # so that a count of 0 times its log is 0
            return y * xp.log(share) + (1 - y) * xp.log1p(-share)

        return 2 * self.precision * (log_likelihood(y) - log_likelihood(self._share(mean)))

    def means_within(self, deviance: Array) -> tuple[Array, Array]:
        y = self._share(self.direct)
        divergence = deviance / (2 * self.precision)
        lowest = 1 - _highest_share(1 - y, divergence)
        return self._from_share(lowest), self._from_share(_highest_share(y, divergence))

    def simulate(self, mean: Array, uniforms: Array) -> Array:
        """A binomial share. Its size is n rounded down or up, so that the variance is right.

        The uniform number's later digits choose between the two.
        """
        from scipy.stats import binom

        n = np.maximum(self.precision, 1)
        down = np.floor(n)
        probability_up = (1 / down - 1 / n) * down * (down + 1)
        size = down + (1024 * uniforms % 1 < probability_up)
        share = np.clip(self._share(mean), 0, 1)
        return self._from_share(binom.ppf(uniforms, size, share) / size)

    def tail(self, mean: Array) -> tuple[Array, Array]:
        """The binomial's, carried to counts that are not whole by the incomplete beta function."""
        n, share = self.precision, np.clip(self._share(mean), 0, 1)
        successes = n * self._share(self.direct)
        failures = n - successes
        below = betaincc(np.maximum(successes, 1e-300), failures + 1, share)
        up_to = betaincc(successes + 1, np.maximum(failures, 1e-300), share)
        return np.where(successes > 0, below, 0.0), np.where(failures > 0, up_to, 1.0)

    def inside(self) -> Array:
        return self._from_share(inner_share(self._share(self.direct), self.precision))


class CountLaw(RateLaw):
    """The same for whole counts, whose probabilities are exact."""

    def log_peak(self) -> Array:
        return super().log_peak() - np.log(self.precision)


def _highest_share(y: Array, divergence: Array) -> Array:
    """A μ above y beyond which the Kullback-Leibler divergence from y is larger than this.

    Each of three lower bounds on that divergence gives one: (μ - y)²/2μ, which is close near 0;
    (μ - y)²/2(1 - y), which is close near 1; and y log y + (1 - y) log((1 - y)/(1 - μ)).
    """
    near_zero = y + divergence + np.sqrt(divergence * (divergence + 2 * y))
    near_one = y + np.sqrt(2 * divergence * (1 - y))
    log_ratio = (xlogy(y, y) - divergence) / np.maximum(1 - y, 1e-100)
    far = 1 - (1 - y) * np.exp(log_ratio)
    return np.minimum(np.minimum(near_zero, near_one), far)
