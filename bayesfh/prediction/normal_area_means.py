"""The fast path for normal area effects: exact moments of κ(θ) given each parameter draw."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.engines.gaussian.area import AreaMarginal
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.prediction.area_integrals import integrate_normal_effect, normal_update
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.moments import RunningMean
from bayesfh.runtime.progress import tracked
from bayesfh.runtime.streams import normals_by_key
from bayesfh.transforms.expectation import draw_outcomes, gaussian_moments, mass_outside

MOST_EXACT_VALUES = 20_000_000


@dataclass(frozen=True)
class NormalAreaMeans:
    """With `integrate_beta`, which needs a Gaussian model and a flat prior, β is integrated too."""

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
        """θ as mean + sd × standard normals. Where the effect was drawn, its sd is 0."""
        data, draws = self.model.data, self.draws
        mean, sd = self.conditional(draws, areas)
        if draws.effects:
            sampled = data.in_sample[areas]
            places = data.spread_out(np.arange(len(data.sample)))[areas[sampled]].astype(int)
            drawn = draws.beta @ data.x_observed[places].T + draws.total_effects[:, places]
            mean[:, sampled] = draws.to_working(drawn)
            sd[:, sampled] = 0
        return mean, sd, normals_by_key(self.seed, "theta", data.keys[areas], len(draws))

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
        """The estimate averages E[κ(θ) | parameters, data] over the draws.

        Its variance is the mean conditional variance plus the variance of those means.
        """
        data = self.model.data
        areas = len(data.x)
        draws = self.draws.thinned(max(500, MOST_EXACT_VALUES // areas))
        means = RunningMean(draws.batch)
        variance = np.zeros(areas)
        censored = np.zeros(areas)
        values_per_area = data.design.size if self.model.spec.is_gaussian else 32
        steps = blocks(len(draws), areas * values_per_area, 1 << 18)
        for block in tracked(steps, "Exact means", self.progress):
            own_mean, own_variance, outside = self._moments_given(draws.take(block))
            means.add(own_mean)
            variance += own_variance.sum(axis=0) / len(draws)
            censored += outside.sum(axis=0) / len(draws)
        return {
            "estimate": means.mean,
            "se": np.sqrt(variance + means.variance),
            "mcse": means.mcse,
            "censored": censored,
        }

    def _moments_given(self, draws: Draws) -> Array:
        """κ(θ)'s mean and variance, and θ's mass outside κ's range, as (3, draws, areas)."""
        data = self.model.data
        shape = as_columns(draws.shape)
        centre, sd = self.conditional(draws, np.arange(len(data.x)), self.integrate_beta)
        mean, variance = gaussian_moments(data.link, centre, sd, shape, tol=1e-5)
        found = np.array([mean, variance, mass_outside(data.link, centre, sd, shape)])
        if not self.model.spec.is_gaussian:  # then θ is normal only in areas without a sample
            exact = integrate_normal_effect(self.model.spec, draws, self.model.spec.likelihood)
            found[:, :, data.sample] = exact.mean, exact.variance, exact.outside
        return found
