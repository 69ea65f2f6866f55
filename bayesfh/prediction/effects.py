"""The posterior effects of any areas, by asking the model's parts."""

from functools import partial

import numpy as np
import pandas as pd

from bayesfh.data.labels import key_order, locate
from bayesfh.model.draws import Draws
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array, as_columns
from bayesfh.runtime.streams import stream


def effects_of(
    spec: Specification, draws: Draws, areas: pd.Index, keys: Array, seed: int, *purpose: str
) -> Array:
    """The summed effects on the normalised scale, as (draws, areas).

    Sampled areas have theirs among the draws. The others are drawn given those, in the order of
    their keys, so that the order of the user's rows changes nothing.
    """
    data = spec.data
    positions = locate(keys, data.keys[data.sample])
    effects = draws.total_effects[:, positions]  # with a stand-in for each new area

    new = np.flatnonzero(positions < 0)
    new = new[key_order(keys[new])]
    known = {
        symbol: pd.DataFrame(values, columns=spec.sampled_areas, copy=False)
        for symbol, values in draws.effects.items()
    }
    parameters = as_columns(draws.parameters)
    stream_for = partial(stream, seed, *purpose)
    effects[:, new] = spec.effects.draw_unsampled(
        areas[new], keys[new], known, parameters, stream_for
    )
    if (structure := spec.effects.structure) is not None:
        effects[:, new] += structure.elsewhere(draws.structure, keys[new], parameters, stream_for)
    return effects


def given_the_others(spec: Specification, draws: Draws) -> tuple[Array, Array]:
    """The mean and sd of a structured effect in each sampled area, given all the other effects."""
    structure = spec.effects.structure
    assert structure is not None
    mean = draws.effects[structure.symbol] - draws.structure["own"]
    return mean, structure.conditional_sd(as_columns(draws.parameters))


def fresh_effects(spec: Specification, draws: Draws, rng: np.random.Generator) -> Array:
    """New effects for the sampled areas, as (draws, areas).

    They are given the parameters alone; but a structured one is also given the other areas'.
    """
    parameters = as_columns(draws.parameters)
    effects = spec.effects.draw_afresh(spec.sampled_areas, len(draws), parameters, rng)
    if spec.effects.structure is None:
        return effects
    mean, sd = given_the_others(spec, draws)
    return effects + mean + sd * rng.standard_normal(mean.shape)


def effect_spread(spec: Specification, draws: Draws) -> Array:
    """For each draw, a normal effect's standard deviation; for others, their root mean square."""
    if spec.effects.is_normal:
        return draws.scales[spec.effects.scales[0]]
    effects = draws.total_effects
    return np.sqrt(np.vecdot(effects, effects) / effects.shape[1])
