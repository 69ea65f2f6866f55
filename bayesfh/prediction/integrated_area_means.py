"""The area means under normal effects and any sampling law, by quadrature given each draw."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfh.analytic.conditional import NODES
from bayesfh.data.areas import AreaData
from bayesfh.engines.quadrature.likelihood import conditional_given
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.moments import AveragedMoments
from bayesfh.runtime.progress import tracked
from bayesfh.runtime.streams import normals_by_key, stream
from bayesfh.transforms.expectation import draw_outcomes, gaussian_moments, mass_outside


class _Sampled(NamedTuple):
    """For the sampled areas: θ as (draws, areas), and the columns of their estimates."""

    theta: Array
    columns: dict[str, Array]


@dataclass(frozen=True)
class IntegratedAreaMeans:
    """An area without a sample has a normal θ given the parameters. The others' is integrated."""

    model: NormalisedModel[AreaData]
    draws: Draws
    seed: int
    progress: bool | None = False

    @cached_property
    def _sampled(self) -> _Sampled:
        """One pass gives the exact moments and, unless NUTS drew the effects, draws of θ."""
        data, draws, law = self.model.data, self.draws, self.model.spec.law
        assert law is not None
        theta = draws.beta @ data.x_observed.T
        if draws.effects:
            theta = draws.to_working(theta + draws.total_effects)
        rng = stream(self.seed, "theta")
        moments = AveragedMoments(draws.batch)
        for block in tracked(blocks(len(draws), NODES * len(data.y)), "Exact means", self.progress):
            conditional = conditional_given(data, law, draws.take(block))
            moments.add(*conditional.outcome, conditional.outside)
            if not draws.effects:
                theta[block] = conditional.draw(rng)
        return _Sampled(theta, moments.columns())

    def _without_sample(self, areas: Array) -> tuple[Array, Array]:
        """θ's mean (draws, areas) and sd (draws, 1)."""
        (effect_sd,) = self.draws.working_parameters.values()
        synthetic = self.draws.to_working(self.draws.beta @ self.model.data.x[areas].T)
        return synthetic, effect_sd[:, None]

    def _normals(self, areas: Array) -> Array:
        return normals_by_key(self.seed, "theta", self.model.data.keys[areas], len(self.draws))

    def theta(self, areas: Array) -> Array:
        data = self.model.data
        theta = np.empty((len(self.draws), len(data.x)))
        theta[:, data.sample] = self._sampled.theta
        others = np.flatnonzero(~data.in_sample)
        mean, sd = self._without_sample(others)
        theta[:, others] = mean + sd * self._normals(others)
        return theta[:, areas]

    def outcome_draws(self) -> Array:
        data = self.model.data
        shape = as_columns(self.draws.shape)
        values = np.empty((len(data.x), len(self.draws))).T  # each area's draws lie together
        for block in blocks(len(data.sample), len(self.draws)):
            values[:, data.sample[block]] = data.link.inverse(self._sampled.theta[:, block], shape)
        for areas in self._blocks_without_sample():
            mean, sd = self._without_sample(areas)
            values[:, areas] = draw_outcomes(data.link, mean, sd, self._normals(areas), shape)
        return values

    def _blocks_without_sample(self) -> list[Array]:
        others = np.flatnonzero(~self.model.data.in_sample)
        return [others[block] for block in blocks(len(others), len(self.draws))]

    def columns(self) -> dict[str, Array]:
        data = self.model.data
        shape = as_columns(self.draws.shape)
        columns = {name: data.spread_out(found) for name, found in self._sampled.columns.items()}
        for areas in self._blocks_without_sample():
            centre, sd = self._without_sample(areas)
            mean, variance = gaussian_moments(data.link, centre, sd, shape, tol=1e-5)
            moments = AveragedMoments(self.draws.batch)
            moments.add(mean, variance, mass_outside(data.link, centre, sd, shape))
            for name, found in moments.columns().items():
                columns[name][areas] = found
        return columns
