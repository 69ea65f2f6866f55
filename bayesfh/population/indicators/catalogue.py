"""The indicators of a population. To add one, write a function of `Values` and name it here."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import xlogy

from bayesfh.errors import BayesFHError, check_share, listing, suggestion
from bayesfh.population.indicators.names import line_in, name_at_line, stem_of
from bayesfh.population.indicators.values import Values
from bayesfh.runtime.arrays import Array

type OneIndicator = str | Callable[..., Any] | Mapping[str, Callable[..., Any]]
type Indicators = OneIndicator | Sequence[OneIndicator]


@dataclass(frozen=True)
class Indicator:
    """A named statistic of `Values`, NaN where it is undefined.

    Attributes
    ----------
    label, meaning : for a reader: its name in a sentence, and what it says. In both, {outcome}
        stands for the outcome's name, and {percent} for a quantile's share.
    is_share, has_unit : whether it is shown in per cent, and whether it has the outcome's unit.
    sums_suffice : whether it reads only `Values.mean` and `Values.poverty`. Only then may a large
        area's units go unsimulated.
    additive : whether a region's value is the population-weighted mean of its areas' values.
    is_total : whether it is their sum instead.
    divides_by_threshold : whether it needs a positive threshold.
    limits : the values that it can take; None for those of the outcome.
    follows_tail : whether a few of the largest outcomes can decide it.
    quantile_share : the share of the population below it, if it is a quantile.
    is_user_defined : whether it is a user's function, which must see every outcome.
    line : a poverty line of its own, as "head_count@1800" has. It then uses no other threshold.
    """

    name: str
    compute: Callable[[Values], Array]
    label: str
    meaning: str = ""
    is_share: bool = False
    has_unit: bool = False
    sums_suffice: bool = False
    additive: bool = False
    uses_threshold: bool = False
    divides_by_threshold: bool = False
    limits: tuple[float, float] | None = None
    takes_weights: bool = True
    follows_tail: bool = True
    is_total: bool = False
    quantile_share: float | None = None
    is_user_defined: bool = False
    line: float | None = None

    @property
    def is_summed(self) -> bool:
        """Whether it is a sum or a mean of the units' values, so that their order is not needed."""
        return self.additive or self.is_total

    def at(self, line: float) -> "Indicator":
        """The same at a line of its own. Expected sums serve only one line, and so not this."""
        if self.divides_by_threshold and line <= 0:
            raise BayesFHError(
                f"A poverty gap is a share of the threshold, which is {line:g}. Give a positive "
                "threshold=."
            )
        return replace(
            self,
            name=name_at_line(self.name, line),
            compute=partial(_at_line, compute=self.compute, line=line),
            uses_threshold=False,
            sums_suffice=False,
            line=line,
        )

    def as_mean(self) -> "Indicator":
        """For a total, the mean of what it sums. Any other indicator stays as it is."""
        if not self.is_total:
            return self
        compute = partial(_per_unit, total=self.compute)
        return replace(self, compute=compute, additive=True, is_total=False)


def _at_line(values: Values, compute: Callable[[Values], Array], line: float) -> Array:
    return compute(values.at_line(line))


def _per_unit(values: Values, total: Callable[[Values], Array]) -> Array:
    return total(values) / values.total_weight


def _mean(values: Values) -> Array:
    return values.mean


def _total(values: Values) -> Array:
    return values.mean * values.total_weight


def _number_of_poor(values: Values) -> Array:
    return values.poverty(0) * values.total_weight


def _theil(values: Values) -> Array:
    """The mean of r log r, where r = y/mean. A 0 adds nothing, and a negative y has no value."""
    relative = _over_the_mean(values)
    return np.maximum(values.average(xlogy(relative, relative)), 0)


def _mean_log_deviation(values: Values) -> Array:
    """The mean of -log r, where r = y/mean. Every y must be positive."""
    relative = _over_the_mean(values)
    return np.maximum(-values.average(np.log(np.where(relative > 0, relative, np.nan))), 0)


def _over_the_mean(values: Values) -> Array:
    relative = _ratio(values.y, values.mean.astype(float)[:, None])
    return np.where(relative >= 0, relative, np.nan)


def _quantile(values: Values, share: float) -> Array:
    """Without weights it interpolates, as NumPy's default does; with weights it steps."""
    if values.weights is not None:
        return values.step_quantile(share)
    y = values.ordered.y
    last = y.shape[1] - 1
    below, fraction = divmod(share * last, 1)
    low = y[:, int(below)]
    high = y[:, min(int(below) + 1, last)]
    return low + fraction * (high - low)


