"""The nested-error posterior with the area effects and β integrated out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfh.bayes.problem import Problem, draw_normal
from bayesfh.data.units import Groups, UnitData
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array, Shape, as_columns, blocks


@dataclass(frozen=True)
class Sums:
    """All that the likelihood needs of z, one row per shape. They are sums of z's least-squares residuals."""

    start: Array
    means: Array
    cross: Array
    within: Array


class UnitProblem(Problem):
    """z_ij = x_ij'β + u_i + e_ij. The grid's axes are log(σ_u/σ_e) and log σ_e, so σ_e costs almost nothing."""

    scales = ("sigma_u", "sigma_e")

    def __init__(self, data: UnitData, priors: Any, notes: list[str]) -> None:
        self.data, self.groups = data, data.groups
        self.x_means = data.groups.means(data.x.T).T
        self.x_within = data.x - self.x_means[data.groups.codes]
        self.within = self.x_within.T @ self.x_within
        super().__init__(data, data.x, data.y, priors, notes)
        sums = self.sums(self.reference)
        if sums.within[0] - sums.cross[0] @ np.linalg.lstsq(self.within, sums.cross[0])[0] <= 1e-14 * len(self.x):
            raise BayesFHError(
                "The covariates and areas explain the outcome exactly. Check for a copy of it in the formula."
            )

    @property
    def area_freedom(self) -> int:
        return len(self.groups.sizes) - int((np.linalg.eigvalsh(self.within) < 1e-10 * len(self.x)).sum())

    def without(self, observation: int) -> "UnitProblem":
        sizes = np.bincount(np.delete(self.groups.codes, observation))
        y, x = np.delete(self.data.y, observation), np.delete(self.x, observation, axis=0)
        return UnitProblem(replace(self.data, y=y, x=x, groups=Groups(sizes[sizes > 0])), "default", [])

    def sums(self, shape: Shape) -> Sums:
        z = np.atleast_2d(self.normaliser.evaluate(shape)[0])
        start = z @ self.x / len(self.x)
        z = z - start @ self.x.T
        means = self.groups.means(z)
        z -= np.repeat(means, self.groups.sizes, axis=1)
        return Sums(start, means, z @ self.x_within, np.einsum("ij,ij->i", z, z))

    def _between(self, ratio: Array) -> tuple[Array, Array]:
        """For each σ_u²/σ_e², the weights of the area means and σ_e² times the precision of β."""
        weights = self.groups.sizes / (1 + self.groups.sizes * ratio[:, None])
        precision = self.within + (self.x_means.T * weights[:, None, :]) @ self.x_means
        return weights, precision + 1e-15 * len(self.x) * np.eye(self.design.size)

    def _scale_limits(self) -> list[tuple[float, float]]:
        (u_low, u_high), (e_low, e_high) = (self.log_limits(name, 1e-9) for name in self.scales)
        return [(max(u_low - e_high, -16), min(u_high - e_low, 16)), (e_low, min(e_high, 8))]

    def _scales_from(self, points: list[Array]) -> dict[str, Array]:
        prior = self.priors["sigma_u"]
        return {"sigma_u": np.clip(np.exp(points[0] + points[1]), prior.low, prior.high), "sigma_e": np.exp(points[1])}

    def _log_marginal(self, shape: Shape, count: int, axes: list[Array]) -> Array:
        weights, precision = self._between(np.exp(2 * axes[0]))
        inverse, squares = np.linalg.inv(precision), np.empty((count, len(weights)))
        for rows in blocks(count, max(len(self.x), weights.size)):
            sums = self.sums(as_columns(shape, rows))
            moment = sums.cross + (weights[:, None, :] * sums.means) @ self.x_means
            squares[rows] = (
                sums.within[:, None] + sums.means**2 @ weights.T - ((moment @ inverse) * moment).sum(axis=-1).T
            )
        log_e, log_u = axes[1], axes[0][:, None] + axes[1]
        prior, sigma_u = self.priors["sigma_u"], np.exp(log_u)
        common = np.where((sigma_u >= prior.low) & (sigma_u <= prior.high), prior.log_density(sigma_u), -np.inf) + log_u
        common += self.priors["sigma_e"].log_density(np.exp(log_e)) + log_e * (1 + self.design.size - len(self.x))
        common += (np.log(weights).sum(axis=1) - np.linalg.slogdet(precision)[1])[:, None] / 2
        return common - squares[..., None] * np.exp(-2 * log_e) / 2

    def complete(
        self, shape: Shape, scales: dict[str, Array], rng: np.random.Generator, beta: Array | None = None
    ) -> tuple[Array, Array]:
        sigma_u, sigma_e = scales["sigma_u"], scales["sigma_e"]
        drawn = np.empty((len(sigma_u), self.design.size)) if beta is None else beta
        effects, fixed = np.empty((len(sigma_u), len(self.groups.sizes))), None if shape else self.sums({})
        for block in blocks(len(sigma_u), max(len(self.x) * bool(shape), self.x_means.size), 1 << 17):
            sums = fixed or self.sums(as_columns(shape, block))
            if beta is None:
                weights, precision = self._between((sigma_u[block] / sigma_e[block]) ** 2)
                step = np.linalg.solve(precision, (sums.cross + (weights * sums.means) @ self.x_means)[..., None])[
                    ..., 0
                ]
                drawn[block] = draw_normal(sums.start + step, precision / sigma_e[block, None, None] ** 2, rng)
            from_data = self.groups.sizes / sigma_e[block, None] ** 2
            variance = 1 / (from_data + 1 / np.maximum(sigma_u[block, None], 1e-150) ** 2)
            residual = sums.means - (drawn[block] - sums.start) @ self.x_means.T
            effects[block] = variance * from_data * residual + np.sqrt(variance) * rng.standard_normal(residual.shape)
        return drawn, effects
