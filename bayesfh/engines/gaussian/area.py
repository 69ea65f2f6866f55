"""The Fay-Herriot posterior with the area effects and β integrated out."""

from functools import cached_property

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.engines.gaussian.marginal import Marginal, draw_normal, solve_stack
from bayesfh.runtime.arrays import Array, Shape, as_columns, blocks


class AreaMarginal(Marginal[AreaData]):
    """z_i ~ N(x_i'β, σ² + D_i), where D_i moves with the shape. The grid's axis is log σ."""

    def standardised(self, shape: Shape) -> tuple[Array, Array]:
        """z and D on the normalised scale."""
        spec = self.model.spec
        z, log_slopes, _ = self.model.normaliser.evaluate(shape)
        return z, spec.likelihood.known_variance(spec.inputs, log_slopes)

    @cached_property
    def _products(self) -> Array | None:
        """Each area's x x', flattened, so that X'WX is one matrix product; None if too large."""
        x = self.data.x_observed
        if x.size * x.shape[1] > 1e7:
            return None
        return (x[:, :, None] * x[:, None, :]).reshape(len(x), -1)

    def regress(self, z: Array, weights: Array) -> tuple[Array, Array]:
        """β's mean (..., p) and precision (..., p, p), for z and weights of shape (..., areas)."""
        x = self.data.x_observed
        size = x.shape[1]
        if self._products is None:
            precision = (x.T * weights[..., None, :]) @ x
        else:
            precision = (weights @ self._products).reshape(*weights.shape[:-1], size, size)
        # A ridge at the level of rounding keeps it positive definite when the weights span 1e16.
        ridge = 1e-15 * np.trace(precision, axis1=-2, axis2=-1)
        precision += np.eye(size) * ridge[..., None, None]
        prior = self.beta_prior
        precision += prior.precision
        return solve_stack(precision, (weights * z) @ x + prior.target @ prior.root), precision

    @property
    def _block_width(self) -> int:
        """The number of values that one regression holds at once."""
        size = self.data.design.size
        per_area = size if self._products is None else 1
        return max(size**2, len(self.data.x) * per_area)

    def _scale_limits(self) -> list[tuple[float, float]]:
        _, sampling_variance = self.standardised(self.model.reference)
        negligible = 1e-5 * np.sqrt(np.median(sampling_variance))
        return [self._log_limits(self.effect_scale, negligible)]

    def _scales_from(self, points: list[Array]) -> dict[str, Array]:
        return {self.effect_scale: np.exp(points[0])}

    def _log_marginal(self, shape: Shape, count: int, axes: list[Array]) -> Array:
        """With W = 1/(σ² + D), and the residuals r at β's mean, whose precision is P, it is

        (Σ log W - Σ W r² - log |P|)/2, plus the log priors of σ and of that mean.
        """
        (log_sigma,) = axes
        sigma = np.exp(log_sigma)
        values = np.empty((count, len(sigma)))
        for rows in blocks(count, len(sigma) * self._block_width):
            z, sampling_variance = self.standardised(as_columns(shape, rows))
            z = np.atleast_2d(z)[:, None]  # (shapes, 1, areas)
            sampling_variance = np.atleast_2d(sampling_variance)[:, None]
            for columns in blocks(len(sigma), self._block_width):
                weights = 1 / (sigma[columns, None] ** 2 + sampling_variance)
                beta, precision = self.regress(z, weights)
                by_area = np.log(weights) - weights * (z - beta @ self.data.x_observed.T) ** 2
                values[rows, columns] = (by_area.sum(axis=-1) - np.linalg.slogdet(precision)[1]) / 2
                values[rows, columns] += self.beta_prior.log_density(beta)
        log_jacobian = log_sigma
        return values + self.model.priors[self.effect_scale].log_density(sigma) + log_jacobian

    def beta_given(self, shape: Shape, sigma: Array) -> tuple[Array, Array]:
        """β's mean and precision for each draw of the shape, as columns, and of σ."""
        z, sampling_variance = self.standardised(shape)
        return self.regress(z, 1 / (sigma[:, None] ** 2 + sampling_variance))

    def _conditionals(
        self, shape: Shape, scales: dict[str, Array], rng: np.random.Generator, beta: Array | None
    ) -> tuple[Array, dict[str, Array]]:
        """The effects are not drawn here, as prediction has their exact distribution."""
        if beta is None:
            sigma = scales[self.effect_scale]
            beta = np.empty((len(sigma), self.data.design.size))
            for block in blocks(len(sigma), self._block_width):
                mean, precision = self.beta_given(as_columns(shape, block), sigma[block])
                beta[block] = draw_normal(mean, precision, rng)
        return beta, {}
