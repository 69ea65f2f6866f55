"""The signed power family (Li et al. 2017, section 2.1)."""

from typing import Any, ClassVar

from bayesfh.transforms.base import Bounds
from bayesfh.transforms.family import ScaleFree


class SignedPower(ScaleFree):
    """z = sign(y) |y|^λ, Li et al.'s equation 3."""

    name = "signed-power"
    parameters: ClassVar[Bounds] = {"lam": (0.05, 2.0)}
    eb_bounds: ClassVar[Bounds] = {"lam": (0.01, 3.0)}
    needs_positive_lam = True
    is_singular_at_zero = True
    kinks = (0.0,)

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.sign(y) * xp.abs(y) ** lam

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.sign(z) * xp.abs(z) ** (1 / lam)

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.log(lam) + (lam - 1) * xp.log(xp.abs(y))

    def textbook_line(self, xp: Any, unit: float, lam: Any) -> tuple[Any, Any]:
        return unit**lam, 0.0
