"""The log-shift family (Rojas-Perilla et al. 2017, section 4.2)."""

from typing import Any, ClassVar

import numpy as np

from bayesfh.runtime.arrays import Array, Shape
from bayesfh.transforms.base import POSITIVE, Bounds
from bayesfh.transforms.families.log import lognormal_moments
from bayesfh.transforms.family import Family


class LogShift(Family):
    """z = log(y + λ), for y above -λ. The default bounds of λ come from the sample."""

    name = "log-shift"
    parameters: ClassVar[Bounds] = {"lam": POSITIVE}
    is_logarithm = True
    lam_is_shift = True

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.log(y + lam)

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.exp(z) - lam

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return -xp.log(y + lam)

    def default_bounds(self, y: Array, bayesian: bool) -> Bounds:
        """From 0, or 1 - min y, to half the range as in emdi; further if that leaves no room."""
        low = 0.0 if y.min() > 0 else 1 - y.min()
        half_range = np.ptp(y) / 2
        high = half_range if half_range > 2 * low else low + half_range
        return {"lam": (low, high)}

    def feasible_bounds(self, bounds: Bounds, y: Array) -> Bounds:
        if not bounds or bounds["lam"][0] + y.min() > 0:
            return bounds
        return self.default_bounds(y, bayesian=False)

    def outcome_range(self, shape: Shape) -> tuple[float, float]:
        return -float(np.max(shape.get("lam", np.inf))), np.inf

    def normal_moments(self, mean: Array, sd: Array, lam: Any) -> tuple[Array, Array]:
        expected, variance = lognormal_moments(mean, sd)
        return expected - lam, variance
