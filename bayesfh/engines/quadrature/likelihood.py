"""The likelihood of the parameters, with each area's effect integrated out."""

from collections.abc import Iterator

import numpy as np

from bayesfh.analytic.conditional import NODES, Conditional, Integrand
from bayesfh.data.areas import AreaData
from bayesfh.model.draws import Draws
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.survey.laws.base import SamplingLaw


def conditional_given(data: AreaData, law: SamplingLaw, draws: Draws) -> Conditional:
    """The sampled areas' θ under each draw of the parameters, as (draws, areas)."""
    (effect_sd,) = draws.working_parameters.values()
    synthetic = draws.to_working(draws.beta @ data.x_observed.T)
    shape = as_columns(draws.shape)
    return Conditional(Integrand(law, data.link, shape, synthetic, effect_sd[:, None]))


def conditionals(
    data: AreaData, law: SamplingLaw, draws: Draws
) -> Iterator[tuple[slice, Conditional]]:
    """The same for a few draws at a time, so that the nodes stay in the processor's cache."""
    for block in blocks(len(draws), NODES * len(data.y)):
        yield block, conditional_given(data, law, draws.take(block))


def log_likelihood(data: AreaData, law: SamplingLaw, draws: Draws) -> Array:
    """Of shape (draws,)."""
    found = np.empty(len(draws))
    for block, conditional in conditionals(data, law, draws):
        found[block] = conditional.log_density.sum(axis=1)
    return np.where(np.isnan(found), -np.inf, found)
