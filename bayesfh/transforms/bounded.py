# mypy: disable-error-code="override"
"""The families for outcomes between two bounds, 0 and 1 unless the model's `bounds=` says otherwise.

Priam's ratio (y - a)/(b - cy) is the odds between the bounds a and b/c, over c. The factor c only moves
and stretches z, so the two bounds say everything.
"""

from copy import copy
from typing import Any, ClassVar

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds, Transform
from bayesfh.transforms.families import BoxCox
from bayesfh.transforms.ops import ops_for


class Bounded(Transform):
    """A family on an interval."""

    domain = (0.0, 1.0)

    @property
    def _width(self) -> float:
        return self.domain[1] - self.domain[0]

    def _share(self, y: Any) -> Any:
        return (y - self.domain[0]) / self._width

    def _from_share(self, share: Any) -> Any:
        return self.domain[0] + self._width * share

    def _log_odds(self, xp: Any, y: Any) -> Any:
        return xp.log(y - self.domain[0]) - xp.log(self.domain[1] - y)

    def _from_log_odds(self, xp: Any, t: Any) -> Any:
        with np.errstate(over="ignore"):
            return self._from_share(1 / (1 + xp.exp(-t)))

    def _log_odds_slope(self, xp: Any, y: Any) -> Any:
        return np.log(self._width) - xp.log(y - self.domain[0]) - xp.log(self.domain[1] - y)


class Logit(Bounded):
    """z = log(y/(1 - y))."""

    name = "logit"

    def h(self, xp: Any, y: Any) -> Any:
        return self._log_odds(xp, y)

    def kappa(self, xp: Any, z: Any) -> Any:
        return self._from_log_odds(xp, z)

    def log_slope(self, xp: Any, y: Any) -> Any:
        return self._log_odds_slope(xp, y)


class BoundedLogit(Logit):
    """z = log((y - a)/(b - y))."""

    name = "bounded-logit"


class BoundedBoxCox(Bounded):
    """The Box-Cox transformation of the odds (y - a)/(b - y)."""

    name = "bounded-box-cox"
    parameters: ClassVar[Bounds] = {"lam": (0.0, 2.0)}
    _eb_bounds: ClassVar[Bounds] = {"lam": (-1.0, 2.0)}
    _log_unit: Any = 0.0

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.ratio("expm1", lam, self._log_odds(xp, y) - self._log_unit)

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return self._from_log_odds(xp, xp.ratio("log1p", lam, z) + self._log_unit)

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return lam * (self._log_odds(xp, y) - self._log_unit) + self._log_odds_slope(xp, y)

    def _unit(self, y: Array) -> float:
        return float(np.exp(self._log_odds(np, y).mean()))

    def _working(self, unit: Any) -> tuple[Transform, Any]:
        other = copy(self)
        other._log_unit = ops_for(unit).log(unit)
        return other, 1.0

    def _affine(self, xp: Any, unit: float, lam: Any) -> tuple[Any, Any]:
        return BoxCox()._affine(xp, unit, lam)


class DualLogistic(Bounded):
    """The dual power transformation of the odds, which is the logit at λ = 0."""

    name = "dual-logistic"
    parameters: ClassVar[Bounds] = {"lam": (0.0, 2.0)}

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.ratio("sinh", lam, self._log_odds(xp, y))

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return self._from_log_odds(xp, xp.ratio("arcsinh", lam, z))

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        return xp.log(xp.cosh(lam * self._log_odds(xp, y))) + self._log_odds_slope(xp, y)


class Arcsine(Bounded):
    """z = asin √y, with κ = sin² on the whole line as in Hirose et al. (2023)."""

    name = "arcsine"
    closed = True
    _tails = "fold"

    def h(self, xp: Any, y: Any) -> Any:
        return xp.arcsin(xp.sqrt(self._share(y)))

    def kappa(self, xp: Any, z: Any) -> Any:
        return self._from_share(xp.sin(z) ** 2)

    def log_slope(self, xp: Any, y: Any) -> Any:
        return -(xp.log(y - self.domain[0]) + xp.log(self.domain[1] - y)) / 2 - np.log(2)

    def _moments(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        lost = -np.expm1(-4 * sd**2)
        share = np.exp(-2 * sd**2) * np.sin(mean) ** 2 - np.expm1(-2 * sd**2) / 2
        variance = lost * (lost + 2 * (1 - lost) * np.sin(2 * mean) ** 2) / 8
        return self._from_share(share), self._width**2 * variance


class ArcsinePower(Bounded):
    """z = asin(y^(1/λ)), which is the arcsine at λ = 2."""

    name = "arcsine-power"
    closed = True
    parameters: ClassVar[Bounds] = {"lam": (0.5, 4.0)}
    _positive_lam = True
    _tails = "fold"

    def h(self, xp: Any, y: Any, lam: Any) -> Any:
        # The two ends are set apart, because the gradient in λ is 0 there but computes as 0·∞.
        share = self._share(y)
        inside = (share > 0) & (share < 1)
        return xp.where(inside, xp.arcsin(xp.where(inside, share, 0.5) ** (1 / lam)), share * (np.pi / 2))

    def kappa(self, xp: Any, z: Any, lam: Any) -> Any:
        return self._from_share(xp.abs(xp.sin(z)) ** lam)

    def log_slope(self, xp: Any, y: Any, lam: Any) -> Any:
        log_share = xp.log(self._share(y))
        curve = xp.log(-xp.expm1(2 * log_share / lam)) / 2
        return (1 / lam - 1) * log_share - curve - xp.log(lam * self._width)
