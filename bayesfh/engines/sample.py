"""Running an engine on a model, and the record of what it drew."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfh.choices import Engine, PriorPreset
from bayesfh.data.prepared import ModelData
from bayesfh.data.units import UnitData
from bayesfh.engines.convergence import Convergence
from bayesfh.engines.gaussian import gaussian_marginal
from bayesfh.engines.hamiltonian import draws as hamiltonian
from bayesfh.engines.quadrature.draws import quadrature_draws
from bayesfh.engines.run import Extension, Run
from bayesfh.errors import BayesFHError
from bayesfh.model.draws import Draws
from bayesfh.model.finite_moments import moment_limits
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.prior_choice import PriorChoice
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.limits import check_stored_draws

_MOST_ROUGHNESS = 2.0
_LEAST_EFFECTIVE_SHARE = 0.7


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
            text=model.describe_priors(),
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

    @cached_property
    def convergence(self) -> Convergence:
        # Where estimates are averages of the effects' draws, those must have converged too.
        spec = self.model.spec
        is_exact = spec.effects.is_normal and self.effects_follow_the_parts
        is_exact &= spec.is_gaussian or not isinstance(spec.data, UnitData)
        other_engine = ""
        is_normal = self.has_its_priors and self.model.normal_prior is not None
        beta_integrates_out = self.priors.flat_beta or is_normal
        if self.extension is None and spec.effects_integrate_out and beta_integrates_out:
            other_engine = "grid"
        elif self.extension is None and self.has_its_priors and hamiltonian.suits(self.model):
            other_engine = "fast" if self.run.engine == "nuts" else "nuts"
        return Convergence.of(self.draws, not is_exact, other_engine)


def chosen_engine(model: NormalisedModel, asked: Engine) -> Engine:
    """For "fast", the quickest engine that has this model's posterior."""
    if asked != "fast":
        return asked
    if model.spec.effects_integrate_out and model.normal_prior is not None:
        return "grid"
    return "fast" if hamiltonian.suits(model) else "nuts"


def draw_posterior[D: ModelData](
    model: NormalisedModel[D],
    priors: PriorChoice,
    run: Run,
    progress: bool | None,
    user_model: Any = None,
) -> tuple[PosteriorSample[D], list[str]]:
    """Return the sample, and why its draws are in doubt. `user_model` is a `UserModel` or None."""
    data = model.data
    of_terms = sum(term.size for term in model.spec.terms.parts)
    check_stored_draws(run.total_draws, len(data.labels) + data.design.size + of_terms)
    extension = None
    doubts: list[str] = []
    have_passed = False
    if run.engine == "grid":
        draws, doubts = grid_draws(model, run.total_draws, run.seed, progress)
        draws = replace(draws, chains=run.chains)
    elif run.engine == "fast":
        draws, have_passed = hamiltonian.hamiltonian_draws(model, run, progress)
    else:
        from bayesfh.engines.nuts import sampler

        draws, extension = sampler.sample(model, run, progress, user_model)
    draws = replace(draws, log_prior=model.log_priors(draws) | draws.log_prior)
    sample = PosteriorSample(model, draws, run, PriorRecord.of(model, priors), extension)
    if not (draws.are_independent or have_passed):
        doubts += sample.convergence.problems()
    return sample, doubts


def grid_draws(
    model: NormalisedModel,
    count: int,
    seed: int,
    progress: bool | None = False,
    pinned: Shape | None = None,
) -> tuple[Draws, list[str]]:
    """Independent draws, with the shape held if it is `pinned`; and what is wrong with them."""
    if not model.spec.effects_integrate_out:
        raise BayesFHError(
            f"The grid engine integrates the area effects out, which {model.spec.hard_part} does "
            'not allow. Use engine="fast" or engine="nuts".'
        )
    if model.normal_prior is None:
        raise BayesFHError(
            "The grid engine integrates β out, which needs a normal or flat prior for each "
            'coefficient. Use engine="nuts".'
        )
    if model.spec.is_gaussian:
        draws, roughness = gaussian_marginal(model).grid_draws(count, seed, progress, pinned)
        is_doubtful = roughness > _MOST_ROUGHNESS
        doubt = (
            'The posterior is too narrow a ridge for the grid to resolve. Use engine="nuts", or '
            "fix a parameter."
        )
    else:
        draws, share = quadrature_draws(model, count, seed, progress, pinned)
        is_doubtful = share < _LEAST_EFFECTIVE_SHARE
        doubt = (
            f"The grid approximates this posterior poorly, so its {count:,} draws are worth only "
            f'about {share * count:,.0f}, and mcse is too small. Use engine="nuts".'
        )
    return draws, [doubt] if is_doubtful else []
