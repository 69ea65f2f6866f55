"""The rules that flag an estimate publish, caution or suppress."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayesfh.errors import BayesFHError, check_number
from bayesfh.estimates.quantity import CHAINS_APART, MOST_UNDEFINED, Quantity
from bayesfh.runtime.arrays import Array

type Limits = tuple[float, float]
"""The values above which an estimate is flagged caution, and suppress."""

CV_LIMITS = (0.166, 0.333)
RATE_WIDTHS = (0.1, 0.2)
"""For a rate's 95% interval. They are what the CV limits allow a rate of 15%."""

_USUAL_RATE, _RARE_RATE = 0.15, 0.05

FLAGS = ("publish", "caution", "suppress")
_UNGRADED, _CAUTION, _SUPPRESS = -1, 1, 2
_NAMES = np.array([*FLAGS, None], dtype=object)


@dataclass(frozen=True)
class FlagRule:
    """Limits for one or more measures of precision. An estimate gets the best grade among them."""

    cv: Limits | None = None
    se: Limits | None = None
    width: Limits | None = None

    @classmethod
    def checked(cls, **limits: Any) -> "FlagRule":
        given = {name: _limits(name, pair) for name, pair in limits.items() if pair is not None}
        if not given:
            raise BayesFHError("Give the limits of a measure, as in width=(0.1, 0.2).")
        return cls(**given)

    @classmethod
    def default(cls, quantity: Quantity, level: float, early: bool = False) -> "FlagRule":
        """A rate near 0 has a large CV however well it is known, so its width may count instead.

        That tells a low area from a usual one. So the widths shrink with the areas' mean rate if it
        is under 15%, and if it is under 5% only the CV counts. An `early` fit keeps the full
        widths.
        """
        if not quantity.is_rate:
            return cls(cv=CV_LIMITS)
        _, whole = quantity.limits
        rates = quantity["estimate"][np.isfinite(quantity["estimate"])] / whole
        usual = _USUAL_RATE if early or not len(rates) else min(rates.mean(), _USUAL_RATE)
        if usual < _RARE_RATE:
            return cls(cv=CV_LIMITS)
        to_level = ndtri((1 + level) / 2) / ndtri(0.975)
        factor = float(whole * to_level * (usual / _USUAL_RATE))
        caution, suppress = (factor * width for width in RATE_WIDTHS)
        return cls(cv=CV_LIMITS, width=(caution, suppress))

    def flags(self, quantity: Quantity) -> Array:
        """By precision where it is known, and never better than the other doubts allow."""
        measures = [
            (self.cv, quantity.cv),
            (self.se, quantity["se"]),
            (self.width, quantity["upper"] - quantity["lower"]),
        ]
        # A measure that is missing sorts last, and so gets the worst grade.
        grades = [np.searchsorted(limits, values) for limits, values in measures if limits]
        grade = np.where(np.isnan(quantity["se"]), _UNGRADED, np.min(grades, axis=0))
        grade = np.where(quantity.is_doubtful, np.maximum(grade, _CAUTION), grade)
        is_useless = np.isnan(quantity["estimate"]) | (quantity["undefined"] > MOST_UNDEFINED)
        is_useless |= quantity.doubts.get(CHAINS_APART, False)
        return _NAMES[np.where(is_useless, _SUPPRESS, grade)]

    def describe(self) -> str:
        """Such as "CV limits 16.6% and 33.3%"."""
        parts = []
        if self.cv:
            parts.append(f"CV limits {self.cv[0]:.1%} and {self.cv[1]:.1%}")
        if self.se:
            parts.append(f"standard-error limits {self.se[0]:.3g} and {self.se[1]:.3g}")
        if self.width:
            parts.append(f"interval-width limits {self.width[0]:.3g} and {self.width[1]:.3g}")
        return " or ".join(parts) + (", whichever is kinder" if len(parts) > 1 else "")


def _limits(measure: str, pair: Any) -> Limits:
    if isinstance(pair, str) or np.shape(pair) != (2,):
        raise BayesFHError(
            f"The limits of {measure} are two numbers, for caution and suppress, not {pair!r}."
        )
    caution, suppress = check_number("caution", pair[0]), check_number("suppress", pair[1])
    if not 0 < caution <= suppress:
        name = "CV" if measure == "cv" else measure
        raise BayesFHError(
            f"The {name} limits must be positive and in order, not {pair[0]} and {pair[1]}."
        )
    return caution, suppress
