"""Running the chains for a model."""

import math
from dataclasses import replace

import numpy as np

from bayesfh.engines.convergence import have_mixed
from bayesfh.engines.run import Run
from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.streams import stream

_FEWEST_TO_JUDGE = 1000
_FURTHER_THINNING = (1, 1, 2, 2, 4, 4)


def suits(model: NormalisedModel) -> bool:
    """Other effects and priors are PyMC code, which would have to be compiled."""
    of_scalars = [prior for name, prior in model.priors.items() if name != "beta"]
    needs_pymc = model.normal_prior is None or any(prior.is_user_defined for prior in of_scalars)
    likelihood = model.spec.likelihood
    has_derivatives = isinstance(likelihood, UnitLikelihood) and likelihood.has_derivatives
    return has_derivatives and model.spec.effects.is_normal and not needs_pymc


def hamiltonian_draws(
    model: NormalisedModel, run: Run, progress: bool | None
) -> tuple[Draws, bool]:
    """Return the draws, and whether they have already passed every check of `Convergence`.

    Until the chains agree they go on, to at most 8 times their length, and are thinned.
    """
    # These load numba.
    from bayesfh.engines.hamiltonian.chains import Chains
    from bayesfh.engines.hamiltonian.density import UnitDensity

    density = UnitDensity(model)
    rng = stream(run.seed, "hamiltonian")

    def as_draws(positions: Array, stats: dict[str, Array]) -> Draws:
        positions, stats = _thinned(positions, stats, run.draws)
        draws = density.draws(positions.reshape(run.total_draws, -1))
        flat = {name: rows.ravel() for name, rows in stats.items()}
        return replace(draws, chains=run.chains, stats=flat)

    with progress_bar(run.fast_tuning + run.draws, "Sampling", progress) as bar:
        chains = Chains(density, density.start(run.chains, rng), rng)
        chains.warm_up(run.fast_tuning, run.target_accept, bar.update)
        positions, stats = chains.draw(run.draws, 1, bar.update)
        draws = as_draws(positions, stats)
        for thinning in _FURTHER_THINNING:
            if run.total_draws < _FEWEST_TO_JUDGE:
                break
            if have_mixed(draws):
                return draws, not draws.divergences
            if positions.shape[1] >= 2 * run.draws:
                positions, stats = _thinned(positions, stats, run.draws)

            # Half as many draws again, further apart in each later round.
            count = math.ceil(run.draws / 2)
            bar.total += count
            more, more_stats = chains.draw(count, thinning, bar.update)
            positions = np.concatenate([positions, more], axis=1)
            stats = {name: np.hstack([stats[name], more_stats[name]]) for name in stats}
            draws = as_draws(positions, stats)
    return draws, False


def _thinned(
    positions: Array, stats: dict[str, Array], count: int
) -> tuple[Array, dict[str, Array]]:
    """So many evenly spaced draws. A divergence stays on record if its draw is dropped."""
    kept = np.arange(count) * positions.shape[1] // count
    thinned = {name: rows[:, kept] for name, rows in stats.items()}
    thinned["diverging"] = np.logical_or.reduceat(stats["diverging"], kept, axis=1)
    return positions[:, kept], thinned
