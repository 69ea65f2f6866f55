"""The Box-Cox family for a bounded outcome (Priam 2024, Table 1)."""

from copy import copy
from typing import Any, ClassVar

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.bounded import Bounded
from bayesfh.transforms.families.box_cox import BoxCox
from bayesfh.transforms.family import Family
from bayesfh.transforms.ops import ops_for


class BoundedBoxCox(Bounded):
    """The Box-Cox transformation of the odds (y - a)/(b - y)."""

    name = "bounded-box-cox"
    parameters: ClassVar[Bounds] = {"lam": (0.0, 2.0)}
    eb_bounds: ClassVar[Bounds] = {"lam": (-1.0, 2.0)}
    log_unit: Any = 0.0

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.ratio("expm1", lam, self._log_odds(xp, y) - self.log_unit)

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return self._from_log_odds(xp, xp.ratio("log1p", lam, z) + self.log_unit)

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return lam * (self._log_odds(xp, y) - self.log_unit) + self._log_odds_slope(xp, y)

    def natural_unit(self, y: Array) -> float:
        return float(np.exp(self._log_odds(np, y).mean()))

    def in_unit(self, unit: Any) -> tuple[Family, Any]:
        """It is the odds that are divided by the unit, not the outcome."""
        other = copy(self)
        other.log_unit = ops_for(unit).log(unit)
        return other, 1.0

    def textbook_line(self, xp: Any, unit: float, lam: Any) -> tuple[Any, Any]:
        return BoxCox().textbook_line(xp, unit, lam)
