"""The area means under normal effects and any sampling law, by quadrature given each draw."""

from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.engines.quadrature.likelihood import conditionals, groups_by_rule
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.replicates import drawn_predictor
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.moments import AveragedMoments
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.streams import normals_by_key, stream
from bayesfh.transforms.expectation import draw_outcomes, gaussian_moments, mass_outside


@dataclass
class IntegratedAreaMeans:
    """An area without a sample has a normal θ given the parameters. The others' is integrated."""

    model: NormalisedModel[AreaData]
    draws: Draws
    seed: int
    progress: bool | None = False
    _sampled_columns: dict[str, Array] = field(default_factory=dict, init=False)

    def _sampled_theta(self) -> Iterator[tuple[slice, Array, Array]]:
        """Blocks of draws, of sampled areas, and their θ. The same pass finds the exact moments."""
        data, law, draws = self.model.data, self.model.spec.law, self.draws
        assert law is not None
        rng = stream(self.seed, "theta")
        columns: dict[str, Array] = defaultdict(lambda: np.empty(len(data.y)))
        for group in groups_by_rule(data, law, draws):
            areas = data.sample[group.areas]
            moments = AveragedMoments(draws.batch)
            with progress_bar(len(draws), "Exact means", self.progress) as bar:
                for block, conditional in conditionals(data, law, draws, group):
                    moments.add(*conditional.outcome, conditional.outside)
                    if draws.effects:
                        theta = drawn_predictor(self.model.spec, draws.take(block)).theta
                        yield block, areas, theta[:, group.areas]
                    else:
                        yield block, areas, conditional.draw(rng)
                    bar.update(len(conditional.log_density))
            for name, values in moments.columns().items():
                columns[name][group.areas] = values
        self._sampled_columns = dict(columns)

    def _without_sample(self) -> Iterator[tuple[Array, Array, Array]]:
        """Blocks of those areas, with θ's mean (draws, areas) and sd (draws, 1)."""
        data, draws = self.model.data, self.draws
        (effect_sd,) = draws.working_parameters.values()
        others = np.flatnonzero(~data.in_sample)
        for block in blocks(len(others), len(draws)):
            areas = others[block]
            yield areas, draws.to_working(draws.beta @ data.x[areas].T), effect_sd[:, None]

    def _normals(self, areas: Array) -> Array:
        return normals_by_key(self.seed, "theta", self.model.data.keys[areas], len(self.draws))

    def theta(self, areas: Array) -> Array:
        data = self.model.data
        theta = np.empty((len(self.draws), len(data.x)))
        for block, sampled, values in self._sampled_theta():
            theta[block, sampled] = values
        for others, mean, sd in self._without_sample():
            theta[:, others] = mean + sd * self._normals(others)
        return theta[:, areas]

    def outcome_draws(self) -> Array:
        data, shape = self.model.data, self.draws.shape
        values = np.empty((len(data.x), len(self.draws))).T  # each area's draws lie together
        for block, sampled, theta in self._sampled_theta():
            values[block, sampled] = data.link.inverse(theta, as_columns(shape, block))
        for areas, mean, sd in self._without_sample():
            normals = self._normals(areas)
            values[:, areas] = draw_outcomes(data.link, mean, sd, normals, as_columns(shape))
        return values

    def columns(self) -> dict[str, Array]:
        data = self.model.data
        shape = as_columns(self.draws.shape)
        if not self._sampled_columns:
            deque(self._sampled_theta(), maxlen=0)
        columns = {name: data.spread_out(values) for name, values in self._sampled_columns.items()}
        for areas, centre, sd in self._without_sample():
            mean, variance = gaussian_moments(data.link, centre, sd, shape, tol=1e-5)
            moments = AveragedMoments(self.draws.batch)
            moments.add(mean, variance, mass_outside(data.link, centre, sd, shape))
            for name, values in moments.columns().items():
                columns[name][areas] = values
        return columns
