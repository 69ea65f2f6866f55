"""The plain power family (Priam 2024, Table 1)."""

from typing import Any, ClassVar

from bayesfh.transforms.base import POSITIVE, Bounds
from bayesfh.transforms.families.box_cox import BoxCox
from bayesfh.transforms.family import Family, ScaleFree


class Power(ScaleFree):
    """z = y^λ, for λ above 0."""

    name = "power"
    domain = POSITIVE
    parameters: ClassVar[Bounds] = {"lam": (0.01, 2.0)}
    needs_positive_lam = True

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return y**lam

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return z ** (1 / lam)

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.log(lam) + (lam - 1) * xp.log(y)

    def in_unit(self, unit: Any) -> tuple[Family, Any]:
        return BoxCox(), unit

    def textbook_line(self, xp: Any, unit: float, lam: Any) -> tuple[Any, Any]:
        return lam * unit**lam, unit**lam
