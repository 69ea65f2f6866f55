"""Wrapping unit-level numbers as estimates, beside the sample's direct ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayesfh.diagnostics.diagnosis import Check
from bayesfh.diagnostics.prediction_checks import checked_prediction
from bayesfh.errors import warn
from bayesfh.estimates.origin import Origin, counted_in_words
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.census.scan import ScannedCensus
from bayesfh.population.covariate_means.means import CovariateMeans
from bayesfh.population.target import Request, Target
from bayesfh.results.fit import Fit, signed_by
from bayesfh.survey.beside_model import direct_by_domain


@dataclass(frozen=True)
class PredictedPopulation:
    """What estimates ask of their population, and the `request` that predicts it again.

    A pickle has no request, and of the census only the columns that have one value in each domain.
    """

    population: ScannedCensus | CovariateMeans
    request: Request | None

    def column(self, name: str) -> pd.Series:
        return self.population.by_domain(name)

    def __reduce__(self) -> tuple[Any, ...]:
        population = self.population
        if isinstance(population, ScannedCensus):
            population = population.without_units()
        return type(self), (population, None)


def unit_table(
    fit: Fit,
    target: Target,
    quantities: list[Quantity],
    facts: dict[str, str],
    checks: Sequence[Check] | None,
) -> EstimateTable:
    """From one quantity for each of the target's indicators. It warns of any that are doubtful."""
    data, request = target.data, target.request
    target.notes += map(warn, target.unmatched_notes())
    direct = direct_by_domain(target)
    named = {}
    for indicator, quantity in zip(target.indicators, quantities, strict=True):
        columns = quantity.columns | direct.columns.get(indicator.name, {})
        named[indicator.name] = replace(quantity, columns=columns, is_total=indicator.is_total)

    origin = Origin(
        outcome=data.outcome,
        area=request.by if isinstance(request.by, str) else data.options.area,
        counted="people" if target.size else "units",
        size=target.size,
        line=target.poverty_line,
        population=PredictedPopulation(target.population, request),
        totals=direct.totals,
        early_design=data.options.early_design,
        x_means={} if target.lacks_people else target.x_means,
    )
    facts = facts | target.facts | {"Counted": counted_in_words(target.size)}
    if (heap := target.heap) and target.rounds_to_heap:
        facts["Heap"] = f"outcomes from {heap.low:.4g} to {heap.high:.4g} count as {heap.value:g}"
    if origin.line is not None:
        facts["Threshold"] = origin.line.describe()
    table = EstimateTable(
        areas=target.population.labels,
        level=request.level,
        quantities=named,
        in_sample=direct.n != 0,  # an unknown size counts as a sample
        n=direct.n,
        sizes=target.population.sizes,
        facts=facts,
        origin=origin,
        notes=tuple(dict.fromkeys((*fit.notes, *target.notes))),
    )
    table = checked_prediction(table, target, checks or ())
    return signed_by(fit, table).with_doubts(data.link.tails)
