"""A posterior's own checks, and the point in it at which residuals are taken."""

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.diagnostics.diagnosis import Check
from bayesfh.diagnostics.residuals import Point
from bayesfh.engines.convergence import piled_on_bounds
from bayesfh.engines.sample import PosteriorSample
from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.model.replicates import drawn_predictor
from bayesfh.prediction.effects import effect_spread, fresh_effects, given_the_others
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import stream

_MOST_SCORE_TERMS = 10_000_000


def posterior_checks(sample: PosteriorSample) -> list[Check]:
    draws = sample.draws
    state = sample.convergence
    finding = (
        f"{state.divergences} divergences, largest R-hat {state.r_hat:.3f}, smallest ESS "
        f"{state.ess:,.0f}"
    )
    if draws.are_independent:
        finding = f"{len(draws):,} independent draws from the grid"
    problems = state.problems()
    checks = [Check("convergence", bool(problems), finding, " ".join(problems))]
    if draws.shape:
        intervals = []
        for name, values in draws.shape.items():
            low, high = np.quantile(values, [0.025, 0.975])
            intervals.append(f"{name} from {low:.3g} to {high:.3g}")
        piled = piled_on_bounds(draws, sample.model)
        finding = f"95% interval of {'; '.join(intervals)}"
        checks.append(Check("shape at a bound", bool(piled), finding, " ".join(piled)))
    return checks


def mean_shape(draws: Draws) -> dict[str, float]:
    return {name: float(values.mean()) for name, values in draws.shape.items()}


def posterior_point(sample: PosteriorSample) -> Point:
    """The mean of the shape, and the medians of the other parameters on the normalised scale."""
    spec, draws = sample.model.spec, sample.draws
    is_plain = spec.likelihood.is_normal and not spec.terms
    if isinstance(spec.likelihood, UnitLikelihood) and not is_plain:
        return _point_of_one_draw(sample, spec.likelihood)
    if spec.effects.lone_structure is not None and isinstance(spec.data, AreaData):
        return _point_given_the_others(sample)
    shape = mean_shape(draws)
    one_draw = {name: np.array([value]) for name, value in shape.items()}
    (centre,), (spread,) = sample.model.normaliser.line(one_draw, 1)
    parameters = {name: float(np.median(values)) * spread for name, values in draws.scales.items()}
    effect_sd = float(np.median(effect_spread(spec, draws))) * spread

    simulated = _simulated_effects(sample, spread)
    synthetic = None
    if spec.likelihood.is_skewed:
        synthetic = centre + spread * (spec.data.x_observed @ draws.beta.mean(axis=0))
    return Point(shape, float(centre), effect_sd, parameters, simulated, synthetic)


def _point_given_the_others(sample: PosteriorSample) -> Point:
    """The last draw, with each area's θ as the other areas' effects predict it.

    If the model is right, one draw's residuals are standard normals, however the effects are tied.
    """
    spec = sample.model.spec
    draw = sample.draws.take(slice(-1, None))
    mean, sd = given_the_others(spec, draw)
    (synthetic,) = draw.to_working(draw.beta @ spec.data.x_observed.T + mean)
    conditional_sd = draw.spread[0] * sd[0]
    typical_sd = float(np.sqrt(np.mean(conditional_sd**2)))
    origin = float(draw.centre[0])
    return Point(
        mean_shape(draw), origin, typical_sd, {}, synthetic=synthetic, conditional_sd=conditional_sd
    )


def _point_of_one_draw(sample: PosteriorSample, likelihood: UnitLikelihood) -> Point:
    """The last draw, with x'β + u + σ_e times each unit's normal score as the working values.

    If the model is right, one draw's scores are independent standard normals. Those at the
    posterior mean are not, as many terms have been fitted to them.
    """
    spec, data = sample.model.spec, sample.model.data
    draw = sample.draws.take(slice(-1, None))
    shape = mean_shape(draw)
    parameters = {name: float(values[0]) for name, values in draw.working_parameters.items()}
    rng = stream(sample.run.seed, "normal scores")
    scores = likelihood.normal_scores(spec.inputs, drawn_predictor(spec, draw), rng)

    log_slopes = data.link.log_slope(data.slope_points, shape)
    error_sd = np.sqrt(likelihood.error_variance(spec.inputs, log_slopes, parameters))
    theta = draw.beta @ data.x_observed.T + draw.total_effects[:, data.groups.codes]
    (working,) = draw.to_working(theta) + error_sd * scores
    spread = float(draw.spread[0])
    effect_sd = float(effect_spread(spec, draw)[0]) * spread
    simulated = _simulated_effects(sample, spread)
    return Point(shape, float(draw.centre[0]), effect_sd, parameters, simulated, working=working)


def _simulated_effects(sample: PosteriorSample, spread: float) -> Array | None:
    spec = sample.model.spec
    if spec.effects.is_normal:
        return None
    some = sample.draws.thinned(max(10, _MOST_SCORE_TERMS // len(spec.data.sample) ** 2))
    return spread * fresh_effects(spec, some, stream(sample.run.seed, "scores")).ravel()
