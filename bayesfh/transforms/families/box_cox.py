"""The Box-Cox family (Rojas-Perilla et al. 2017, section 4.2)."""

from typing import Any, ClassVar

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import POSITIVE, Bounds
from bayesfh.transforms.family import ScaleFree


class BoxCox(ScaleFree):
    """z = (y^λ - 1)/λ. Below λ = 0, κ has a pole, which the posterior's default bounds avoid."""

    name = "box-cox"
    domain = POSITIVE
    parameters: ClassVar[Bounds] = {"lam": (0.0, 2.0)}
    eb_bounds: ClassVar[Bounds] = {"lam": (-1.0, 2.0)}

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.ratio("expm1", lam, xp.log(y))

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return xp.exp(xp.ratio("log1p", lam, z))

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return (lam - 1) * xp.log(y)

    def inverse_in_place(self, z: Array, lam: Any) -> Array:
        lam = np.where(np.abs(lam) < 1e-20, 1e-20, lam).astype(z.dtype)
        has_one_lam_a_row = z.ndim == 2 and lam.shape in ((), (len(z), 1))
        if z.dtype == np.float32 and has_one_lam_a_row:  # as in a large census
            from bayesfh.transforms.families.box_cox_kernel import invert_rows

            invert_rows(z, np.full((len(z), 1), lam).ravel())
            return z
        z *= lam
        np.log1p(z, out=z)
        z *= 1 / lam
        return np.exp(z, out=z)

    def textbook_line(self, xp: Any, unit: float, lam: Any) -> tuple[Any, Any]:
        return xp.exp(lam * xp.log(unit)), self.h(xp, unit, lam)
