"""The modulus family, for outcomes of any sign."""

from typing import Any, ClassVar

from bayesfh.transforms.base import Bounds
from bayesfh.transforms.family import PowerLike


class Modulus(PowerLike):
    """z = sign(y) ((|y| + 1)^λ - 1)/λ, John and Draper's modulus."""

    name = "modulus"
    parameters: ClassVar[Bounds] = {"lam": (0.0, 2.0)}
    kinks = (0.0,)

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.sign(y) * xp.ratio("expm1", lam, xp.log1p(xp.abs(y)))

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.sign(z) * xp.expm1(xp.ratio("log1p", lam, xp.abs(z)))

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return (lam - 1) * xp.log1p(xp.abs(y))