def _gini(values: Values) -> Array:
    """Σ_i Σ_j w_i w_j |y_i - y_j| / (2 W² mean), with W the total weight.

    In sorted order the double sum is 2 Σ w_i y_i (2 C_i - w_i - W), with C the running weight.
    """
    y, weights, running = values.ordered
    if weights is None:
        units = y.shape[1]
        half_sum = np.vecdot(y, np.arange(1 - units, units, 2).astype(y.dtype))
    else:
        total = np.expand_dims(values.total_weight, -1)
        half_sum = (y * weights * (2 * running - weights - total)).sum(axis=1)
    return _ratio(half_sum, values.mean * values.total_weight**2)


def _share_ratio(values: Values, share: float) -> Array:
    """The total above the 1 - `share` quantile, over the total at or below the `share` quantile."""
    y, weights, _ = values.ordered
    low = values.step_quantile(share)[:, None]
    high = values.step_quantile(1 - share)[:, None]
    amounts = y if weights is None else y * weights

    # Each group lies at one end, so only the ends are summed, unless ties carry it further in.
    units = y.shape[1]
    reach = int(share * units) + 2
    if weights is not None or reach >= units or (y[:, reach] <= low[:, 0]).any():
        reach = units
    bottom = np.einsum("ij,ij->i", amounts[:, :reach], y[:, :reach] <= low)
    top = np.einsum("ij,ij->i", amounts[:, -reach:], y[:, -reach:] > high)
    has_top_group = y[:, -1] > high[:, 0]
    if weights is not None:  # a replicate may give its highest units no weight
        has_top_group = ((y > high) & (weights > 0)).any(axis=1)
    return _ratio(np.where(has_top_group, top, np.nan), bottom)


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom > 0, bottom, np.nan)


def _poverty_measure(name: str, power: int, label: str, meaning: str) -> Indicator:
    """Foster, Greer and Thorbecke's."""
    return Indicator(
        name,
        partial(Values.poverty, power=power),
        label,
        meaning,
        is_share=power < 2,
        sums_suffice=True,
        additive=True,
        uses_threshold=True,
        follows_tail=False,
        divides_by_threshold=power > 0,
        limits=(0, np.inf if power else 1),  # a negative outcome has a gap above 1
    )


def _quantile_indicator(name: str, percent: float, label: str) -> Indicator:
    compute = partial(_quantile, share=percent / 100)
    meaning = "{percent} of the population lies below it."
    return Indicator(
        name,
        compute,
        label,
        meaning,
        has_unit=True,
        follows_tail=False,
        quantile_share=percent / 100,
    )


INDICATORS = [
    Indicator("mean", _mean, "average {outcome}", has_unit=True, sums_suffice=True, additive=True),
    Indicator(
        "total",
        _total,
        "total {outcome}",
        has_unit=True,
        sums_suffice=True,
        limits=(-np.inf, np.inf),
        is_total=True,
    ),
    _quantile_indicator("median", 50, "median {outcome}"),
    _poverty_measure(
        "head_count",
        power=0,
        label="poverty rate",
        meaning="The share of the population whose {outcome} is below the poverty line.",
    ),
    Indicator(
        "poor",
        _number_of_poor,
        "number of poor",
        "How many of the population have {outcome} below the poverty line.",
        sums_suffice=True,
        uses_threshold=True,
        follows_tail=False,
        limits=(0, np.inf),
        is_total=True,
    ),
    _poverty_measure(
        "poverty_gap",
        power=1,
        label="poverty gap",
        meaning="How far {outcome} falls short of the poverty line on average, as a share of that "
        "line. Those above the line count as no shortfall.",
    ),
    _poverty_measure(
        "poverty_severity",
        power=2,
        label="poverty severity",
        meaning="As the poverty gap, with more weight on those furthest below the line.",
    ),
    Indicator(
        "gini",
        _gini,
        "Gini coefficient",
        "Inequality in {outcome}, from 0 where all have the same to 1 where one has everything.",
        limits=(0, np.inf),
    ),
    Indicator(
        "theil",
        _theil,
        "Theil index",
        "Inequality in {outcome}. It is 0 where all have the same, and responds most to the top.",
        limits=(0, np.inf),
    ),
    Indicator(
        "mean_log_deviation",
        _mean_log_deviation,
        "mean log deviation",
        "Inequality in {outcome}. It is 0 where all have the same, and responds most to the "
        "bottom.",
        limits=(0, np.inf),
    ),
]
"""Those that take no parameter. `built_in` adds the quantiles and the quintile share."""

