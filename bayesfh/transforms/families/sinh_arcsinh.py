"""The sinh-arcsinh family (Priam 2024, Table 1)."""

from typing import Any, ClassVar

from bayesfh.transforms.base import Bounds
from bayesfh.transforms.family import PowerLike


class SinhArcsinh(PowerLike):
    """z = sinh(λ asinh(y) - skew); Priam calls the parameters s2 and s1."""

    name = "sinh-arcsinh"
    parameters: ClassVar[Bounds] = {"lam": (0.1, 2.0), "skew": (-2.0, 2.0)}
    needs_positive_lam = True

    def h(self, xp: Any, y: Any, lam: Any, skew: Any) -> Any:
        return xp.sinh(lam * xp.arcsinh(y) - skew)

    def kappa(self, xp: Any, z: Any, lam: Any, skew: Any) -> Any:
        return xp.sinh((xp.arcsinh(z) + skew) / lam)

    def log_slope(self, xp: Any, y: Any, lam: Any, skew: Any) -> Any:
        return xp.log(lam * xp.cosh(lam * xp.arcsinh(y) - skew)) - xp.log1p(y * y) / 2
