"""The asinh-exp family (Priam 2024, Table 1)."""

from typing import Any, ClassVar

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.family import Family


class AsinhExp(Family):
    """z = log(y + √(y² + ρ)) with ρ = tanh(λ²/4).

    The inverse is (e^z - ρ e^-z)/2. Priam prints it with a plus sign, which does not invert h.
    """

    name = "asinh-exp"
    parameters: ClassVar[Bounds] = {"lam": (0.01, 4.0)}

    @staticmethod
    def _root(xp: Any, lam: Any) -> Any:
        return xp.sqrt(xp.tanh(lam * lam / 4) + 1e-60)

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        root = self._root(xp, lam)
        return xp.arcsinh(y / root) + xp.log(root)

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        root = self._root(xp, lam)
        return root * xp.sinh(z - xp.log(root))

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return -xp.log(y * y + self._root(xp, lam) ** 2) / 2

    def normal_moments(self, mean: Array, sd: Array, lam: Any) -> tuple[Array, Array]:
        expected = self.kappa(np, mean, lam) * np.exp(sd**2 / 2)
        spread = self._root(np, lam) ** 2 * np.expm1(2 * sd**2) / 2
        return expected, expected**2 * np.expm1(sd**2) + spread
