"""What the families share whose outcome lies between two bounds, 0 and 1 by default.

Priam's (2024) ratio (y - a)/(b - cy) is the odds between the bounds a and b/c, over c. The factor
c only moves and stretches z, so the two bounds say everything.
"""

from copy import copy
from typing import Any, Self

import numpy as np

from bayesfh.transforms.family import Family


class Bounded(Family):
    """A family on an interval (a, b)."""

    domain = (0.0, 1.0)
    is_bounded = True

    def between(self, low: float, high: float) -> Self:
        other = copy(self)
        other.domain = (low, high)
        return other

    @property
    def _width(self) -> float:
        return self.domain[1] - self.domain[0]

    def _share(self, y: Any) -> Any:
        """p = (y - a)/(b - a)."""
        return (y - self.domain[0]) / self._width

    def _from_share(self, share: Any) -> Any:
        return self.domain[0] + self._width * share

    def _log_odds(self, xp: Any, y: Any) -> Any:
        """log((y - a)/(b - y))."""
        low, high = self.domain
        return xp.log(y - low) - xp.log(high - y)

    def _from_log_odds(self, xp: Any, log_odds: Any) -> Any:
        with np.errstate(over="ignore"):
            return self._from_share(1 / (1 + xp.exp(-log_odds)))

    def _log_odds_slope(self, xp: Any, y: Any) -> Any:
        """The logarithm of the derivative of the log odds, (b - a)/((y - a)(b - y))."""
        low, high = self.domain
        return np.log(self._width) - xp.log(y - low) - xp.log(high - y)
