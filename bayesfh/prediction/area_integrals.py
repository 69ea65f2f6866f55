"""Integrals over each sampled area's θ, given the parameters. Arrays are (draws, areas)."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.special import logsumexp

from bayesfh.data.areas import AreaData
from bayesfh.model.draws import Draws
from bayesfh.model.specification import Specification
from bayesfh.prediction.effects import effect_spread
from bayesfh.runtime.arrays import Array, as_columns

_ANGLES = np.pi * (np.arange(48) + 0.5) / 48


def normal_update(
    data: AreaData,
    draws: Draws,
    areas: Array,
    synthetic: Array,
    synthetic_variance: Array | float = 0.0,
) -> tuple[Array, Array]:
    """θ's mean and sd on the working scale, under a normal effect and the delta method.

    With B = D/(σ_u² + D), the mean is w + B(x'β - w), and the variance Bσ_u² + B² Var(x'β).
    An area without a sample has B = 1.
    """
    shape = as_columns(draws.shape)
    sampled = data.in_sample[areas]
    # Those areas get another's outcome, so that h is defined, and then no weight.
    y = data.spread_out(data.y, fill=data.y[0])[areas]
    points = data.spread_out(data.slope_points, fill=data.slope_points[0])[areas]
    variance = np.where(sampled, data.variance[areas], np.inf)
    precision = np.exp(-2 * data.link.log_slope(points, shape)) / variance
    w = data.link.forward(y, shape) * sampled

    (effect_sd,) = draws.working_parameters.values()
    effect_variance = effect_sd[:, None] ** 2
    shrinkage = 1 / (1 + effect_variance * precision)
    mean = w + shrinkage * (synthetic - w)
    return mean, np.sqrt(shrinkage * (effect_variance + shrinkage * synthetic_variance))


def integrate_any_effect(
    spec: Specification[AreaData],
    draws: Draws,
    scorer: Specification[AreaData],
    effect_density: Callable[[Array, Mapping[str, Array]], Array],
) -> Array:
    """log p(y) for independent effects of any distribution, under the `scorer`'s likelihood.

    Under heavy tails the integrand can have two peaks, at x'β and at the direct estimate. The
    nodes are therefore spread evenly over the quantiles of two Cauchy densities, one on each.
    """
    data = spec.data
    spread = draws.spread[:, None]
    synthetic = draws.to_working(draws.beta @ data.x_observed.T)
    w, sampling_variance = data.transformed(as_columns(draws.shape))
    effects, weights = _two_peak_rule(
        gap=(w - synthetic) / spread,
        first_sd=effect_spread(spec, draws)[:, None],
        second_sd=np.sqrt(sampling_variance) / spread,
    )
    with np.errstate(all="ignore"):  # far nodes may overflow, and have no mass
        at = draws.predictor(data.link, synthetic + spread * effects)
        log_joint = scorer.likelihood.log_density(scorer.inputs, at)
        log_joint += effect_density(effects, draws.parameters)
    return logsumexp(np.where(np.isnan(log_joint), -np.inf, log_joint), b=weights, axis=0)


def _two_peak_rule(gap: Array, first_sd: Array, second_sd: Array) -> tuple[Array, Array]:
    """Nodes and weights, along a new first axis, for peaks at 0 and at `gap`.

    It is the midpoint rule in φ(u) = atan(u/s₁) + atan((u - gap)/s₂). Taking the tangent gives a
    quadratic in u, whose two roots are the nodes at φ and at φ - π.
    """
    sine = np.sin(_ANGLES)[:, None, None]
    cosine = np.cos(_ANGLES)[:, None, None]
    linear = cosine * (first_sd + second_sd) - sine * gap
    constant = -first_sd * (cosine * gap + sine * second_sd)
    # This form of the roots loses no digits when one is far smaller than the other.
    larger = -(linear + np.copysign(np.sqrt(linear**2 - 4 * sine * constant), linear)) / 2
    nodes = np.concatenate([larger / sine, constant / larger])
    first_slope = first_sd / (first_sd**2 + nodes**2)
    second_slope = second_sd / (second_sd**2 + (nodes - gap) ** 2)
    return nodes, (_ANGLES[1] - _ANGLES[0]) / (first_slope + second_slope)
