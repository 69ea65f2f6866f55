"""Yeo and Johnson's (2000) family, for outcomes of any sign."""

from typing import Any, ClassVar

from bayesfh.transforms.base import Bounds
from bayesfh.transforms.family import Family


class YeoJohnson(Family):
    """z = sign(y) ((|y| + 1)^p - 1)/p, where p is λ for y above 0, and 2 - λ below."""

    name = "yeo-johnson"
    parameters: ClassVar[Bounds] = {"lam": (0.0, 2.0)}
    kinks = (0.0,)

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.sign(y) * xp.ratio("expm1", _power(xp, y, lam), xp.log1p(xp.abs(y)))

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.sign(z) * xp.expm1(xp.ratio("log1p", _power(xp, z, lam), xp.abs(z)))

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return (lam - 1) * xp.sign(y) * xp.log1p(xp.abs(y))


def _power(xp: Any, value: Any, lam: Any) -> Any:
    return 1 + xp.sign(value) * (lam - 1)