ALL = (
    *("mean", "median", "q10", "q25", "q75", "q90"),
    *("head_count", "poverty_gap", "poverty_severity", "gini", "quintile_share"),
)


def built_in(name: Any, share: float = 0.2) -> Indicator | None:
    """The indicator of this name, if there is one."""
    if not isinstance(name, str):
        return None
    if (line := line_in(name)) is not None:
        known = built_in(stem_of(name))
        return known.at(line) if known and known.uses_threshold else None
    if name == "quintile_share":
        return Indicator(
            name,
            partial(_share_ratio, share=share),
            "top-to-bottom ratio",
            "The total {outcome} of the highest group, over that of the lowest group of the same "
            "size.",
            limits=(0, np.inf),
        )
    if re.fullmatch(r"q\d\d?(\.\d+)?", name) and float(name[1:]) > 0:
        return _quantile_indicator(name, float(name[1:]), "{percent} quantile of {outcome}")
    return next((indicator for indicator in INDICATORS if indicator.name == name), None)


def from_function(name: str, function: Callable[..., Any]) -> Indicator:
    """A user's function of one population's outcomes, and perhaps `weights` and `threshold`."""
    try:
        accepts = inspect.signature(function).parameters.keys() & {"weights", "threshold"}
    except (TypeError, ValueError):  # some built-in functions have no signature
        accepts = set()
    return Indicator(
        name,
        partial(_one_by_one, function=function, accepts=accepts, name=name),
        name + " of {outcome}",
        uses_threshold="threshold" in accepts,
        limits=(-np.inf, np.inf),
        takes_weights="weights" in accepts,
        is_user_defined=True,
    )


def _one_by_one(
    values: Values, function: Callable[..., Any], accepts: set[str], name: str
) -> Array:
    results = np.empty(len(values.y))
    weights = np.broadcast_to(1.0 if values.weights is None else values.weights, values.y.shape)
    lines = None if values.lines is None else np.broadcast_to(values.lines, values.y.shape)
    for row, y in enumerate(values.y):
        # The function gets copies, which it may change, and no unit that a replicate left out.
        is_in = weights[row] > 0
        y = y[is_in]
        line = float(values.threshold[row, 0]) if lines is None else lines[row, is_in]
        offered = {"weights": weights[row, is_in], "threshold": line}
        try:
            with np.errstate(divide="ignore", invalid="ignore"):
                results[row] = function(y.astype(float), **{key: offered[key] for key in accepts})
        except ZeroDivisionError:
            results[row] = np.nan
        except Exception as error:
            raise BayesFHError(
                f"The function for {name!r} failed ({error!r}). It must take an array of "
                "outcomes, and optionally weights and threshold by those names, and return one "
                "number."
            ) from error
    return np.where(np.isfinite(results), results, np.nan)


def resolve(indicators: Any, share: float = 0.2) -> list[Indicator]:
    """From "all", a name, a function, a dict of functions by name, or a list of any of these."""
    if check_share("share", share) > 0.5:
        raise BayesFHError(
            f"share is the size of the bottom and top groups, so at most 0.5, not {share}."
        )
    if isinstance(indicators, str | Mapping) or callable(indicators):
        indicators = ALL if indicators == "all" else [indicators]
    chosen = []
    for item in indicators:
        if isinstance(item, Mapping):
            chosen += [from_function(str(name), function) for name, function in item.items()]
        elif callable(item):
            chosen.append(from_function(getattr(item, "__name__", "custom"), item))
        elif indicator := built_in(item, share):
            chosen.append(indicator)
        else:
            known = dict.fromkeys([*ALL, *(indicator.name for indicator in INDICATORS)])
            raise BayesFHError(
                f"The indicator {item!r} is not known.{suggestion(item, known)} Choose from "
                f"{listing(known, 20)}, any qNN, or give a function."
            )
    names = [indicator.name for indicator in chosen]
    if not names or len(set(names)) < len(names):
        raise BayesFHError(
            f"Give at least one indicator and each once, not [{listing(names)}]. Name functions "
            "in a dict."
        )
    return chosen
