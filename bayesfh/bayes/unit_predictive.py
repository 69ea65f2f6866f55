"""From draws of the nested-error parameters to populations and pointwise quantities."""

import numpy as np

from bayesfh.bayes.draws import Draws
from bayesfh.bayes.unit_problem import UnitProblem
from bayesfh.population.generator import Generator
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.streams import stream


def generator(problem: UnitProblem, draws: Draws) -> Generator:
    """One population for each draw."""
    assert draws.latent is not None
    return Generator(
        link=problem.link,
        shape=draws.shape,
        origin=draws.centre,
        beta=draws.beta * draws.spread[:, None],
        sigma_u=draws.working_scale("sigma_u"),
        sigma_e=draws.working_scale("sigma_e"),
        keys=problem.data.keys,
        effect_mean=draws.latent * draws.spread[:, None],
        effect_sd=None,
        observed=problem.data.y[None],
    )


def log_likelihood(problem: UnitProblem, draws: Draws) -> Array:
    """log p(y_ij | the area's other units, parameters) on the outcome's scale.

    Integrating the area's effect out keeps the importance weights of LOO tame in small areas.
    """
    groups, values = problem.groups, np.empty((len(draws), len(problem.x)))
    sizes = groups.sizes[groups.codes]
    for block in blocks(*values.shape):
        z, slopes = problem.outcomes_under(draws.take(block))
        u, e = (draws.scales[name][block, None] ** 2 for name in problem.scales)
        residual = z - draws.beta[block] @ problem.x.T
        pull = u / (e + (sizes - 1) * u)
        surprise = residual - pull * (groups.means(residual)[:, groups.codes] * sizes - residual)
        values[block] = slopes - (surprise**2 / (e + e * pull) + np.log(2 * np.pi * (e + e * pull))) / 2
    return values


def replicates(problem: UnitProblem, draws: Draws, seed: int) -> Array:
    """Posterior predictive outcomes of the sampled units."""
    source, rng = generator(problem, draws), stream(seed, "replicates")
    values = np.empty((len(draws), len(problem.x)))
    for block in blocks(*values.shape):
        w = (
            source.origin[block, None]
            + source.beta[block] @ problem.x.T
            + source.effect_mean[block][:, problem.groups.codes]
        )
        w += source.sigma_e[block, None] * rng.standard_normal(w.shape)
        values[block] = problem.link.inverse(w, as_columns(draws.shape, block))
    return values
