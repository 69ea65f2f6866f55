"""Running an engine on a model, and the record of what it drew."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfh.choices import Engine, PriorPreset
from bayesfh.data.prepared import ModelData
from bayesfh.engines.convergence import Convergence, piled_on_bounds
from bayesfh.engines.gaussian import gaussian_marginal
from bayesfh.engines.run import Extension, Run
from bayesfh.errors import BayesFHError
from bayesfh.model.draws import Draws
from bayesfh.model.finite_moments import moment_limits
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.prior_choice import PriorChoice
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_stored_draws

_MOST_ROUGHNESS = 2.0


@dataclass(frozen=True)
class PriorRecord:
    """What a fit keeps of its priors. A user's own are code, so a file holds only this.

    Attributes
    ----------
    moments : the order below which moments are finite, for the sampled areas and for the others.
    """

    preset: PriorPreset | None
    text: dict[str, str]
    flat_beta: bool
    moments: tuple[float, float]

    @classmethod
    def of(cls, model: NormalisedModel, given: PriorChoice) -> "PriorRecord":
        return cls(
            preset=given if isinstance(given, str) else None,
            text={name: prior.describe() for name, prior in model.priors.items()},
            flat_beta=model.has_flat_beta,
            moments=moment_limits(model),
        )


@dataclass(frozen=True)
class PosteriorSample[D: ModelData]:
    """A model, draws from its posterior, and how they were made.

    `has_its_priors` is False for a loaded fit whose priors were the user's own; `model` then has
    the default ones in their place.
    """

    model: NormalisedModel[D]
    draws: Draws
    run: Run
    priors: PriorRecord
    extension: Extension | None = None
    has_its_priors: bool = True

    @property
    def can_be_refitted(self) -> bool:
        return self.has_its_priors and self.extension is None

    @property
    def effects_follow_the_parts(self) -> bool:
        """Whether the parts alone say how the effects depend on the parameters and the data.

        An extension can add evidence on the effects wherever PyMC samples them.
        """
        return self.extension is None or not self.extension.sees_effects

    @property
    def beta_follows_the_parts(self) -> bool:
        """Whether β is normal given the other parameters, so that it can be integrated out."""
        return self.model.spec.is_gaussian and self.priors.flat_beta and self.extension is None

    def moment_limits(self, in_sample: Array) -> Array:
        return np.where(in_sample, *self.priors.moments)

    def convergence(self) -> Convergence:
        # Where estimates are averages of the effects' draws, those must have converged too.
        is_exact = self.model.spec.effects.is_normal and self.effects_follow_the_parts
        can_use_grid = self.beta_follows_the_parts
        return Convergence.of(self.draws, with_effects=not is_exact, can_use_grid=can_use_grid)


def quickest_engine(model: NormalisedModel) -> Engine:
    return "grid" if model.spec.is_gaussian and model.has_flat_beta else "nuts"


def draw_posterior[D: ModelData](
    model: NormalisedModel[D], priors: PriorChoice, run: Run, progress: bool | None, own: Any = None
) -> tuple[PosteriorSample[D], list[str]]:
    """Return the sample, and what is wrong with it. `own` is a user's `OwnModel`, if any."""
    data = model.data
    check_stored_draws(run.total_draws, len(data.labels) + data.design.size)
    extension = None
    doubts = []
    if run.engine == "grid":
        draws, roughness = _on_grid(model, run, progress)
        if roughness > _MOST_ROUGHNESS:
            doubts.append(
                'The posterior is too narrow a ridge for the grid to resolve. Use engine="nuts", '
                "or fix a parameter."
            )
    else:
        from bayesfh.engines.nuts import sampler

        draws, extension = sampler.sample(model, run, progress, own)
    draws = replace(draws, log_prior=model.log_priors(draws) | draws.log_prior)
    sample = PosteriorSample(model, draws, run, PriorRecord.of(model, priors), extension)
    if not draws.are_independent:
        doubts += sample.convergence().problems()
    return sample, doubts + piled_on_bounds(draws, model.priors)


def _on_grid(model: NormalisedModel, run: Run, progress: bool | None) -> tuple[Draws, float]:
    if not model.spec.is_gaussian:
        raise BayesFHError(
            "The grid engine integrates the area effects out, which "
            f'{model.spec.not_gaussian_because} does not allow. Use engine="nuts".'
        )
    if not model.has_flat_beta:
        raise BayesFHError(
            'The grid engine integrates β out, which needs its flat prior. Use engine="nuts".'
        )
    draws, roughness = gaussian_marginal(model).grid_draws(run.total_draws, run.seed, progress)
    return replace(draws, chains=run.chains), roughness
