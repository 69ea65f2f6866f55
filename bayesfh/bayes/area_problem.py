"""The Fay-Herriot posterior with the area effects and β integrated out."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfh.bayes.problem import Problem, draw_normal
from bayesfh.data.areas import AreaData
from bayesfh.runtime.arrays import Array, Shape, as_columns, blocks


class AreaProblem(Problem):
    """z_i ~ N(x_i'β, σ_u² + D_i), where D_i = (dz/dy)² v_i moves with the shape."""

    scales = ("sigma_u",)

    def __init__(self, data: AreaData, priors: Any, notes: list[str]) -> None:
        self.data, self.variance = data, data.variance[data.sample]
        super().__init__(data, data.x[data.sample], data.slope_points, priors, notes)

    def _extra_variance(self, slopes: Array) -> float:
        return float(np.median(self.variance * np.exp(2 * slopes)))

    @property
    def area_freedom(self) -> int:
        return len(self.x) - self.design.size

    def without(self, observation: int) -> "AreaProblem":
        kept = {name: np.delete(getattr(self.data, name), observation) for name in ("sample", "y", "slope_points")}
        return AreaProblem(replace(self.data, **kept), "default", [])  # type: ignore[arg-type]

    def standardised(self, shape: Shape) -> tuple[Array, Array]:
        """z and D."""
        z, slopes, _ = self.normaliser.evaluate(shape)
        return z, self.variance * np.exp(2 * slopes)

    @cached_property
    def _products(self) -> Array | None:
        fits = self.x.size * self.design.size <= 1e7
        return (self.x[:, :, None] * self.x[:, None, :]).reshape(len(self.x), -1) if fits else None

    def regress(self, z: Array, weights: Array) -> tuple[Array, Array]:
        """The mean and precision of β for stacks of outcomes and weights."""
        size = self.design.size
        if self._products is None:
            precision = (self.x.T * weights[..., None, :]) @ self.x
        else:
            precision = (weights @ self._products).reshape(*weights.shape[:-1], size, size)
        # A ridge at the level of rounding keeps the matrix positive definite when the weights span 1e16.
        precision += np.eye(size) * (1e-15 * np.trace(precision, axis1=-2, axis2=-1))[..., None, None]
        return np.linalg.solve(precision, ((weights * z) @ self.x)[..., None])[..., 0], precision

    @property
    def block_width(self) -> int:
        return max(self.design.size**2, len(self.data.x) * (self.design.size if self._products is None else 1))

    def _scale_limits(self) -> list[tuple[float, float]]:
        return [self.log_limits("sigma_u", 1e-5 * np.sqrt(np.median(self.standardised(self.reference)[1])))]

    def _scales_from(self, points: list[Array]) -> dict[str, Array]:
        return {"sigma_u": np.exp(points[0])}

    def _log_marginal(self, shape: Shape, count: int, axes: list[Array]) -> Array:
        sigma = np.exp(axes[0])
        values = np.empty((count, len(sigma)))
        for rows in blocks(count, len(sigma) * self.block_width):
            z, sampling_variance = (np.atleast_2d(v)[:, None] for v in self.standardised(as_columns(shape, rows)))
            for columns in blocks(len(sigma), self.block_width):
                weights = 1 / (sigma[columns, None] ** 2 + sampling_variance)
                mean, precision = self.regress(z, weights)
                terms = np.log(weights) - weights * (z - mean @ self.x.T) ** 2
                values[rows, columns] = (terms.sum(axis=-1) - np.linalg.slogdet(precision)[1]) / 2
        return values + self.priors["sigma_u"].log_density(sigma) + axes[0]

    def complete(
        self, shape: Shape, scales: dict[str, Array], rng: np.random.Generator, beta: Array | None = None
    ) -> tuple[Array, None]:
        if beta is None:
            sigma = scales["sigma_u"]
            beta = np.empty((len(sigma), self.design.size))
            for block in blocks(len(sigma), self.block_width):
                z, sampling_variance = self.standardised(as_columns(shape, block))
                beta[block] = draw_normal(*self.regress(z, 1 / (sigma[block, None] ** 2 + sampling_variance)), rng)
        return beta, None
