"""Running the chains for a model."""

from dataclasses import replace

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.engines.convergence import Convergence
from bayesfh.engines.run import Run
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.streams import stream

_FEWEST_TO_JUDGE = 1000
_FURTHER_THINNING = (1, 2, 4)


def suits(model: NormalisedModel) -> bool:
    """Other effects and priors are PyMC code, which would have to be compiled."""
    has_own_prior = any(prior.is_own or prior.shrinks for prior in model.priors.values())
    return isinstance(model.data, UnitData) and model.spec.effects.is_normal and not has_own_prior


def hamiltonian_draws(model: NormalisedModel, run: Run, progress: bool | None) -> Draws:
    """Until the chains agree, they run as long again and keep every second draw, up to 3 times."""
    # These load numba.
    from bayesfh.engines.hamiltonian.chains import Chains
    from bayesfh.engines.hamiltonian.density import UnitDensity

    density = UnitDensity(model)
    rng = stream(run.seed, "hamiltonian")

    def as_draws(positions: Array, stats: dict[str, Array]) -> Draws:
        draws = density.draws(positions.reshape(run.total_draws, -1))
        return replace(
            draws, chains=run.chains, stats={name: rows.ravel() for name, rows in stats.items()}
        )

    with progress_bar(run.fast_tuning + run.draws, "Sampling", progress) as bar:
        chains = Chains(density, density.start(run.chains, rng), rng)
        chains.warm_up(run.fast_tuning, run.target_accept, bar.update)
        positions, stats = chains.draw(run.draws, 1, bar.update)
        draws = as_draws(positions, stats)
        for thinning in _FURTHER_THINNING:
            if run.total_draws < _FEWEST_TO_JUDGE or Convergence.of(draws, True, "").has_mixed:
                break
            bar.total += run.draws
            more, more_stats = chains.draw(run.draws, thinning, bar.update)
            positions = np.concatenate([positions, more], axis=1)[:, 1::2]
            stats = {name: _halved(name, stats[name], more_stats[name]) for name in stats}
            draws = as_draws(positions, stats)
    return draws


def _halved(name: str, earlier: Array, later: Array) -> Array:
    """Every second value of a statistic. A divergence stays on record if its draw is dropped."""
    joined = np.concatenate([earlier, later], axis=1)
    return joined[:, ::2] | joined[:, 1::2] if name == "diverging" else joined[:, 1::2]
