"""What estimates hold. The library's own code works on this, and users on `Estimates`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter, itemgetter
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfh.choices import Tails
from bayesfh.data.area_tables.panel import row_names
from bayesfh.data.files.composite import LabelColumns, joint_name, with_joint_column
from bayesfh.data.labels import label_keys, name_areas, values_by_label
from bayesfh.data.table import column, numbers
from bayesfh.display.summary import Summary
from bayesfh.errors import BayesFHError, check_choice, counted, listing, warn
from bayesfh.estimates.flags import CV_LIMITS, FLAGS, FlagRule, Limits
from bayesfh.estimates.origin import KeptColumns, Origin, named_columns
from bayesfh.estimates.periods import Periods, is_by_period, with_row_names
from bayesfh.estimates.quantity import MOST_CENSORED, Quantity
from bayesfh.population.indicators.names import line_in, mean_of, stem_of
from bayesfh.runtime.arrays import Array

type ByArea = LabelColumns | Mapping | pd.Series
"""One value for each area: by label or by (label, period), or from columns of the data."""

_FATES = {"clip": "censored at its bound", "drop": "dropped", "renormalise": "spread over the rest"}


@dataclass(frozen=True, kw_only=True, eq=False)
class EstimateTable:
    """A quantity for each indicator, over the same areas.

    Attributes
    ----------
    areas, periods : each row's area; and its period, if the areas have several.
    in_sample : which areas have a sample; None if that is not known.
    n, sizes : the areas' sample sizes, NaN where unknown; and their populations, if known.
    facts : lines for a summary.
    doubt_notes : by its name, the note of each doubt that a later step may clear.
    rules : by indicator, the user's own rules for flags.
    benchmarked : the indicators that meet targets.
    before : the estimates as first predicted, if these were derived from them.
    """

    areas: pd.Index
    level: float
    quantities: dict[str, Quantity]
    in_sample: Array | None
    n: Array
    sizes: Array | None
    facts: dict[str, str]
    origin: Origin
    notes: tuple[str, ...] = ()
    doubt_notes: Mapping[str, str] = field(default_factory=dict)
    rules: Mapping[str, FlagRule] = field(default_factory=dict)
    periods: Periods | None = None
    benchmarked: frozenset[str] = frozenset()
    before: "EstimateTable | None" = None

    @property
    def row_labels(self) -> pd.Index:
        """The areas, with any periods, for messages and for matching."""
        return self.areas if self.periods is None else row_names(self.areas, self.periods.of_rows)

    @property
    def index(self) -> pd.Index:
        """By "area", and by "time" if there are periods."""
        if self.periods is None:
            return self.areas.rename("area")
        return pd.MultiIndex.from_arrays([self.areas, self.periods.of_rows], names=["area", "time"])

    @property
    def distinct_areas(self) -> pd.Index:
        if self.periods is None:
            return self.areas
        return self.areas[~pd.Index(label_keys(self.areas)).duplicated()]

    def with_periods(self, question: str) -> Periods:
        if self.periods is None:
            raise BayesFHError(
                f"{question} needs estimates for several periods. Give the model time=."
            )
        return self.periods

    def sampled_span(self) -> tuple[Any, Any]:
        """The first and the last period that have a sample."""
        periods = self.with_periods("A change")
        codes = periods.codes[self.in_sample]
        return periods.labels[codes.min()], periods.labels[codes.max()]

    def at(self, period: Any) -> "EstimateTable":
        """One period's rows, as a table without periods."""
        periods = self.with_periods("Choosing a period")
        rows = periods.rows_at(period)
        columns = self.origin.columns
        return replace(
            self,
            areas=self.areas[rows],
            periods=None,
            quantities={name: item.take(rows) for name, item in self.quantities.items()},
            in_sample=None if self.in_sample is None else self.in_sample[rows],
            n=self.n[rows],
            sizes=None if self.sizes is None else self.sizes[rows],
            facts=self.facts | {"Period": periods.names[periods.position(period)]},
            origin=replace(self.origin, columns=None if columns is None else columns.iloc[rows]),
            before=self.as_predicted,
        )

    def cross_section(self, period: Any = None) -> "EstimateTable":
        """That period's rows, or the last sampled one's; all the rows if there are no periods."""
        if period is None and self.periods is None:
            return self
        return self.at(self.sampled_span()[1] if period is None else period)

    @property
    def first_indicator(self) -> str:
        return next(iter(self.quantities))

    @property
    def has_draws(self) -> bool:
        return self.quantities[self.first_indicator].draws is not None

    @property
    def as_predicted(self) -> "EstimateTable":
        """These estimates before any aggregation or benchmarking."""
        return self.before or self

    def name(self, indicator: str | None) -> str:
        """The indicator that the user means. It must be named if there are several."""
        if indicator is None and len(self.quantities) > 1:
            raise BayesFHError(
                f"These estimates hold {listing(self.quantities, 20)}. Choose one with indicator=."
            )
        name = indicator or self.first_indicator
        check_choice("indicator", name, self.quantities)
        return name

    def draws(self, indicator: str | None, question: str) -> Array:
        if not self.has_draws:
            raise BayesFHError(
                f"{question} needs joint posterior draws, which an empirical Bayes result does "
                "not have: it holds a point and an MSE for each area. Use model.fit(), with "
                'engine="grid" if speed matters.'
            )
        return np.asarray(self.quantities[self.name(indicator)].draws)

    def what(self, indicator: str) -> str:
        """Such as "income" or "head count of income in 2024"."""
        outcome = self.origin.outcome
        if "Period" in self.facts:
            outcome += f" in {self.facts['Period']}"
        if (line := line_in(indicator)) is not None:
            outcome += f" (line {line:,.7g})"
        stem = stem_of(indicator)
        if stem == "poor":
            return f"number of poor by {outcome}"
        return outcome if stem == "mean" else f"{stem.replace('_', ' ')} of {outcome}"

    def by_area(self, argument: str, given: ByArea) -> pd.Series:
        given = named(given)
        if isinstance(given, str) and self.origin.population is not None:
            given = self.origin.population.column(given)
        elif isinstance(given, str):
            if self.origin.columns is None:
                raise BayesFHError(
                    f"These estimates have no table to find {given!r} in. Give {argument}= as a "
                    "Series by area."
                )
            given = column(with_joint_column(self.origin.columns, given), given).set_axis(
                self.index
            )
        if self.periods is not None and is_by_period(given):
            return values_by_label(argument, with_row_names(given), self.row_labels)
        return values_by_label(argument, given, self.areas)

    def area_columns(self) -> KeptColumns | None:
        """What is known of each area besides its figures. There must be no periods."""
        origin = self.origin
        if origin.population is not None:
            return KeptColumns(origin.population.constant_columns())
        if origin.columns is None:
            return None
        return KeptColumns(named_columns(origin.columns).set_axis(label_keys(self.areas)))

    def numbers_by_area(self, argument: str, given: ByArea) -> Array:
        return numbers(self.by_area(argument, given).to_frame(argument), argument)

    def estimand(self, indicator: str) -> str:
        """The indicator itself; but an area-level "mean" is whatever its direct estimates are."""
        direct_of = self.origin.direct_of
        return direct_of.indicator if direct_of else indicator

    def is_number_of_poor(self, indicator: str) -> bool:
        """Whether it is that, and so is a rate times known populations."""
        return stem_of(indicator) == "poor" and self.sizes is not None

    def _graded(self, indicator: str) -> tuple[FlagRule, Quantity]:
        """A number of poor has the flag of its rate, unless it was given a rule of its own."""
        quantity = self.quantities[indicator]
        if indicator not in self.rules and self.is_number_of_poor(indicator):
            indicator = str(mean_of(indicator))
            quantity = replace(quantity, draws=None).as_rate(np.asarray(self.sizes))
        if indicator in self.rules:
            return self.rules[indicator], quantity
        return FlagRule.default(quantity, self.level, self.origin.early_design), quantity

    def rule(self, indicator: str) -> FlagRule:
        return self._graded(indicator)[0]

    def with_rule(self, rule: FlagRule, indicator: str | None) -> Self:
        """Only a CV is free of units, so only that can serve several indicators at once."""
        is_for_all = indicator is None and not (rule.se or rule.width)
        if not is_for_all and indicator is None and len(self.quantities) > 1:
            raise BayesFHError(
                f"{listing(self.quantities, 20)} have different units, so a standard error or a "
                "width suits only one. Say which these limits are for, with indicator=."
            )
        names = list(self.quantities) if is_for_all else [self.name(indicator)]
        return replace(self, rules={**self.rules, **dict.fromkeys(names, rule)})

    @property
    def cv_limits(self) -> Limits:
        return self.rule(self.first_indicator).cv or CV_LIMITS

    def flags(self, indicator: str) -> Array:
        rule, quantity = self._graded(indicator)
        return rule.flags(quantity)

    def describe_rules(self) -> str:
        by_rule: dict[FlagRule, list[str]] = {}
        for name in self.quantities:
            by_rule.setdefault(self.rule(name), []).append(name)
        usual, *others = sorted(by_rule, key=lambda rule: -len(by_rule[rule]))
        exceptions = [f"for {', '.join(by_rule[rule])}, {rule.describe()}" for rule in others]
        return "; ".join([usual.describe(), *exceptions])

    def _stacked(self, read: Callable[[Quantity], Array]) -> Array:
        """One value for each area and indicator, with an area's indicators together."""
        return np.column_stack([read(quantity) for quantity in self.quantities.values()]).ravel()

    def long_frame(self, names: Sequence[str]) -> pd.DataFrame:
        """One row per area and indicator, with these columns of the quantities."""
        count = len(self.quantities)
        indicators = pd.Index(self.quantities)[np.tile(np.arange(count), len(self.areas))]
        columns = {name: self._column(name) for name in names}
        rows = {"area": self.areas.repeat(count)}
        if self.periods is not None:
            rows["time"] = self.periods.of_rows.repeat(count)
        return pd.DataFrame({**rows, "indicator": indicators, **columns})

    def _column(self, name: str) -> Array | pd.api.extensions.ExtensionArray:
        count = len(self.quantities)
        if name == "in_sample":
            if self.in_sample is None:
                return pd.array([None] * (count * len(self.areas)), "boolean")
            return self.in_sample.repeat(count)
        if name == "n":
            are_whole = np.isfinite(self.n).all() and (self.n % 1 == 0).all()
            return (self.n.astype(int) if are_whole else self.n).repeat(count)
        if name == "doubts":
            return self._stacked(_doubts_in_words)
        if name == "flag":
            return np.column_stack([self.flags(item) for item in self.quantities]).ravel()
        return self._stacked(attrgetter("cv") if name == "cv" else itemgetter(name))

    def frame(self) -> pd.DataFrame:
        names = ["in_sample", "n", "direct", "direct_se", "estimate", "se", "cv"]
        names += ["lower", "upper", "flag"]
        if self.has_draws:
            names += ["median", "mcse"]
        return self.long_frame(names)

    def rows_of(self, indicator: str) -> pd.DataFrame:
        return replace(self, quantities={indicator: self.quantities[indicator]}).frame()

    def summary(self) -> Summary:
        frame = self.frame()
        flags = frame["flag"].value_counts()
        facts = dict(self.facts)
        if len(flags):
            counts = [f"{flags.get(name, 0):,} {name}" for name in FLAGS]
            facts["Flags"] = f"{', '.join(counts)} ({self.describe_rules()})"
            facts["Intervals"] = f"{100 * self.level:g}%"
        shown = frame.drop(columns=["in_sample", "direct_se", "median"], errors="ignore")
        title = f"Estimates of {self.origin.outcome} for {self.extent()}"
        return Summary(title, facts, shown.dropna(axis=1, how="all"), self.notes, most_rows=20)

    def extent(self) -> str:
        """Such as "48 areas in 17 periods"."""
        areas = counted(len(self.distinct_areas), "area")
        if self.periods is None:
            return areas
        return f"{areas} in {counted(len(self.periods.labels), 'period')}"

    def legend(self) -> str:
        """What the columns mean, for a reader of the report or the workbook."""
        error = "posterior standard deviation" if self.has_draws else "root mean squared error"
        return (
            f"Direct is the survey's own estimate; se is the {error}; cv is se over the estimate; "
            f"lower and upper bound the {100 * self.level:g}% interval. An estimate is flagged "
            f"caution above the first limit and suppress above the second: {self.describe_rules()}"
            ". A doubt in the notes can make it caution too. What was not computed is left empty."
        )

    def with_warnings(self, notes: Sequence[str]) -> Self:
        """Give these warnings, and keep them as notes."""
        return replace(self, notes=(*self.notes, *map(warn, notes)))

    def with_doubts(self, tails: Tails) -> Self:
        """Warn of censored mass, undefined draws and unstable means."""
        doubts = []
        censored = self.quantities[self.first_indicator]["censored"]
        if tails != "fold" and (censored > MOST_CENSORED).any():
            doubts.append(
                f"Up to {censored.max():.1%} of the probability lies outside the transformation's "
                f"range for {name_areas(self.row_labels, censored > MOST_CENSORED)}, and is "
                f"{_FATES[tails]}; details() has the shares. {self.origin.censoring_advice}"
            )
        for name, quantity in self.quantities.items():
            undefined = quantity["undefined"] > 0
            if undefined.any():
                doubts.append(
                    f"{name!r} is undefined in some simulated populations of "
                    f"{name_areas(self.row_labels, undefined)}, as a ratio or a logarithm is where "
                    "a value is not positive. They are flagged, and estimated from the other draws "
                    "if those are the majority; details() has the shares."
                )
        return self.with_warnings(doubts + self.unstable_means())

    def unstable_means(self) -> list[str]:
        messages = []
        for name, quantity in self.quantities.items():
            unstable = quantity.unstable & ~quantity.has_infinite_mean  # which has its own warning
            if unstable.any():
                messages.append(
                    f"The posterior mean of {name!r} rests on a few draws (Pareto k above 0.7) "
                    f"for {name_areas(self.row_labels, unstable)}. Report the median there."
                )
        return messages


def named(given: Any) -> Any:
    """A list of columns' names as their joint name. Anything else stays as it is."""
    are_names = isinstance(given, list | tuple) and all(isinstance(name, str) for name in given)
    return joint_name(given) if are_names and given else given


def _doubts_in_words(quantity: Quantity) -> Array:
    doubts = quantity.all_doubts
    names, by_area = np.array(list(doubts)), np.column_stack(list(doubts.values()))
    return np.array(["; ".join(names[applies]) for applies in by_area], object)
