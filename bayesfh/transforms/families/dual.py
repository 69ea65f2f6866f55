"""The dual power family (Rojas-Perilla et al. 2017, section 4.2)."""

from typing import Any, ClassVar

from bayesfh.transforms.base import POSITIVE, Bounds
from bayesfh.transforms.family import PowerLike


class Dual(PowerLike):
    """z = (y^λ - y^-λ)/(2λ), Yang's dual power, whose range is the whole line."""

    name = "dual"
    domain = POSITIVE
    parameters: ClassVar[Bounds] = {"lam": (0.0, 2.0)}

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.ratio("sinh", lam, xp.log(y))

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.exp(xp.ratio("arcsinh", lam, z))

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.log(xp.cosh(lam * xp.log(y))) - xp.log(y)
