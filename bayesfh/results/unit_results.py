"""Wrapping unit-level numbers as estimates, beside the sample's direct ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import locate
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.diagnosis import Check
from bayesfh.diagnostics.prediction_checks import checked_prediction
from bayesfh.engines.run import FEWEST_DRAWS
from bayesfh.errors import BayesFHError, check_count, warn
from bayesfh.estimates.origin import KeptColumns, Origin, counted_in_words
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.summaries import summarise
from bayesfh.estimates.table import EstimateTable
from bayesfh.model.draws import Draws
from bayesfh.model.specification import Specification
from bayesfh.population.census.scan import ScannedCensus
from bayesfh.population.covariate_means.means import CovariateMeans
from bayesfh.population.target import Request, Target
from bayesfh.prediction.error_limits import ERROR_CUT, cuts_errors
from bayesfh.prediction.units import draw_indicators
from bayesfh.results.fit import Fit, signed_by
from bayesfh.runtime.arrays import Array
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

    def constant_columns(self) -> pd.DataFrame:
        return self.population.constant_columns()

    def __reduce__(self) -> tuple[Any, ...]:
        return KeptColumns, (self.constant_columns(),)


def unit_table(
    fit: Fit,
    target: Target,
    quantities: list[Quantity],
    facts: dict[str, str],
    checks: Sequence[Check] | None,
) -> EstimateTable:
    """From one quantity for each of the target's indicators. It warns of any that are doubtful."""
    table = checked_table(target, quantities, facts, fit.notes, checks)
    return signed_by(fit, table).with_doubts(target.data.link.tails)


def simulated_quantities(
    spec: Specification[UnitData],
    draws: Draws,
    target: Target,
    seed: int,
    may_sum: bool,
    moment_limits: Array,
) -> tuple[list[Quantity], dict[str, str]]:
    """A posterior's, with lines for their summary. `moment_limits` has one for each result."""
    values, censored = draw_indicators(spec, draws, target, seed, may_sum)
    quantities = []
    for indicator, by_area in zip(target.indicators, values, strict=True):
        columns = summarise(by_area.T, target.request.level, draws.batch)
        columns["censored"] = censored
        has_outcomes_unit = indicator.limits is None
        columns["infinite_mean"] = ((moment_limits <= 1) & has_outcomes_unit).astype(float)
        limits = indicator.limits or spec.data.link.outcome_range(draws.shape)
        quantities.append(Quantity(columns, indicator.additive, limits, by_area.T, draws.batch))
    facts = {"Populations": f"{len(draws):,}, seed {seed}"}
    return quantities, facts | ({"Errors cut": ERROR_CUT} if cuts_errors(spec) else {})


def is_sampled_area(target: Target) -> Array:
    """For each result. A region may hold areas without a sample, and so counts as one."""
    if target.request.by:
        return np.zeros(len(target.population.keys), bool)
    return locate(target.population.keys, target.data.keys) >= 0


def some_draws(draws: Draws, wanted: int | None) -> Draws:
    if wanted is not None and check_count("draws", wanted, FEWEST_DRAWS) > len(draws):
        raise BayesFHError(
            f"The fit has only {len(draws):,} draws, not {wanted:,}. Fit with more, or leave "
            "draws= out."
        )
    return draws.thinned(wanted or len(draws))


def checked_table(
    target: Target,
    quantities: list[Quantity],
    facts: dict[str, str],
    notes: Sequence[str],
    checks: Sequence[Check] | None,
) -> EstimateTable:
    """`notes` and `checks` are the fit's."""
    data, request = target.data, target.request
    target.notes += map(warn, target.unmatched_notes())
    direct = direct_by_domain(target)
    named = {}
    for indicator, quantity in zip(target.indicators, quantities, strict=True):
        columns = quantity.columns | direct.columns.get(indicator.name, {})
        named[indicator.name] = replace(quantity, columns=columns, is_total=indicator.is_total)

    origin = Origin(
        outcome=data.outcome,
        outcome_form=data.options.outcome_form,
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
    if target.rounded_heaps:
        facts["Heap"] = "; ".join(
            f"outcomes from {heap.low:.4g} to {heap.high:.4g} count as {heap.value:g}"
            for heap in target.rounded_heaps
        )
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
        notes=tuple(dict.fromkeys((*notes, *target.notes))),
    )
    return checked_prediction(table, target, checks or ())
