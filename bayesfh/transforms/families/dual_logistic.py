"""The dual power family for a bounded outcome (Priam 2024, Table 1)."""

from typing import Any, ClassVar

from bayesfh.transforms.base import Bounds
from bayesfh.transforms.bounded import Bounded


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
