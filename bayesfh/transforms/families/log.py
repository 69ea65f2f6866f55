"""The logarithm."""

from typing import Any

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import POSITIVE
from bayesfh.transforms.family import Family


def lognormal_moments(mean: Array, sd: Array) -> tuple[Array, Array]:
    """The mean and variance of exp z, for z ~ N(mean, sd²)."""
    expected = np.exp(mean + sd**2 / 2)
    return expected, expected**2 * np.expm1(sd**2)


class Log(Family):
    """z = log y."""

    name = "log"
    domain = POSITIVE
    is_logarithm = True

    def h(self, xp: Any, y: Any) -> Any:
        return xp.log(y)

    def kappa(self, xp: Any, z: Any) -> Any:
        return xp.exp(z)

    def log_slope(self, xp: Any, y: Any) -> Any:
        return -xp.log(y)

    def inverse_in_place(self, z: Array) -> Array:
        return np.exp(z, out=z)

    def normal_moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return lognormal_moments(mean, sd)
