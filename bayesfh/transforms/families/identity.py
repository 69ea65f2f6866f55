"""The identity."""

from typing import Any

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.family import Family


class Identity(Family):
    """z = y."""

    name = "identity"
    is_linear = True

    def h(self, xp: Any, y: Any) -> Any:
        return y

    def kappa(self, xp: Any, z: Any) -> Any:
        return z

    def log_slope(self, xp: Any, y: Any) -> Any:
        return 0.0 * y

    def normal_moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        return mean, sd**2

    def growth(self, lowest_lam: float) -> float:
        return 1.0
