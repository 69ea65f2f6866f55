"""Moving a table's indicators to their targets, in an order that keeps them coherent."""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesfh.choices import BenchmarkMethod
from bayesfh.data.labels import name_areas
from bayesfh.errors import BayesFHError, listing
from bayesfh.estimates.benchmarking import coherence
from bayesfh.estimates.benchmarking.step import Step
from bayesfh.estimates.benchmarking.targets import RegionTargets
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.regions import Regions
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.catalogue import built_in
from bayesfh.population.indicators.names import POVERTY_MEASURES, line_in, stem_of


@dataclass
class Adjustment:
    """`run` fills in the last three.

    Attributes
    ----------
    targets : by indicator.
    is_to_survey : whether they are a survey's, which speaks for the whole distribution.
    steps : for each indicator that was moved to targets.
    after : those indicators, and the ones that followed them.
    notes : warnings.
    """

    table: EstimateTable
    regions: Regions
    targets: dict[str, RegionTargets]
    method: BenchmarkMethod
    is_to_survey: bool
    steps: dict[str, Step] = field(default_factory=dict)
    after: dict[str, Quantity] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def run(self) -> None:
        nested = coherence.nested_measures(self.table)
        for name, targets in self.targets.items():
            if name not in nested:
                self._move(name, targets)
        for name, bounds in nested.items():
            self._move_poverty_measure(name, bounds)
        self._move_with_the_level()

    def _current(self, name: str) -> Quantity:
        return self.after.get(name, self.table.quantities[name])

    def _move(self, name: str, targets: RegionTargets, ceiling: Quantity | None = None) -> None:
        method = self.method
        whole = _whole(self.table, name, method == "logit" and not self.is_to_survey)
        if self.is_to_survey and method in ("ratio", "logit"):
            method = "ratio" if whole is None else "logit"
        if self.is_to_survey and ceiling:
            targets = self._within_reach(name, targets, ceiling)
        start = self._current(name)
        step = Step(start, self.regions.suited_to(start), targets, method, whole, ceiling)
        _check_can_move(step, name, self.table)
        self.steps[name], self.after[name] = step, step.result(self.table.level)

    def _within_reach(self, name: str, targets: RegionTargets, ceiling: Quantity) -> RegionTargets:
        """A bound may have had no target, as where all of a region's sample are poor."""
        is_above = targets.values > self.regions.average(ceiling["estimate"]) + 1e-9
        if is_above.any():
            self.notes.append(
                f"The survey's {name!r} is not met in {listing(self.regions.labels[is_above])}, "
                "since it is above the estimate of the poverty measure that bounds it."
            )
        return replace(targets, values=np.where(is_above, np.nan, targets.values))

    def _follow(self, name: str, leader: str) -> None:
        before = self.table.quantities
        moved = before[leader], self.after[leader]
        self.after[name] = coherence.following(before[name], *moved, self.table.level)

    def _move_poverty_measure(self, name: str, bounds: list[str]) -> None:
        """It keeps its ratio to the first of its bounds that moved, and then moves below them."""
        ceiling = coherence.lowest([self._current(bound) for bound in bounds])
        if leader := next((bound for bound in bounds if bound in self.after), None):
            self._follow(name, leader)
        if leader and ceiling and len(bounds) > 1:
            self.after[name] = coherence.below(self.after[name], ceiling, self.table.level)
        if name in self.targets:
            self._move(name, self.targets[name], ceiling)
        elif name in self.after and name in self.table.benchmarked:
            self._move(name, _as_it_was(self.table.quantities[name], self.regions), ceiling)

    def _move_with_the_level(self) -> None:
        """The mean and the total go together. With a survey's level, the quantiles do too."""
        table = self.table
        leader = next((name for name in coherence.LEVELS if name in self.targets), None)
        shared_line = table.origin.line and table.origin.line.amount
        lines = {
            name: line_in(name) or shared_line
            for name in table.quantities
            if stem_of(name) == "head_count"
        }
        for name in [name for name in table.quantities if name not in self.after]:
            known = built_in(name)
            share = known.quantile_share if known and self.is_to_survey else None
            if leader and (share or name in coherence.LEVELS):
                self._follow(name, leader)
            for rate, line in lines.items():
                if share and line:
                    self.after[name] = coherence.beside_the_line(
                        self._current(name), share, self._current(rate), line, table.level
                    )


def _as_it_was(quantity: Quantity, regions: Regions) -> RegionTargets:
    """The targets that an indicator meets already."""
    values = regions.average(quantity["estimate"])
    if quantity.draws is None:
        return RegionTargets(values, np.zeros(len(values)), np.empty((0, len(values))))
    deviations = np.nan_to_num(regions.average(quantity.draws) - values)
    errors = deviations.std(axis=0)
    return RegionTargets(values, errors, deviations / np.where(errors > 0, errors, 1))


def _whole(table: EstimateTable, name: str, must_be_rate: bool) -> float | None:
    """The value of a rate of 100%, if the indicator is a rate."""
    quantity = table.quantities[name]
    if quantity.is_rate:
        return quantity.limits[1]
    is_poverty = stem_of(table.estimand(name)) in POVERTY_MEASURES
    values = quantity["estimate"] if quantity.draws is None else quantity.draws
    if (is_poverty or must_be_rate) and not ((values < 0) | (values > 1)).any():
        return 1.0
    if must_be_rate:
        raise BayesFHError(
            f'method="logit" is for rates, and {name!r} has values outside 0 to 1. Use "ratio"; or '
            'for rates, fit with a transformation that keeps them inside, such as "logit".'
        )
    return None


def _check_can_move(step: Step, name: str, table: EstimateTable) -> None:
    is_missing = np.isnan(step.before["estimate"])
    if is_missing.any():
        raise BayesFHError(
            f"{name!r} is undefined for {name_areas(table.row_labels, is_missing)}, so their "
            "region has no mean to benchmark. Leave those areas out."
        )
    if step.whole is None:
        return
    targets = step.targets.values
    if ((targets < 0) | (targets > step.whole)).any():
        raise BayesFHError(
            f"{name!r} is a rate, so a target cannot lie outside the range 0 to {step.whole:g}. "
            "Check its unit, and that it is a mean and not a total."
        )
    if step.ceiling and (targets > step.regions.average(step.ceiling["estimate"]) + 1e-9).any():
        raise BayesFHError(
            f"The target for {name!r} is above the poverty measure that bounds it, as the head "
            "count does the gap, and a higher line's a lower one's. Benchmark that one first."
        )
