"""The logit."""

from typing import Any

from bayesfh.transforms.bounded import Bounded


class Logit(Bounded):
    """z = log(y/(1 - y))."""

    name = "logit"

    def h(self, xp: Any, y: Any) -> Any:
        return self._log_odds(xp, y)

    def kappa(self, xp: Any, z: Any) -> Any:
        return self._from_log_odds(xp, z)

    def log_slope(self, xp: Any, y: Any) -> Any:
        return self._log_odds_slope(xp, y)
