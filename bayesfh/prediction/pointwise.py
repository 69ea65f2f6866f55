"""Each observation's log-likelihood on the outcome's own scale, for LOO.

The area's effect is integrated out wherever that can be done. Either way LOO estimates the same
thing, but given the effect its importance weights are wild in small areas.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayesfh.analytic.numerics.conditional import Conditional, Integrand
from bayesfh.data.areas import AreaData
from bayesfh.engines.quadrature.likelihood import conditional_given
from bayesfh.engines.sample import PosteriorSample
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.replicates import drawn_predictor
from bayesfh.model.specification import Specification
from bayesfh.prediction.area_integrals import integrate_any_effect
from bayesfh.prediction.effects import given_the_others
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.transforms.ops import normal_log_density


@dataclass(frozen=True)
class Pointwise:
    """A function from draws to an array of shape (draws, observations).

    If it `is_marginal`, it needs no draw of any area's effect, and so also takes draws
    from a fit that left the observation out.
    """

    of_block: Callable[[Draws], Array]
    observations: int
    is_marginal: bool = True

    def __call__(self, draws: Draws) -> Array:
        values = np.empty((len(draws), self.observations))
        for block in blocks(*values.shape, 1 << 13):
            values[block] = self.of_block(draws.take(block))
        return values


def pointwise(sample: PosteriorSample, scorer: Specification | None = None) -> Pointwise:
    """Under the model's own likelihood; or, when models are ranked, that of the `scorer`."""
    model = sample.model
    spec = model.spec
    scorer = scorer or spec
    count = len(spec.data.y)
    if sample.effects_follow_the_parts and not spec.is_extended:
        if spec.effects.is_normal and scorer.likelihood.is_normal:
            return Pointwise(partial(_gaussian, model), count)
        if isinstance(spec.data, AreaData):
            if spec.effects.is_normal:
                return Pointwise(partial(_over_normal_effect, spec.data, scorer), count)
            if spec.effects.lone_structure is not None:
                return Pointwise(partial(_over_own_part, spec, scorer), count, is_marginal=False)
            if density := spec.effects.density_by_area(spec.sampled_areas):
                integrate = partial(
                    integrate_any_effect, spec, scorer=scorer, effect_density=density
                )
                return Pointwise(integrate, count)
    return Pointwise(partial(_given_effects, spec, scorer), count, is_marginal=False)


def _gaussian(model: NormalisedModel, draws: Draws) -> Array:
    """log p(y | the area's other observations), for normal effects and errors.

    Given the k others, the effect has mean g times the sum of their residuals and variance g σ_e²,
    where g = σ_u²/(σ_e² + k σ_u²). At area level k is 0, and σ_e² is D.
    """
    spec, groups = model.spec, model.data.groups
    z, log_slopes = model.outcomes_under(draws)
    parameters = {name: values[:, None] for name, values in draws.parameters.items()}
    effect_variance = parameters[spec.effects.scales[0]] ** 2
    error_variance = spec.likelihood.error_variance(spec.inputs, log_slopes, parameters)

    residuals = z - draws.beta @ model.data.x_observed.T
    sizes = groups.sizes[groups.codes]
    sum_of_others = groups.means(residuals)[:, groups.codes] * sizes - residuals
    gain = effect_variance / (error_variance + (sizes - 1) * effect_variance)
    surprise = residuals - gain * sum_of_others
    return normal_log_density(surprise, error_variance * (1 + gain)) + log_slopes


def _over_normal_effect(data: AreaData, scorer: Specification, draws: Draws) -> Array:
    assert scorer.law is not None
    return conditional_given(data, scorer.law, draws).log_density


def _over_own_part(spec: Specification[AreaData], scorer: Specification, draws: Draws) -> Array:
    """Under a structured effect: given the other areas' effects, with the area's own part out."""
    data, shape = spec.data, as_columns(draws.shape)
    mean, sd = given_the_others(spec, draws)
    mean = draws.to_working(draws.beta @ data.x_observed.T + mean)
    sd = sd * draws.spread[:, None]
    if scorer.law is not None:
        return Conditional(Integrand(scorer.law, data.link, shape, mean, sd)).log_density
    w, sampling_variance = data.transformed(shape)
    log_slopes = data.link.log_slope(data.slope_points, shape)
    return normal_log_density(w - mean, sd**2 + sampling_variance) + log_slopes


def _given_effects(spec: Specification, scorer: Specification, draws: Draws) -> Array:
    return scorer.likelihood.log_density(scorer.inputs, drawn_predictor(spec, draws))
