"""Draws of indicators when every unit or area is given one value of a covariate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfh.data.areas import AreaData
from bayesfh.data.labels import clean_name, label_keys
from bayesfh.data.prepared import ModelData
from bayesfh.data.survey_design.options import IMPLIED_WEIGHT
from bayesfh.data.table import column
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, listing, suggestion, warn
from bayesfh.model.draws import Draws
from bayesfh.model.specification import Specification
from bayesfh.population.census.census import CensusRows
from bayesfh.population.census.scan import ScannedCensus
from bayesfh.population.census.sources import AlteredSource
from bayesfh.population.target import Target
from bayesfh.prediction.units import draw_indicators
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.streams import derive_seed

type Changes = Mapping[str, Sequence[Any]]
"""By covariate, the value to start from and one or more to compare with it."""

_UNITS_PER_SAMPLED = 10
_MOST_REPEATS = 20
_MOST_CENSORED = 0.01


class Scenario(NamedTuple):
    covariate: str
    value: Any


class ScenarioDraws(NamedTuple):
    """Values as (indicators, domains, draws), and the share of outcomes outside κ's range."""

    values: Array
    censored: float


def scenarios_of(changes: Changes, data: ModelData, notes: list[str]) -> list[list[Scenario]]:
    """For each covariate its scenarios, of which the first is the reference."""
    if not (isinstance(changes, Mapping) and changes):
        raise BayesFHError('Give each covariate two values, as in contrast({"schooling": (0, 6)}).')
    known = [*data.design.formula.columns, *getattr(data.options, "covariates", ())]
    by_covariate = []
    for given, values in changes.items():
        name = clean_name(given)
        if name not in known:
            raise BayesFHError(
                f"{given!r} is not among the model's covariates: {listing(known) or 'none'}."
                f"{suggestion(str(given), known)}"
            )
        is_list = isinstance(values, list | tuple | range | np.ndarray | pd.Index | pd.Series)
        if not is_list or len(values) < 2:
            raise BayesFHError(
                f"Give {name!r} a value to start from, and one or more to compare with it, as in "
                f"(0, 6); not {values!r}."
            )
        seen = column(data.table, name).dropna()
        by_covariate.append([Scenario(name, _checked(seen, value, notes)) for value in values])
    return by_covariate


def _checked(seen: pd.Series, value: Any, notes: list[str]) -> Any:
    """A number, or else a category as the sample writes it."""
    if seen.dtype.kind not in "iuf":
        categories = seen.drop_duplicates().tolist()
        by_key = dict(zip(label_keys(categories), categories, strict=True))
        if seen.dtype.kind == "b" and value in (0, 1):
            return bool(value)
        (key,) = label_keys([value])
        if key not in by_key:
            raise BayesFHError(
                f"{seen.name!r} has no category {value!r} in the sample. Choose among "
                f"{listing(categories)}."
            )
        return by_key[key]

    if not (isinstance(value, int | float | np.number) and np.isfinite(value)):
        raise BayesFHError(f"{seen.name!r} holds numbers, so give it numbers, not {value!r}.")
    if not seen.min() <= value <= seen.max():
        message = (
            f"{seen.name!r} runs from {seen.min():g} to {seen.max():g} in the data, so the model "
            f"is extrapolated to {value:g}."
        )
        notes.append(warn(message))
    return int(value) if isinstance(value, bool) else value


def censoring_notes(scenarios: Sequence[Scenario], drawn: Sequence[ScenarioDraws]) -> list[str]:
    return [
        f"With {name!r} at {value!r}, {censored:.1%} of the outcomes fall outside the range of the "
        "transformation, and are held within it. Treat that contrast with caution."
        for (name, value), (_, censored) in zip(scenarios, drawn, strict=True)
        if censored > _MOST_CENSORED
    ]


def weighted_sample(data: UnitData) -> CensusRows:
    """The sample as a population, in which each unit counts by any survey weight."""
    size = data.options.survey.size
    counts = data.options.outcome_form.trials
    if data.weights is None:
        return CensusRows(data.table, counts=counts, size=size)
    in_table_order = data.weights[np.argsort(data.rows)]
    name = data.options.survey.weights or IMPLIED_WEIGHT
    table = data.table.assign(**{name: in_table_order})
    return CensusRows(table, counts=counts, size=size, weights=name)


def unit_scenario(
    spec: Specification[UnitData], draws: Draws, target: Target, seed: int, scenario: Scenario
) -> ScenarioDraws:
    """Scenarios share their random numbers, so that most of the units' errors cancel.

    A population that is not much larger than the sample is simulated several times and averaged.
    Otherwise what is left of those errors would widen the intervals.
    """
    census = target.population
    assert isinstance(census, ScannedCensus)
    name, value = scenario
    if name in replace(census.columns, covariates=[]).without_gaps:
        raise BayesFHError(
            f"{name!r} also says where the population's units are or how much they count, which "
            "must not change. Give a census that has a copy of the column for that."
        )
    source = AlteredSource(census.source, name, value, name in census.columns.covariates)
    altered = replace(target, population=replace(census, source=source), areas_seen={})

    wanted = _UNITS_PER_SAMPLED * len(spec.data.y) / census.cells["units"].sum()
    seeds = [derive_seed(seed, "contrast", k) for k in range(min(math.ceil(wanted), _MOST_REPEATS))]
    values, censored = zip(*(draw_indicators(spec, draws, altered, s) for s in seeds), strict=True)
    _check_not_cut(altered, scenario)
    return ScenarioDraws(np.mean(values, axis=0), float(np.mean(censored)))


def _check_not_cut(target: Target, scenario: Scenario) -> None:
    """Prediction would cut such a value back, and the contrast would be of another."""
    areas = target.areas_seen.values()
    is_outside = all(area.outside == area.size for area in areas)
    if is_outside and (
        target.cuts_extremes or scenario.covariate in target.data.options.covariates
    ):
        raise BayesFHError(
            f"The value {scenario.value!r} of {scenario.covariate!r} lies too far from the "
            "sample's for this model to predict there. Choose one within the sample's range."
        )


def area_scenario(
    data: AreaData, draws: Draws, theta: Array, shares: Array, scenario: Scenario
) -> ScenarioDraws:
    """Σ share_i κ(θ_i + (x*_i - x_i)'β), from `theta` of shape (draws, areas)."""
    name, value = scenario
    moved = data.design.apply(data.table.assign(**{name: [value] * len(data.table)})) - data.x
    means, censored = np.empty(len(draws)), 0.0
    for block in blocks(*theta.shape):
        shape = as_columns(draws.shape, block)
        altered = theta[block] + draws.spread[block, None] * (draws.beta[block] @ moved.T)
        low, high = data.link.range(shape)
        censored += np.sum(((altered < low) | (altered > high)) @ shares) / len(draws)
        means[block] = data.link.inverse(altered, shape) @ shares
    return ScenarioDraws(means[None, None], censored)
