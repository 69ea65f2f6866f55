"""The fast path for normal effects and errors: exact moments of κ(θ) given each parameter draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.engines.gaussian.area import AreaMarginal
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.prediction.area_integrals import normal_update
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.moments import AveragedMoments
from bayesfh.runtime.progress import tracked
from bayesfh.runtime.streams import normals_by_key
from bayesfh.transforms.expectation import draw_outcomes, gaussian_moments, mass_outside

MOST_EXACT_VALUES = 20_000_000


@dataclass(frozen=True)
class NormalAreaMeans:
    """With `integrate_beta`, which needs its flat prior, β is integrated out too."""

    model: NormalisedModel[AreaData]
    draws: Draws
    seed: int
    integrate_beta: bool = False
    progress: bool | None = False

    @cached_property
    def _marginal(self) -> AreaMarginal:
        return AreaMarginal(self.model)

    def conditional(
        self, draws: Draws, areas: Array, integrate_beta: bool = False
    ) -> tuple[Array, Array]:
        """The mean and sd of θ given each draw, by the delta method, as (draws, areas)."""
        data = self.model.data
        x = data.x[areas]
        (effect_sd,) = draws.scales.values()
        beta = draws.beta
        synthetic_variance = np.zeros(1)
        if integrate_beta:
            beta, precision = self._marginal.beta_given(as_columns(draws.shape), effect_sd)
            leverage = ((np.linalg.inv(precision) @ x.T) * x.T).sum(axis=1)
            synthetic_variance = leverage * draws.spread[:, None] ** 2
        synthetic = draws.to_working(beta @ x.T)
        return normal_update(data, draws, areas, synthetic, synthetic_variance)

    def _theta(self, areas: Array) -> tuple[Array, Array, Array]:
        """θ as mean + sd × standard normals."""
        mean, sd = self.conditional(self.draws, areas)
        keys = self.model.data.keys[areas]
        return mean, sd, normals_by_key(self.seed, "theta", keys, len(self.draws))

    def theta(self, areas: Array) -> Array:
        mean, sd, normals = self._theta(areas)
        return mean + sd * normals

    def outcome_draws(self) -> Array:
        link = self.model.data.link
        shape = as_columns(self.draws.shape)
        areas = np.arange(len(self.model.data.x))
        values = np.empty((len(areas), len(self.draws))).T  # each area's draws lie together
        steps = blocks(len(areas), len(self.draws), 1 << 17)
        for block in tracked(steps, "Joint draws", self.progress):
            values[:, block] = draw_outcomes(link, *self._theta(areas[block]), shape)
        return values

    def columns(self) -> dict[str, Array]:
        """The estimate averages E[κ(θ) | parameters, data] over the draws."""
        data = self.model.data
        areas = np.arange(len(data.x))
        draws = self.draws.thinned(max(500, MOST_EXACT_VALUES // len(areas)))
        moments = AveragedMoments(draws.batch)
        steps = blocks(len(draws), len(areas) * data.design.size, 1 << 18)
        for block in tracked(steps, "Exact means", self.progress):
            some = draws.take(block)
            shape = as_columns(some.shape)
            centre, sd = self.conditional(some, areas, self.integrate_beta)
            mean, variance = gaussian_moments(data.link, centre, sd, shape, tol=1e-5)
            moments.add(mean, variance, mass_outside(data.link, centre, sd, shape))
        return moments.columns()
