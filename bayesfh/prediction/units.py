"""From a unit-level posterior to draws of a population's indicators."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesfh.data.labels import locate, near_matches
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, counted, listing, warn
from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.model.specification import Specification
from bayesfh.population.covariate_means.means import CovariateMeans, draw_means, spread_supports
from bayesfh.population.simulation.area_effects import DrawnEffects
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.population.simulation.undrawn import RelativeChances
from bayesfh.population.target import Target
from bayesfh.prediction.composition import composition_errors
from bayesfh.prediction.effects import effect_spread, effects_of
from bayesfh.prediction.error_limits import error_limits
from bayesfh.prediction.terms import DrawnTerms, check_has_context
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_stored_draws

_ONLY_MEANS = (
    "Only covariate means were given, so the covariates' spread within areas is estimated from the "
    "sample. The intervals include the error of that step."
)


def draw_indicators(
    spec: Specification[UnitData], draws: Draws, target: Target, seed: int, may_sum: bool = False
) -> tuple[Array, Array]:
    """Values as (indicators, domains, draws), and each domain's censored share if it is known.

    With `may_sum`, a large area's additive indicators need not simulate every unit.
    """
    population = target.population
    check_stored_draws(len(draws), len(population.area_keys))
    _note_unmatched_neighbours(spec, target)
    if spec.data.subareas is not None and not isinstance(population, CovariateMeans):
        subareas = spec.data.subareas
        census_shares = population.shares_of(spec.data.keys[subareas.areas], subareas.keys)
        spec = replace(spec, terms=spec.terms.for_census(census_shares))
    offsets = _composition_errors(target, draws, seed)
    areas = population.area_labels, population.area_keys
    source = superpopulation(spec, draws, *areas, seed, offsets)
    if not isinstance(population, CovariateMeans):
        check_has_context(spec.terms, population)
        simulated = target.simulate(source, seed, may_sum=may_sum)
        return simulated.values, simulated.censored
    if spec.terms or not spec.likelihood.is_normal:
        raise BayesFHError(
            f"With {spec.hard_part} an area's mean depends on more than its covariates' means, so "
            "means= is not enough. Give a census; its rows may stand for many units, with counts=."
        )
    if not spec.data.link.is_linear:
        target.notes.append(_ONLY_MEANS)
    means = draw_means(spread_supports(population, spec.data, source, seed), source, seed)
    return means[None], np.full(len(means), np.nan)


def _composition_errors(target: Target, draws: Draws, seed: int) -> Array | float:
    rows = target.request.census
    is_survey = rows is not None and rows.design is not None
    if not (is_survey or target.request.drift):
        return 0.0
    errors, drift_sd = composition_errors(target, draws, seed)
    if is_survey:
        target.facts["Population"] = "a survey, whose sampling error is in the intervals"
    if target.request.drift:
        target.facts["Drift"] = (
            f"in the intervals; the areas' predictions have moved by about {errors.mean():+.2f} "
            f"± {np.median(drift_sd):.2f} standard deviations of the outcome"
        )
    return errors


def _note_unmatched_neighbours(spec: Specification[UnitData], target: Target) -> None:
    """Only the population can show that a label among the neighbours is no area."""
    structure, keys = spec.effects.structure, target.population.area_keys
    if structure is None:
        return
    unknown = keys[locate(keys, structure.keys) < 0]
    unsampled = structure.keys[structure.sampled :]
    unused = unsampled[locate(unsampled, keys) < 0]
    messages = []
    if len(unknown):
        messages.append(
            f"No neighbour is given for {counted(len(unknown), 'area')} of the population "
            f"({listing(unknown)}), so they borrow from none.{near_matches(unknown, unused)}"
        )
    if len(unused):
        messages.append(
            f"neighbours= has {counted(len(unused), 'label')} that neither the sample nor the "
            f"population has: {listing(unused)}. They count as areas without a sample."
        )
    target.notes += [warn(note) for note in messages if note not in target.notes]


def superpopulation(
    spec: Specification[UnitData],
    draws: Draws,
    areas: pd.Index,
    keys: Array,
    seed: int,
    offsets: Array | float = 0.0,
) -> Superpopulation:
    """One population of these areas for each draw. `offsets` add to the areas' effects."""
    assert isinstance(spec.likelihood, UnitLikelihood)
    effects = effects_of(spec, draws, areas, keys, seed, "population", "effect")
    effects += offsets
    effects *= draws.spread[:, None]
    by_key = dict(zip(keys, effects.T, strict=True))
    trend = spec.weight_trend
    chances = None if trend is None else RelativeChances.of(spec.data.observed, trend)
    return Superpopulation(
        link=spec.data.link,
        shape=draws.shape,
        origin=draws.centre,
        beta=draws.beta * draws.spread[:, None],
        effects=DrawnEffects(by_key, effect_spread(spec, draws) * draws.spread),
        errors=spec.likelihood.census_errors(draws.working_parameters, len(draws)),
        observed=spec.data.observed[None],
        further=DrawnTerms(spec.terms, draws) if spec.terms else None,
        outcome_draw=spec.likelihood.outcome_draw(),
        cell_draw=spec.likelihood.cell_draw(),
        error_limits=error_limits(spec, draws),
        selection=chances,
    )
