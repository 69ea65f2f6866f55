"""Indicators of a population, computed for many simulated populations at once."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError, check_share, listing, suggestion
from bayesfh.runtime.arrays import Array

_TIE = 1e-10
_RADIX_UNITS = 1500


class Values:
    """Outcomes of shape (populations, units), with what several indicators share computed once.

    `weights` has one value per unit and `threshold` one per population. Unweighted quantiles interpolate,
    as NumPy's default does, unless `step`; weighted ones always step.
    """

    def __init__(self, y: Array, weights: Array | None, threshold: Any, step: bool = False) -> None:
        self.y, self.weights, self.step = y, weights, step or weights is not None
        self.threshold = np.broadcast_to(threshold, len(y))[:, None]
        self.total_weight = y.shape[1] if weights is None else weights.sum()

    @property
    def _suits_kernels(self) -> bool:
        return self.weights is None and self.y.dtype == np.float32

    def _average(self, values: Array) -> Array:
        return (values.sum(axis=1) if self.weights is None else np.vecdot(values, self.weights)) / self.total_weight

    @cached_property
    def _fused(self) -> Array:
        from bayesfh.population.kernels import additive_sums

        return additive_sums(np.ascontiguousarray(self.y), np.nan_to_num(self.threshold[:, 0])) / self.total_weight

    @cached_property
    def mean(self) -> Array:
        return self._fused[0] if self._suits_kernels else self._average(self.y)

    def shortfall(self, power: int) -> Array:
        """Foster, Greer and Thorbecke's mean power of the poor's distance from the threshold."""
        if self._suits_kernels:
            return self._fused[1 + power]
        if power == 0:
            return np.minimum(self._average(self.y < self.threshold), 1)
        gap = self.threshold - self.y
        np.maximum(gap, 0.0, out=gap)
        return self._average(gap if power == 1 else np.square(gap, out=gap))

    @cached_property
    def line(self) -> Array:
        """The threshold where a gap can be measured against it."""
        return np.where(self.threshold[:, 0] > 0, self.threshold[:, 0], np.nan)

    @cached_property
    def ordered(self) -> tuple[Array, Any, Any]:
        """The sorted values; with weights, also theirs and their running totals."""
        if self._suits_kernels and self.y.shape[1] >= _RADIX_UNITS:
            from bayesfh.population.kernels import radix_sort

            return radix_sort(self.y), None, None
        if self.weights is None:
            return np.sort(self.y, axis=1), None, None
        order = np.argsort(self.y, axis=1)
        weights = self.weights[order]
        return np.take_along_axis(self.y, order, axis=1), weights, weights.cumsum(axis=1)

    def step_quantile(self, share: float) -> Array:
        """The first value at which the running weight reaches the share; the midpoint with the next at a tie."""
        y, weights, running = self.ordered
        rows, last, target = np.arange(len(y)), y.shape[1] - 1, share * self.total_weight
        limits = target * (1 - _TIE), target * (1 + _TIE)
        first, second = (int(limit) if weights is None else (running <= limit).sum(axis=1) for limit in limits)
        return (y[rows, np.minimum(first, last)] + y[rows, np.minimum(second, last)]) / 2


def _quantile(values: Values, share: float) -> Array:
    if values.step:
        return values.step_quantile(share)
    y = values.ordered[0]
    below, fraction = divmod(share * (y.shape[1] - 1), 1)
    low, high = y[:, int(below)], y[:, min(int(below) + 1, y.shape[1] - 1)]
    return low + fraction * (high - low)


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)


def _gini(values: Values) -> Array:
    y, weights, running = values.ordered
    if weights is None:
        pairs = np.vecdot(y, np.arange(1 - y.shape[1], y.shape[1], 2).astype(y.dtype))
    else:
        pairs = (y * weights * (2 * running - weights - values.total_weight)).sum(axis=1)
    return _ratio(pairs, values.mean * values.total_weight**2)


def _share_ratio(values: Values, share: float) -> Array:
    y, weights, _ = values.ordered
    low, high = values.step_quantile(share)[:, None], values.step_quantile(1 - share)[:, None]
    amounts = y if weights is None else y * weights
    # Sorting puts each group at one end, so only the ends are summed, unless ties carry a group further in.
    reach = int(share * y.shape[1]) + 2
    if weights is not None or reach >= y.shape[1] or (y[:, reach] <= low[:, 0]).any():
        reach = y.shape[1]
    bottom = np.einsum("ij,ij->i", amounts[:, :reach], y[:, :reach] <= low)
    top = np.einsum("ij,ij->i", amounts[:, -reach:], y[:, -reach:] > high)
    return _ratio(np.where(y[:, -1] > high[:, 0], top, np.nan), bottom)


def _mean(values: Values) -> Array:
    return values.mean


def _poverty(values: Values, power: int) -> Array:
    return values.shortfall(power) / values.line**power


def _accepts(function: Callable[..., Any]) -> set[str]:
    try:
        return set(inspect.signature(function).parameters) & {"weights", "threshold"}
    except (TypeError, ValueError):
        return set()


def _users(values: Values, function: Callable[..., Any], accepts: set[str], name: str) -> Array:
    results = np.empty(len(values.y))
    weights = np.ones(values.y.shape[1]) if values.weights is None else values.weights
    for row, y in enumerate(values.y):
        extras = {"weights": weights.copy(), "threshold": float(values.threshold[row, 0])}
        try:
            with np.errstate(divide="ignore", invalid="ignore"):
                results[row] = function(y.astype(float), **{key: extras[key] for key in accepts})
        except ZeroDivisionError:
            results[row] = np.nan
        except Exception as error:
            raise BayesFHError(
                f"The function for {name!r} failed ({error!r}). It must take an array of outcomes, and optionally "
                "weights and threshold by those names, and return one number."
            ) from error
    return np.where(np.isfinite(results), results, np.nan)


@dataclass(frozen=True)
class Indicator:
    """A named statistic of `Values`, NaN where it is undefined.

    Attributes
    ----------
    additive : whether a region's value is the population-weighted mean of its areas' values.
    limits : the values that it can take; None for those of the outcome.
    """

    name: str
    compute: Callable[[Values], Array]
    additive: bool = False
    uses_threshold: bool = False
    limits: tuple[float, float] | None = None
    takes_weights: bool = True


_NAMED = {
    "mean": Indicator("mean", _mean, additive=True),
    "median": Indicator("median", partial(_quantile, share=0.5)),
    "head_count": Indicator("head_count", partial(_poverty, power=0), True, True, (0, 1)),
    "poverty_gap": Indicator("poverty_gap", partial(_poverty, power=1), True, True, (0, np.inf)),
    "poverty_severity": Indicator("poverty_severity", partial(_poverty, power=2), True, True, (0, np.inf)),
    "gini": Indicator("gini", _gini, limits=(0, np.inf)),
}
ALL = ("mean", "median", "q10", "q25", "q75", "q90", *list(_NAMED)[2:], "quintile_share")


def from_function(name: str, function: Callable[..., Any]) -> Indicator:
    accepts = _accepts(function)
    compute = partial(_users, function=function, accepts=accepts, name=name)
    return Indicator(name, compute, False, "threshold" in accepts, (-np.inf, np.inf), "weights" in accepts)


def _by_name(name: Any, share: float) -> Indicator:
    if name == "quintile_share":
        return Indicator(name, partial(_share_ratio, share=share), limits=(0, np.inf))
    if isinstance(name, str) and re.fullmatch(r"q\d\d?(\.\d+)?", name) and float(name[1:]) > 0:
        return Indicator(name, partial(_quantile, share=float(name[1:]) / 100))
    if not isinstance(name, str) or name not in _NAMED:
        raise BayesFHError(
            f"The indicator {name!r} is not known.{suggestion(name, ALL)} Choose from {listing(ALL, 20)}, any "
            "qNN, or give a function."
        )
    return _NAMED[name]


def resolve(indicators: Any, share: float = 0.2) -> list[Indicator]:
    """From "all", a name, a function, a dict of functions by name, or a list of any of these."""
    if check_share("share", share) > 0.5:
        raise BayesFHError(f"share is the size of the bottom and top groups, so at most 0.5, not {share}.")
    if isinstance(indicators, str | Mapping) or callable(indicators):
        indicators = ALL if indicators == "all" else [indicators]
    found = []
    for item in indicators:
        if isinstance(item, Mapping):
            found += [from_function(str(name), function) for name, function in item.items()]
        else:
            found.append(
                from_function(getattr(item, "__name__", "custom"), item) if callable(item) else _by_name(item, share)
            )
    names = [indicator.name for indicator in found]
    if not names or len(set(names)) < len(names):
        raise BayesFHError(
            f"Give at least one indicator and each once, not [{listing(names)}]. Name functions in a dict."
        )
    return found
