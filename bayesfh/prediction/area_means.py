"""The posterior of the area means κ(θ) under any parts, from the draws of the effects."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.engines.sample import PosteriorSample
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.prediction.effects import effects_of
from bayesfh.prediction.integrated_area_means import IntegratedAreaMeans
from bayesfh.prediction.normal_area_means import NormalAreaMeans
from bayesfh.runtime.arrays import Array, as_columns


class AreaMeans(Protocol):
    """The area means' posterior. Areas are in the user's order, and θ is on the working scale."""

    def theta(self, areas: Array) -> Array:
        """Joint draws for the areas at these positions, as (draws, areas)."""

    def outcome_draws(self) -> Array:
        """κ of those draws for every area."""

    def columns(self) -> dict[str, Array]:
        """The share "censored" by area, and any columns that are known better than from draws."""


@dataclass(frozen=True)
class DrawnAreaMeans:
    """θ_i = x_i'β + u_i, draw by draw."""

    model: NormalisedModel[AreaData]
    draws: Draws
    seed: int

    @cached_property
    def _theta(self) -> Array:
        data = self.model.data
        effects = effects_of(
            self.model.spec, self.draws, data.labels, data.keys, self.seed, "theta"
        )
        return self.draws.to_working(self.draws.beta @ data.x.T + effects)

    def theta(self, areas: Array) -> Array:
        return self._theta[:, areas]

    def outcome_draws(self) -> Array:
        return self.model.data.link.inverse(self._theta, as_columns(self.draws.shape))

    def columns(self) -> dict[str, Array]:
        low, high = self.model.data.link.range(as_columns(self.draws.shape))
        return {"censored": np.mean((self._theta < low) | (self._theta > high), axis=0)}


def area_means(
    sample: PosteriorSample[AreaData], seed: int, progress: bool | None = False
) -> AreaMeans:
    """The fast path where the model allows it, and the general one otherwise."""
    model, draws = sample.model, sample.draws
    if not (model.spec.effects_integrate_out and sample.effects_follow_the_parts):
        return DrawnAreaMeans(model, draws, seed)
    if model.spec.is_gaussian:
        return NormalAreaMeans(model, draws, seed, sample.beta_follows_the_parts, progress)
    return IntegratedAreaMeans(model, draws, seed, progress)
