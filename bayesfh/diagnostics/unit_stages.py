"""The stages of the cross-check at unit level, from the REML fit to the posterior."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayesfh.analytic.unit.estimation import Solution, UnitEstimation
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.cross_check import CrossCheck, Stages, cross_check
from bayesfh.engines.gaussian import gaussian_marginal
from bayesfh.engines.sample import PosteriorSample
from bayesfh.estimates.summaries import summarise
from bayesfh.model.draws import Draws
from bayesfh.runtime.arrays import Array

_DRAWS = 4000


def check_units(
    sample: PosteriorSample[UnitData],
    labels: pd.Index,
    simulate: Callable[[Draws], Array],
    integrate: Callable[[UnitEstimation, Solution], tuple[Array, Array]],
) -> CrossCheck:
    """`simulate` gives a census's area means (draws, areas), and `integrate` their moments."""
    model, seed = sample.model.with_flat_beta(), sample.run.seed
    marginal = gaussian_marginal(model)
    estimation = UnitEstimation.of(model.data, "reml", "reml", False, model.spec.shape_bounds)
    solution = estimation.solve()
    fit = solution.fit
    shape = {name: solution.link.fixed[name] for name in model.spec.shape_bounds}
    scales = dict(zip(model.spec.scales, np.sqrt([fit.sigma2_u, fit.sigma2_e]), strict=True))

    def simulated(parameters: Draws) -> dict[str, Array]:
        return summarise(simulate(parameters), 0.95, batch=1)

    held = simulated(marginal.held_at(shape, scales, fit.beta, _DRAWS, seed))
    beta_free = simulated(marginal.held_at(shape, scales, None, _DRAWS, seed))
    posterior = scales_free = simulated(sample.draws)
    if shape:
        pinned, _ = marginal.grid_draws(_DRAWS, seed, pinned=shape)
        scales_free = simulated(pinned)
    analytic, variance = integrate(estimation, solution)
    stages = Stages(
        method="exact",
        analytic=analytic,
        exact_mcse=np.sqrt(variance / _DRAWS),
        drawn=held["estimate"],
        mcse=held["mcse"],
        beta_free=beta_free["estimate"],
        scales_free=scales_free["estimate"],
        posterior=posterior["estimate"],
        sd=posterior["se"],
    )
    return cross_check(labels, stages, sample)
