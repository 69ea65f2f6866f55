"""Data sets simulated from a posterior, one for each draw, as (draws, observations)."""

from dataclasses import replace

import numpy as np

from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.base import Predictor
from bayesfh.model.specification import Specification
from bayesfh.prediction.effects import fresh_effects
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.streams import stream


def drawn_predictor(spec: Specification, draws: Draws) -> Predictor:
    """θ and any other predictors of each observation, from the draws of the effects and terms."""
    data = spec.data
    others = spec.terms.predictors(draws.terms)
    theta = draws.beta @ data.x_observed.T + draws.total_effects[:, data.groups.codes]
    theta = draws.to_working(theta + others.pop("theta", 0))
    return replace(draws.predictor(data.link, theta), others=others)


def replicate_areas(spec: Specification, draws: Draws, seed: int, theta: Array | None) -> Array:
    """Direct estimates given each area's own `theta`; or, if that is None, given a new effect."""
    data = spec.data
    rng = stream(seed, "replicates")
    normals = rng.standard_normal((len(draws), len(data.y)))
    effects = fresh_effects(spec, draws, rng)  # used or not, so that the stream stays in step
    if theta is None:
        theta = draws.to_working(draws.beta @ data.x_observed.T + effects)
    return spec.likelihood.simulate(spec.inputs, draws.predictor(data.link, theta), normals, rng)


def replicate_units(spec: Specification, draws: Draws, seed: int) -> Array:
    """The sampled units' outcomes, given their areas' own effects."""
    rng = stream(seed, "replicates")
    values = np.empty((len(draws), len(spec.data.y)))
    for block in blocks(*values.shape):
        at = drawn_predictor(spec, draws.take(block))
        normals = rng.standard_normal(at.theta.shape)
        values[block] = spec.likelihood.simulate(spec.inputs, at, normals, rng)
    return values
