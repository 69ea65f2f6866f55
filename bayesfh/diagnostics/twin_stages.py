"""The stages of the cross-check, from a Gaussian model's REML fit to its posterior."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesfh.analytic.area_estimation import AreaEstimation
from bayesfh.analytic.back_transformation import BackTransformation, derived_for
from bayesfh.analytic.unit_estimation import Solution, UnitEstimation
from bayesfh.data.areas import AreaData
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.cross_check import CrossCheck, Stages, cross_check
from bayesfh.engines.gaussian import gaussian_marginal
from bayesfh.engines.sample import PosteriorSample
from bayesfh.estimates.summaries import summarise
from bayesfh.model.draws import Draws
from bayesfh.prediction.area_means import area_means
from bayesfh.prediction.normal_area_means import NormalAreaMeans
from bayesfh.runtime.arrays import Array, Shape, blocks
from bayesfh.runtime.moments import RunningMean
from bayesfh.runtime.streams import derive_seed
from bayesfh.transforms.link import Link

_DRAWS = 4000


def check_areas(sample: PosteriorSample[AreaData], draws: int) -> CrossCheck:
    model, seed = sample.model, sample.run.seed
    data = model.data
    marginal = gaussian_marginal(model)
    fit, link = AreaEstimation.of(data, "reml", model.spec.shape_bounds).solve()
    shape = _estimated_shape(sample, link)
    scales = dict(zip(model.spec.scales, [np.sqrt(fit.sigma2_u)], strict=True))

    drawn = RunningMean(batch=1)
    for block in blocks(draws, len(data.labels), 1 << 24):
        held = marginal.held_at(shape, scales, fit.beta, block.stop - block.start, seed)
        own_seed = derive_seed(seed, "check", block.start)
        drawn.add(NormalAreaMeans(model, held, own_seed).outcome_draws())

    def exact_means(parameters: Draws, integrate_beta: bool) -> Array:
        return NormalAreaMeans(model, parameters, seed, integrate_beta).columns()["estimate"]

    posterior = area_means(sample, seed).columns()
    scales_free = posterior["estimate"]
    if shape:
        pinned, _ = marginal.grid_draws(_DRAWS, seed, pinned=shape)
        scales_free = exact_means(pinned, sample.beta_follows_the_parts)
    method = derived_for(link) or "exact"
    stages = Stages(
        method=method,
        analytic=BackTransformation(method)(fit, link),
        drawn=drawn.mean,
        mcse=drawn.mcse,
        beta_free=exact_means(marginal.held_at(shape, scales, None, 2, seed), integrate_beta=True),
        scales_free=scales_free,
        posterior=posterior["estimate"],
        sd=posterior["se"],
    )
    return cross_check(data.labels, stages, link, data.y)


def check_units(
    sample: PosteriorSample[UnitData],
    labels: pd.Index,
    simulate: Callable[[Draws], Array],
    integrate: Callable[[UnitEstimation, Solution], Array],
) -> CrossCheck:
    """`simulate` gives a census's area means (draws, areas), and `integrate` their expectation."""
    model, seed = sample.model, sample.run.seed
    marginal = gaussian_marginal(model)
    estimation = UnitEstimation.of(model.data, "reml", "reml", False, model.spec.shape_bounds)
    solution = estimation.solve()
    fit = solution.fit
    shape = _estimated_shape(sample, solution.link)
    scales = dict(zip(model.spec.scales, np.sqrt([fit.sigma2_u, fit.sigma2_e]), strict=True))

    def simulated(parameters: Draws) -> dict[str, Array]:
        return summarise(simulate(parameters), 0.95, batch=1)

    held = simulated(marginal.held_at(shape, scales, fit.beta, _DRAWS, seed))
    beta_free = simulated(marginal.held_at(shape, scales, None, _DRAWS, seed))
    posterior = scales_free = simulated(sample.draws)
    if shape:
        pinned, _ = marginal.grid_draws(_DRAWS, seed, pinned=shape)
        scales_free = simulated(pinned)
    stages = Stages(
        method="exact",
        analytic=integrate(estimation, solution),
        drawn=held["estimate"],
        mcse=held["mcse"],
        beta_free=beta_free["estimate"],
        scales_free=scales_free["estimate"],
        posterior=posterior["estimate"],
        sd=posterior["se"],
    )
    return cross_check(labels, stages, solution.link, model.data.y)


def _estimated_shape(sample: PosteriorSample, link: Link) -> Shape:
    return {name: link.fixed[name] for name in sample.model.spec.shape_bounds}
