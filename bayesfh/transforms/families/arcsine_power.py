"""The arcsine of a power (Priam 2024, Table 1)."""

from typing import Any, ClassVar

import numpy as np

from bayesfh.transforms.base import Bounds
from bayesfh.transforms.bounded import Bounded


class ArcsinePower(Bounded):
    """z = asin(y^(1/λ)), which is the arcsine at λ = 2."""

    name = "arcsine-power"
    closed = True
    parameters: ClassVar[Bounds] = {"lam": (0.5, 4.0)}
    needs_positive_lam = True
    default_tails = "fold"

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        # The two ends are set apart, because the gradient in λ is 0 there but computes as 0·∞.
        share = self._share(y)
        inside = (share > 0) & (share < 1)
        return xp.where(
            inside, xp.arcsin(xp.where(inside, share, 0.5) ** (1 / lam)), share * (np.pi / 2)
        )

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return self._from_share(xp.abs(xp.sin(z)) ** lam)

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        log_share = xp.log(self._share(y))
        curve = xp.log(-xp.expm1(2 * log_share / lam)) / 2
        return (1 / lam - 1) * log_share - curve - xp.log(lam * self._width)
