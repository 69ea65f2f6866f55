"""The poverty line."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesfh.errors import check_number
from bayesfh.population.indicators.catalogue import from_function
from bayesfh.population.indicators.values import Values
from bayesfh.runtime.arrays import Array

type Threshold = float | str | Callable[..., float]
"""A number, the name of a column that has each unit's own, or a function of the outcomes."""

POVERTY_SHARE = 0.6
"""The default line as a share of the median, as Eurostat sets it."""

_EXPANDED_UNITS = 1_000_000
_ROUNDING = 1e-12


@dataclass(frozen=True)
class PovertyLine:
    """What results say of their line: any `amount` or `column` that it has, and how it was set."""

    amount: float | None = None
    rule: str | None = None
    column: str | None = None

    @classmethod
    def in_column(cls, name: str) -> "PovertyLine":
        return cls(rule=f"each unit's own, in column {name!r}", column=name)

    def describe(self, unit: str | None = None) -> str:
        amount = None if self.amount is None else f"{self.amount:,.7g} {unit or ''}".strip()
        return ", ".join(filter(None, [amount, self.rule]))


def default_threshold(y: Array, weights: Array | None) -> float:
    return POVERTY_SHARE * float(Values(y[None], weights, np.nan).step_quantile(0.5)[0])


def sample_threshold(threshold: Threshold, y: Array, weights: Array | None) -> float:
    """A number as it is, or a function's value on the sample.

    A function that takes no weights gets each outcome as many times as its weight says.
    """
    if not callable(threshold):
        return check_number("threshold", threshold)
    line = from_function("threshold", threshold)
    if weights is not None and not line.takes_weights and np.ptp(weights) > 0:
        y, weights = _expanded(y, weights), None
    return float(line.compute(Values(y[None], weights, np.nan))[0])


def with_ties_restored(y: Array, thresholds: Array) -> Array:
    """Outcomes of shape (draws, units), with those within rounding of their draw's line put on it.

    A line such as the median is one unit's outcome, found in an earlier pass over the census. The
    two passes can differ in the last bit, which must not decide whether that unit is poor.
    """
    lines = thresholds[:, None]
    is_tied = np.abs(y - lines) < _ROUNDING * np.abs(lines)
    return np.where(is_tied, lines, y)


def _expanded(y: Array, weights: Array) -> Array:
    """Sorted outcomes whose distribution function is the weighted one, to 1 in a million."""
    order = np.argsort(y, kind="stable")
    running = np.cumsum(weights[order]) / weights.sum()
    copies = np.diff(np.round(running * _EXPANDED_UNITS).astype(int), prepend=0)
    return np.repeat(y[order], copies)
