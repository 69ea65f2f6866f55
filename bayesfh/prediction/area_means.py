"""The posterior of the area means κ(θ) under any parts, from the draws of the effects."""

from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.engines.sample import PosteriorSample
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.prediction.effects import effects_of
from bayesfh.prediction.integrated_area_means import IntegratedAreaMeans
from bayesfh.prediction.normal_area_means import NormalAreaMeans
from bayesfh.runtime.arrays import Array, as_columns, blocks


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
    """θ_i = x_i'β + u_i, draw by draw. It works on a few draws at a time, to spare memory."""

    model: NormalisedModel[AreaData]
    draws: Draws
    seed: int
    _censored: list[Array] = field(default_factory=list, init=False)

    def _all_theta(self) -> Array:
        data, draws = self.model.data, self.draws
        values = effects_of(self.model.spec, draws, data.labels, data.keys, self.seed, "theta")
        for block in blocks(*values.shape):
            some = draws.take(block)
            values[block] = some.to_working(some.beta @ data.x.T + values[block])
        return values

    def theta(self, areas: Array) -> Array:
        return self._all_theta()[:, areas]

    def outcome_draws(self) -> Array:
        link, values = self.model.data.link, self._all_theta()
        outside = np.zeros(values.shape[1])
        for block in blocks(*values.shape):
            shape = as_columns(self.draws.shape, block)
            low, high = link.range(shape)
            outside += ((values[block] < low) | (values[block] > high)).sum(axis=0)
            values[block] = link.inverse(values[block], shape)
        self._censored[:] = [outside / len(values)]
        return values

    def columns(self) -> dict[str, Array]:
        if not self._censored:
            self.outcome_draws()
        return {"censored": self._censored[0]}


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
