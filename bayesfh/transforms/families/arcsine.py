"""The arcsine of the square root, which steadies a proportion's variance."""

from typing import Any

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.bounded import Bounded


class Arcsine(Bounded):
    """z = asin √y, with κ = sin² on the whole line as in Hirose et al. (2023)."""

    name = "arcsine"
    closed = True
    is_arcsine = True
    default_tails = "fold"

    def h(self, xp: Any, y: Any) -> Any:
        return xp.arcsin(xp.sqrt(self._share(y)))

    def kappa(self, xp: Any, z: Any) -> Any:
        return self._from_share(xp.sin(z) ** 2)

    def log_slope(self, xp: Any, y: Any) -> Any:
        return -(xp.log(y - self.domain[0]) + xp.log(self.domain[1] - y)) / 2 - np.log(2)

    def normal_moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        """From sin² z = (1 - cos 2z)/2 and E cos kz = exp(-k²sd²/2) cos(k·mean).

        The terms are arranged so that no digits are lost when sd is small.
        """
        lost = -np.expm1(-4 * sd**2)
        share = np.exp(-2 * sd**2) * np.sin(mean) ** 2 - np.expm1(-2 * sd**2) / 2
        variance = lost * (lost + 2 * (1 - lost) * np.sin(2 * mean) ** 2) / 8
        return self._from_share(share), self._width**2 * variance
