"""The nested-error posterior with the area effects and β integrated out."""

import numpy as np

from bayesfh.data.groups import ResidualSums
from bayesfh.data.units import UnitData
from bayesfh.engines.gaussian.marginal import Marginal, draw_normal, solve_stack
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array, Shape, as_columns, blocks


class UnitMarginal(Marginal[UnitData]):
    """z_ij = x_ij'β + u_i + e_ij.

    The grid's axes are log(σ_u/σ_e) and log σ_e. The matrices depend on the first alone, so the
    second costs almost nothing.
    """

    def __init__(self, model: NormalisedModel[UnitData]) -> None:
        super().__init__(model)
        (self.error_scale,) = model.spec.likelihood.scales
        self._design = model.data.split

    def _sums(self, shape: Shape) -> ResidualSums:
        return self._design.sums(self.model.normaliser.evaluate(shape).z)

    def _between(self, ratio: Array) -> tuple[Array, Array]:
        """For each r = σ_u²/σ_e²: the area means' weights n/(1 + nr), and σ_e² × β's precision."""
        design = self._design
        units, size = design.x.shape
        weights = design.groups.sizes / (1 + design.groups.sizes * ratio[:, None])
        precision = design.within + (design.x_means.T * weights[:, None, :]) @ design.x_means
        return weights, precision + 1e-15 * units * np.eye(size)

    def _scale_limits(self) -> list[tuple[float, float]]:
        effect_low, effect_high = self._log_limits(self.effect_scale, 1e-9)
        error_low, error_high = self._log_limits(self.error_scale, 1e-9)
        ratio_limits = max(effect_low - error_high, -16), min(effect_high - error_low, 16)
        return [ratio_limits, (error_low, min(error_high, 8))]

    def _scales_from(self, points: list[Array]) -> dict[str, Array]:
        log_ratio, log_error_sd = points
        prior = self.model.priors[self.effect_scale]
        # A cell can straddle the prior's end, as that is not parallel to an axis.
        effect_sd = np.clip(np.exp(log_ratio + log_error_sd), prior.low, prior.high)
        return {self.effect_scale: effect_sd, self.error_scale: np.exp(log_error_sd)}

    def _log_marginal(self, shape: Shape, count: int, axes: list[Array]) -> Array:
        """Of shape (shapes, ratios, σ_e's). With the weights W and precision P of `_between`, it is

        (Σ log W - log |P|)/2 - (n - p) log σ_e - S/(2σ_e²), plus the priors,

        where S is the generalised sum of squared residuals, which alone depends on the shape.
        """
        log_ratio, log_error_sd = axes
        design = self._design
        units, size = design.x.shape
        weights, precision = self._between(np.exp(2 * log_ratio))
        inverse = np.linalg.inv(precision)
        squares = np.empty((count, len(log_ratio)))
        prior_gaps = np.empty((len(log_ratio), count, len(self.beta_prior.target)))
        for rows in blocks(count, max(units, weights.size)):
            sums = self._sums(as_columns(shape, rows))
            moment = sums.cross + (weights[:, None, :] * sums.means) @ design.x_means
            explained = ((moment @ inverse) * moment).sum(axis=-1).T
            squares[rows] = sums.within[:, None] + sums.means**2 @ weights.T - explained
            prior_gaps[:, rows] = self.beta_prior.gaps(sums.least_squares + moment @ inverse)

        determinants = (np.log(weights).sum(axis=1) - np.linalg.slogdet(precision)[1]) / 2
        common = self._log_prior(log_ratio, log_error_sd) - (units - size) * log_error_sd
        flat = common + determinants[:, None] - squares[..., None] * np.exp(-2 * log_error_sd) / 2
        if not self.beta_prior:
            return flat
        return flat + self._of_normal_prior(prior_gaps, inverse, np.exp(2 * log_error_sd))

    def _of_normal_prior(self, gaps: Array, inverse: Array, error_variance: Array) -> Array:
        """What the prior Rβ ~ N(t, I) adds to the log marginal, as (shapes, ratios, σ_e's).

        Under a flat prior β is N(b, σ_e² P⁻¹). So this is the density of the `gaps` t - Rb, of
        shape (ratios, shapes, k), under N(0, I + σ_e² R P⁻¹R'). One rotation serves every σ_e.
        """
        root = self.beta_prior.root
        eigenvalues, rotations = np.linalg.eigh(root @ inverse @ root.T)
        variances = 1 + eigenvalues.clip(0)[..., None] * error_variance  # (ratios, k, σ_e's)
        squares = (gaps @ rotations) ** 2 @ (1 / variances)  # (ratios, shapes, σ_e's)
        return -(squares.swapaxes(0, 1) + np.log(variances).sum(axis=1)) / 2

    def _log_prior(self, log_ratio: Array, log_error_sd: Array) -> Array:
        """The scales' prior on the product of the two axes, with its Jacobian."""
        log_effect_sd = log_ratio[:, None] + log_error_sd
        effect_sd = np.exp(log_effect_sd)
        prior = self.model.priors[self.effect_scale]
        allowed = (effect_sd >= prior.low) & (effect_sd <= prior.high)
        of_effects = np.where(allowed, prior.log_density(effect_sd), -np.inf)
        of_errors = self.model.priors[self.error_scale].log_density(np.exp(log_error_sd))
        return of_effects + log_effect_sd + of_errors + log_error_sd

    def _conditionals(
        self, shape: Shape, scales: dict[str, Array], rng: np.random.Generator, beta: Array | None
    ) -> tuple[Array, dict[str, Array]]:
        design = self._design
        units, size = design.x.shape
        count = len(scales[self.effect_scale])
        coefficients = np.empty((count, size)) if beta is None else beta
        effects = np.empty((count, len(design.groups.sizes)))
        fixed_sums = None if shape else self._sums({})
        width = max(units if shape else 0, design.x_means.size)
        for block in blocks(count, width, 1 << 17):
            sums = fixed_sums or self._sums(as_columns(shape, block))
            effect_sd = scales[self.effect_scale][block]
            error_sd = scales[self.error_scale][block]
            if beta is None:
                weights, precision = self._between((effect_sd / error_sd) ** 2)
                step = solve_stack(precision, sums.cross + (weights * sums.means) @ design.x_means)
                precision = precision / error_sd[:, None, None] ** 2
                mean = sums.least_squares + step
                if prior := self.beta_prior:
                    precision = precision + prior.precision
                    mean = mean + solve_stack(precision, prior.gradient(mean))
                coefficients[block] = draw_normal(mean, precision, rng)

            # Given β, an effect's precision is the prior's plus that of its area's mean residual.
            residual = sums.means - (coefficients[block] - sums.least_squares) @ design.x_means.T
            from_data = design.groups.sizes / error_sd[:, None] ** 2
            variance = 1 / (from_data + 1 / np.maximum(effect_sd[:, None], 1e-150) ** 2)
            noise = np.sqrt(variance) * rng.standard_normal(residual.shape)
            effects[block] = variance * from_data * residual + noise
        (symbol,) = self.model.spec.effects.symbols
        return coefficients, {symbol: effects}
