"""What every unit-level prediction is checked for. Each finding reaches the flags."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from bayesfh.diagnostics.design_checks import against_census
from bayesfh.diagnostics.diagnosis import Check
from bayesfh.diagnostics.missing_parts import is_affected
from bayesfh.errors import counted, listing
from bayesfh.estimates.against_direct import with_national_check
from bayesfh.estimates.doubts import doubted, marked
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.census.scan import ScannedCensus
from bayesfh.population.indicators.catalogue import Indicator
from bayesfh.population.indicators.names import stem_of
from bayesfh.population.target import Target
from bayesfh.runtime.arrays import Array

_MOST_OUTSIDE = 0.05
_MOST_MISPLACED = 0.02
"""Of the poor."""


def checked_prediction(
    table: EstimateTable, target: Target, at_fitting: Sequence[Check]
) -> EstimateTable:
    """`at_fitting` are the checks for what the model lacks, which have warned already."""
    data = target.data
    for check in at_fitting:
        affected = [n for n in table.quantities if is_affected(n, [check], data.link.is_linear)]
        table = marked(table, check.name, affected)
    if data.options.early_design:
        return table

    for fault in data.outcome_faults:
        spoilt = [item.name for item in target.indicators if _feels(item, fault.spoils)]
        table = marked(table, fault.name, spoilt)
    if target.digest is not None:  # the other checks need the sample
        return _with_heap_check(_with_extremes_check(table, target), target)
    census = against_census(data, table.origin.x_means, data.members(target.people))
    if census.failed and not target.request.drift:
        message = f"The census differs from the sample: {census.finding}. {census.advice}"
        table = doubted(table, census.name, table.quantities.keys(), message)
    table = _with_heap_check(_with_extremes_check(table, target), target)
    if census.failed and data.weights is None:  # then the sample's own mean is no national figure
        return table
    return with_national_check(table, is_weighted=data.weights is not None)


def _feels(indicator: Indicator, part: str) -> bool:
    """Whether it depends on the values in this part of the distribution."""
    if part == "top":
        return indicator.follows_tail
    if part == "bottom":
        is_inequality = indicator.follows_tail and not indicator.has_unit
        return indicator.divides_by_threshold or is_inequality
    return True


def _with_extremes_check(table: EstimateTable, target: Target) -> EstimateTable:
    """Name the covariates that go far beyond the sample, whether or not they were cut.

    Under a curved κ, one such unit can carry its area's mean. Otherwise they matter if many.
    """
    census, seen = target.population, target.areas_seen
    if not isinstance(census, ScannedCensus) or not any(area.outside for area in seen.values()):
        return table
    columns = np.any([area.outside_columns for area in seen.values()], axis=0)
    units = counted(sum(area.outside for area in seen.values()), "census unit")
    message = f"In {units}, {_outside_in_words(columns, target)}"

    def by_domain(by_area: dict[str, int]) -> Array:
        pairs = census.cells[["area", "domain"]].drop_duplicates()
        return pairs["area"].map(by_area).groupby(pairs["domain"]).sum()[census.keys].to_numpy()

    outside = by_domain({key: area.outside for key, area in seen.items()})
    are_many = outside > _MOST_OUTSIDE * by_domain({key: area.size for key, area in seen.items()})
    link = target.data.link
    extrapolates = columns[: target.data.design.size].any() and not target.cuts_extremes
    can_explode = extrapolates and not (link.is_linear or link.family.is_bounded)
    marks = {
        item.name: outside > 0 if can_explode and item.follows_tail else are_many
        for item in target.indicators
    }
    if not np.any(list(marks.values())):
        return table.with_warnings([message])
    return doubted(table, "covariates beyond the sample", marks, message)


def _outside_in_words(is_outside: Array, target: Target) -> str:
    """`is_outside` is for the formula's columns, and then for the shrunk covariates."""
    data = target.data
    of_formula = list(compress(data.design.names, is_outside))
    shrunk = list(compress(data.options.covariates, is_outside[data.design.size :]))
    sentences = []
    if of_formula:
        treatment = 'The model is extrapolated to them. Check them, or pass extremes="cut".'
        if target.cuts_extremes:
            treatment = 'They are cut back to that range; extremes="keep" would extrapolate.'
        sentences.append(
            f"{listing(of_formula)} lies beyond the sample's range by over half of that range. "
            + treatment
        )
    if shrunk:
        sentences.append(
            f"{listing(shrunk)} has a value unlike any in the sample. A number that far out is cut "
            "back to the sample's range. A new category or a gap counts as the sample's average."
        )
    return " ".join(sentences)


def _with_heap_check(table: EstimateTable, target: Target) -> EstimateTable:
    sentences, affected = [], []
    for line, heap in ({} if target.rounded_heaps else target.heaps).items():
        counts_of_poor = [
            item.name
            for item in target.indicators
            if stem_of(item.name) in ("head_count", "poor")
            and line == (target.threshold if item.line is None else item.line)
        ]
        if counts_of_poor and heap.misplaced(line) > _MOST_MISPLACED * heap.poor(line):
            affected += counts_of_poor
            sentences.append(
                f"The poverty line lies on a heap: {heap.share:.1%} of the sample report exactly "
                f"{heap.value:g}. The model simulates unrounded outcomes, and so puts about "
                f"{heap.misplaced(line):.1%} of the population on the wrong side of the line."
            )
    if not affected:
        return table
    sentences.append("With adaptive=True they are rounded as the sample's are.")
    return doubted(table, "line on a heap", affected, " ".join(sentences))
