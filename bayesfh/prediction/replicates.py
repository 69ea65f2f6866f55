"""Data sets simulated from a posterior, one for each draw, as (draws, observations)."""

from bayesfh.model.draws import Draws
from bayesfh.model.replicates import replicate
from bayesfh.model.specification import Specification
from bayesfh.prediction.effects import fresh_effects
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import stream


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
    return replicate(spec, draws, stream(seed, "replicates"))
