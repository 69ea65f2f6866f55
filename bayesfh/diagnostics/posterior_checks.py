"""A posterior's own checks, and the point in it at which residuals are taken."""

import numpy as np

from bayesfh.diagnostics.diagnosis import Check
from bayesfh.diagnostics.residuals import Point
from bayesfh.engines.convergence import piled_on_bounds
from bayesfh.engines.sample import PosteriorSample
from bayesfh.model.draws import Draws
from bayesfh.prediction.effects import effect_spread, fresh_effects
from bayesfh.runtime.streams import stream

_MOST_SCORE_TERMS = 10_000_000


def posterior_checks(sample: PosteriorSample) -> list[Check]:
    draws = sample.draws
    state = sample.convergence()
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
    shape = mean_shape(draws)
    one_draw = {name: np.array([value]) for name, value in shape.items()}
    (centre,), (spread,) = sample.model.normaliser.line(one_draw, 1)
    parameters = {name: float(np.median(values)) * spread for name, values in draws.scales.items()}
    effect_sd = float(np.median(effect_spread(spec, draws))) * spread

    simulated = None
    if not spec.effects.is_normal:
        areas = len(spec.data.sample)
        some = draws.thinned(max(10, _MOST_SCORE_TERMS // areas**2))
        simulated = spread * fresh_effects(spec, some, stream(sample.run.seed, "scores")).ravel()
    synthetic = None
    if spec.likelihood.is_skewed:
        synthetic = centre + spread * (spec.data.x_observed @ draws.beta.mean(axis=0))
    return Point(shape, float(centre), effect_sd, parameters, simulated, synthetic)
