"""From a unit-level posterior to draws of a population's indicators."""

import numpy as np
import pandas as pd

from bayesfh.data.units import UnitData
from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.base import UnitLikelihood
from bayesfh.model.specification import Specification
from bayesfh.population.area_effects import DrawnEffects
from bayesfh.population.means import CovariateMeans, draw_means, spread_supports
from bayesfh.population.superpopulation import Superpopulation
from bayesfh.population.target import Target
from bayesfh.prediction.effects import effect_spread, effects_of
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_stored_draws

_ONLY_MEANS = (
    "Only covariate means were given, so the covariates' spread within areas is estimated from the "
    "sample. The intervals include the error of that step."
)


def draw_indicators(
    spec: Specification[UnitData], draws: Draws, target: Target, seed: int
) -> tuple[Array, Array]:
    """Values as (indicators, domains, draws), and each domain's censored share if it is known."""
    population = target.population
    check_stored_draws(len(draws), len(population.area_keys))
    source = superpopulation(spec, draws, population.area_labels, population.area_keys, seed)
    if not isinstance(population, CovariateMeans):
        simulated = target.simulate(source, seed)
        return simulated.values, simulated.censored
    if not spec.data.link.is_linear:
        target.notes.append(_ONLY_MEANS)
    means = draw_means(spread_supports(population, spec.data, source, seed), source, seed)
    return means[None], np.full(len(means), np.nan)


def superpopulation(
    spec: Specification[UnitData], draws: Draws, areas: pd.Index, keys: Array, seed: int
) -> Superpopulation:
    """One population of these areas for each draw."""
    assert isinstance(spec.likelihood, UnitLikelihood)
    effects = effects_of(spec, draws, areas, keys, seed, "population", "effect")
    effects *= draws.spread[:, None]
    by_key = dict(zip(keys, effects.T, strict=True))
    return Superpopulation(
        link=spec.data.link,
        shape=draws.shape,
        origin=draws.centre,
        beta=draws.beta * draws.spread[:, None],
        effects=DrawnEffects(by_key, effect_spread(spec, draws) * draws.spread),
        errors=spec.likelihood.census_errors(draws.working_parameters),
        observed=spec.data.y[None],
    )
