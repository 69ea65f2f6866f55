"""The marginal posterior of the shape and the scales, and draws of everything from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from bayesfh.data.prepared import ModelData
from bayesfh.engines.grid import Grid, fit_grid
from bayesfh.model.coefficient_priors import NormalPrior
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.streams import stream


class Marginal[D: ModelData](ABC):
    """A Gaussian model with its effects, and β under a flat or normal prior, integrated out."""

    def __init__(self, model: NormalisedModel[D]) -> None:
        self.model = model
        self.data = model.data
        (self.effect_scale,) = model.spec.effects.scales

    @property
    def beta_prior(self) -> NormalPrior:
        """Other priors can only have the effects drawn, given β."""
        assert self.model.normal_prior is not None
        return self.model.normal_prior

    @abstractmethod
    def _scale_limits(self) -> list[tuple[float, float]]:
        """The limits of the grid's axes for the scales."""

    @abstractmethod
    def _scales_from(self, points: list[Array]) -> dict[str, Array]:
        """From points on those axes to the scales."""

    @abstractmethod
    def _log_marginal(self, shape: Shape, count: int, axes: list[Array]) -> Array:
        """The log density for `count` shapes by the scales' axes, without the shape's prior."""

    @abstractmethod
    def _conditionals(
        self, shape: Shape, scales: dict[str, Array], rng: np.random.Generator, beta: Array | None
    ) -> tuple[Array, dict[str, Array]]:
        """Draw β unless it is given, and any effects, from their exact conditionals."""

    def _log_limits(self, name: str, smallest: float) -> tuple[float, float]:
        """Finite limits for the logarithm of a scale."""
        prior = self.model.priors[name]
        low = max(prior.low, min(smallest, 1e-6 * prior.high))
        return np.log(low), np.log(min(prior.high, 1e9))

    def grid(self, pinned: Shape | None = None, advance: Callable[[], Any] = int) -> Grid:
        """The posterior on a grid. Its axes are the shape, unless pinned, then the scales."""
        priors = self.model.priors
        free = [] if pinned else list(self.model.spec.shape_bounds)

        def log_density(axes: list[Array]) -> Array:
            advance()
            shapes = np.array(list(product(*axes[: len(free)])))
            shape = dict(zip(free, shapes.T, strict=True))
            shape |= {name: np.full(1, value) for name, value in (pinned or {}).items()}
            values = self._log_marginal(shape, len(shapes), axes[len(free) :])
            values = values.reshape(len(shapes), -1)
            for name in free:
                values = values + priors[name].log_density(shape[name])[:, None]
            return values.reshape([len(axis) for axis in axes])

        shape_limits = [(priors[name].low, priors[name].high) for name in free]
        return fit_grid(log_density, shape_limits + self._scale_limits())

    def grid_draws(
        self, draws: int, seed: int, progress: bool | None = False, pinned: Shape | None = None
    ) -> tuple[Draws, float]:
        """Return independent draws, and the grid's roughness."""
        with progress_bar(None, "Refining the grid", progress) as bar:
            grid = self.grid(pinned, bar.update)
        rng = stream(seed, "grid")
        points = grid.draw(rng, draws).points
        if pinned:
            shape = {name: np.full(draws, value) for name, value in pinned.items()}
        else:
            shape = dict(zip(self.model.spec.shape_bounds, points, strict=False))
        scales = self._scales_from(points[-len(self.model.spec.scales) :])
        return self.complete(shape, scales, rng), grid.roughness

    def complete(
        self,
        shape: dict[str, Array],
        scales: dict[str, Array],
        rng: np.random.Generator,
        beta: Array | None = None,
    ) -> Draws:
        """From draws of the shape and the scales, and perhaps of β, to draws of everything."""
        beta, effects = self._conditionals(shape, scales, rng, beta)
        return self.model.draws(beta, shape, chains=1, scales=scales, effects=effects)

    def held_at(
        self, shape: Shape, scales: Mapping[str, float], beta: Array | None, draws: int, seed: int
    ) -> Draws:
        """Draws with the shape, the scales and any β held at given values of the working scale."""
        shapes = {name: np.full(draws, value) for name, value in shape.items()}
        centre, spread = self.model.normaliser.line(shapes, draws)
        if beta is not None:
            beta = self.data.design.with_constant(beta, -centre[:, None]) / spread[:, None]
        normalised = {name: value / spread for name, value in scales.items()}
        return self.complete(shapes, normalised, stream(seed, "held"), beta)


def draw_normal(mean: Array, precision: Array, rng: np.random.Generator) -> Array:
    """One draw from each of a stack of multivariate normals, of shapes (n, p) and (n, p, p)."""
    upper_root = np.linalg.cholesky(precision).swapaxes(-1, -2)
    return mean + solve_stack(upper_root, rng.standard_normal(mean.shape))


def solve_stack(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]
