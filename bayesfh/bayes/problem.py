"""What the area-level and unit-level posteriors have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from dataclasses import replace
from itertools import product
from typing import Any, ClassVar

import numpy as np

from bayesfh.bayes import priors as prior_rules
from bayesfh.bayes.draws import Draws
from bayesfh.bayes.grid import Grid, fit_grid
from bayesfh.data.areas import AreaData
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array, Shape, as_columns
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.streams import stream
from bayesfh.transforms.normalised import normalise


class Problem(ABC):
    """Data on the normalised scale, with priors. The scale's unit makes the priors' s equal to 1."""

    scales: ClassVar[tuple[str, ...]]

    def __init__(self, data: AreaData | UnitData, x: Array, slope_points: Array, priors: Any, notes: list[str]) -> None:
        self.link, self.design, self.x = data.link, data.design, x
        self.bounds = data.transformation.posterior_bounds
        normaliser, self.reference = normalise(
            self.link, data.y, slope_points, self.bounds, self.design.constant is not None
        )
        z, slopes, _ = normaliser.evaluate(self.reference)
        residual = z - x @ (z @ x) / len(z)
        size = np.sqrt(max(1, np.mean(residual**2)) + self._extra_variance(slopes))
        self.normaliser = replace(normaliser, size=normaliser.size * size)
        self.reference_spread = float(self.normaliser.evaluate(self.reference)[2])
        factor = self.reference_spread * float(self.link.textbook(self.reference)[0])
        self.priors = prior_rules.resolve(priors, self.scales, self.bounds, factor, notes)
        if priors == "flat" and self.area_freedom <= 2:
            raise BayesFHError(
                "With flat priors the posterior is improper unless there are three more areas than coefficients "
                "that vary only between areas. Use the default priors."
            )

    def _extra_variance(self, slopes: Array) -> float:
        return 0.0

    @property
    @abstractmethod
    def area_freedom(self) -> int:
        """The degrees of freedom that inform σ_u."""

    @abstractmethod
    def _scale_limits(self) -> list[tuple[float, float]]:
        """The limits of the grid's axes for the scales."""

    @abstractmethod
    def _scales_from(self, points: list[Array]) -> dict[str, Array]:
        """From points on those axes to the scales."""

    @abstractmethod
    def _log_marginal(self, shape: Shape, count: int, axes: list[Array]) -> Array:
        """The log density of `count` shapes by the scales' axes, with β and the effects integrated out."""

    @abstractmethod
    def complete(
        self, shape: Shape, scales: dict[str, Array], rng: np.random.Generator, beta: Array | None = None
    ) -> tuple[Array, Array | None]:
        """Draw β unless it is given, and any latent values, from their exact conditional distribution."""

    def log_limits(self, name: str, smallest: float) -> tuple[float, float]:
        prior = self.priors[name]
        return np.log(max(prior.low, min(smallest, 1e-6 * prior.high))), np.log(min(prior.high, 1e9))

    def grid(self, pinned: Shape | None = None, advance: Callable[[], Any] = int) -> Grid:
        """The posterior of the shape parameters that are not pinned, then the scales, on a grid."""
        if self.priors["beta"].distribution is not None:
            raise BayesFHError('The grid engine integrates β out, which needs its flat prior. Use engine="nuts".')
        free = [] if pinned else list(self.bounds)

        def log_density(axes: list[Array]) -> Array:
            points = np.array(list(product(*axes[: len(free)])))
            shape = (
                {name: np.full(1, value) for name, value in pinned.items()}
                if pinned
                else dict(zip(free, points.T, strict=True))
            )
            advance()
            values = self._log_marginal(shape, len(points), axes[len(free) :])
            for name in free:
                values = (values.T + self.priors[name].log_density(shape[name])).T
            return values.reshape([len(axis) for axis in axes])

        return fit_grid(
            log_density, [(self.priors[name].low, self.priors[name].high) for name in free] + self._scale_limits()
        )

    def grid_draws(
        self, draws: int, seed: int, pinned: Shape | None = None, progress: bool | None = False
    ) -> tuple[Draws, float]:
        """Return independent draws, and the grid's roughness."""
        with progress_bar(None, "Refining the grid", progress) as bar:
            grid, rng = self.grid(pinned, bar.update), stream(seed, "grid")
        points = grid.draw(rng, draws)
        shape = {name: np.full(draws, pinned[name]) if pinned else points[i] for i, name in enumerate(self.bounds)}
        return self.assemble(1, shape, self._scales_from(points[-len(self.scales) :]), rng), grid.roughness

    def pinned_draws(self, shape: Shape, seed: int) -> Draws:
        """Draws with the shape held fixed and β's prior flat."""
        flat = copy(self)
        flat.priors = self.priors | {"beta": prior_rules.Prior("flat")}
        return flat.grid_draws(4000, seed, shape)[0]

    def assemble(
        self,
        chains: int,
        shape: dict[str, Array],
        scales: dict[str, Array],
        rng: np.random.Generator,
        beta: Array | None = None,
    ) -> Draws:
        beta, latent = self.complete(shape, scales, rng, beta)
        return Draws(chains, shape, scales, beta, *self.normaliser.line(shape, len(beta)), latent)

    def outcomes_under(self, draws: Draws) -> tuple[Array, Array]:
        """z and log dz/dy on each draw's own normalised scale, which may come from other data."""
        shape, spread = as_columns(draws.shape), draws.spread[:, None]
        z = (self.link.forward(self.normaliser.y, shape) - draws.centre[:, None]) / spread
        return z, self.link.log_slope(self.normaliser.slope_points, shape) - np.log(spread)

    def held_at(self, shape: Shape, scales: dict[str, float], beta: Array | None, draws: int, seed: int) -> Draws:
        """Draws with the shape and scales held at given values of the working scale, and β too unless it is None."""
        columns = {name: np.full(draws, shape[name]) for name in self.bounds}
        centre, spread = self.normaliser.line(columns, draws)
        if beta is not None:
            constant = 0.0 if self.design.constant is None else centre[:, None] * self.design.constant
            beta = (beta - constant) / spread[:, None]
        return self.assemble(
            1, columns, {name: value / spread for name, value in scales.items()}, stream(seed, "held"), beta
        )

    @abstractmethod
    def without(self, observation: int) -> "Problem":
        """The same problem with one observation left out, and the default priors."""

    def coefficients(self, beta: Any, centre: Any, spread: Any, shape: Shape) -> Any:
        """From β on the normalised scale to the textbook coefficients, for arrays (as columns) or tensors."""
        a, b = self.link.textbook(shape)
        constant = 0.0 if self.design.constant is None else (a * centre + b) * self.design.constant
        return self.design.coefficients(a * spread * beta + constant)

    def moment_limit(self, scales: tuple[str, ...]) -> float:
        """The order below which the posterior moments of an outcome that these scales drive are finite."""
        lowest = {name: np.array([self.priors[name].low]) for name in self.bounds}
        if self.link.has_pole(lowest):
            return 0.0
        growth = self.link.family._growth(float(np.min(self.link.values(lowest).get("lam", 1.0))))
        spread = float(self.normaliser.line(lowest, 1)[1][0])
        freedom = {"sigma_u": self.area_freedom, "sigma_e": len(self.x) - self.design.size}
        return min(
            (prior_rules.finite_moments(self.priors[name], growth, spread, freedom[name]) for name in scales),
            default=np.inf,
        )


def draw_normal(mean: Array, precision: Array, rng: np.random.Generator) -> Array:
    """One draw from each of a stack of multivariate normals."""
    root = np.linalg.cholesky(precision).swapaxes(-1, -2)
    return mean + np.linalg.solve(root, rng.standard_normal((*mean.shape, 1)))[..., 0]
