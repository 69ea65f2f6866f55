"""The poverty line."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesfh.errors import BayesFHError, check_number, listing
from bayesfh.population.indicators.catalogue import Indicator, Indicators, from_function, resolve
from bayesfh.population.indicators.values import Values
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.language import N_

type Threshold = float | str | Callable[..., float]
"""A number, the name of a column that has each unit's own, or a function of the outcomes."""

type Thresholds = Threshold | Sequence[float]
"""One line, or a list of amounts that each get every poverty measure."""

POVERTY_SHARE = 0.6
"""The default line as a share of the median, as Eurostat sets it."""

_EXPANDED_UNITS = 1_000_000
_ROUNDING = 1e-12


@dataclass(frozen=True)
class PovertyLine:
    """What results say of their line: any `amount` or `column` that it has, and how it was set.

    `rule` is a sentence for translation. Lines that differ between periods are in `by_period`.
    """

    amount: float | None = None
    rule: str | None = None
    column: str | None = None
    by_period: tuple[tuple[str, "PovertyLine"], ...] = ()

    @classmethod
    def in_column(cls, name: str) -> "PovertyLine":
        return cls(rule=N_("each unit's own, in column {column}"), column=name)

    def describe(self) -> str:
        if self.by_period:
            return ", ".join(f"{line.describe()} in {period}" for period, line in self.by_period)
        amount = None if self.amount is None else f"{self.amount:,.7g}"
        rule = self.rule and self.rule.format(column=repr(self.column))
        return ", ".join(filter(None, [amount, rule]))


def default_rule(is_weighted: bool, among: str | None) -> str:
    """The default line in words. It may be taken among "people" or "units"."""
    return {
        (False, None): N_("60% of the sample's median"),
        (False, "people"): N_("60% of the sample's median of people"),
        (False, "units"): N_("60% of the sample's median of units"),
        (True, None): N_("60% of the sample's weighted median"),
        (True, "people"): N_("60% of the sample's weighted median of people"),
        (True, "units"): N_("60% of the sample's weighted median of units"),
    }[is_weighted, among]


def at_their_lines(
    indicators: Indicators, share: float, threshold: Thresholds | None
) -> tuple[list[Indicator], Threshold | None]:
    """The indicators, and the one line that those without their own share."""
    resolved = resolve(indicators, share)
    if not isinstance(threshold, list | tuple | np.ndarray):
        return resolved, threshold  # type: ignore[return-value]
    if any(isinstance(line, str) or callable(line) for line in threshold):
        raise BayesFHError(
            "Several poverty lines must each be one amount. For lines that differ between places, "
            "divide the outcome by a price index first, or make one call for each line."
        )
    lines = [check_number("threshold", line) for line in threshold]
    if not lines or len(set(lines)) < len(lines):
        raise BayesFHError(f"Give at least one poverty line and each once, not [{listing(lines)}].")
    at_lines = []
    for item in resolved:
        at_lines += [item.at(line) for line in lines] if item.uses_threshold else [item]
    return list({item.name: item for item in at_lines}.values()), None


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
