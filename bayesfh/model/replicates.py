"""From draws of everything to the observations' predictors, and to new observations."""

from dataclasses import replace

import numpy as np

from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.base import Predictor
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array, blocks


def drawn_predictor(spec: Specification, draws: Draws) -> Predictor:
    """θ and any other predictors of each observation, from the draws of the effects and terms."""
    data = spec.data
    others = spec.terms.predictors(draws.terms)
    theta = draws.beta @ data.x_observed.T + draws.total_effects[:, data.groups.codes]
    theta = draws.to_working(theta + others.pop("theta", 0))
    return replace(draws.predictor(data.link, theta), others=others)


def replicate(spec: Specification, draws: Draws, rng: np.random.Generator) -> Array:
    """A data set for each draw, given its own effects, as (draws, observations)."""
    values = np.empty((len(draws), len(spec.data.y)))
    for block in blocks(*values.shape):
        at = drawn_predictor(spec, draws.take(block))
        normals = rng.standard_normal(at.theta.shape)
        values[block] = spec.likelihood.simulate(spec.inputs, at, normals, rng)
    return values
