"""From draws of the Fay-Herriot parameters to κ(θ): exact moments, joint draws and pointwise quantities."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, logsumexp, xlog1py, xlogy

from bayesfh.bayes.area_problem import AreaProblem
from bayesfh.bayes.draws import Draws, RunningMean, batch_size
from bayesfh.runtime.arrays import Array, Shape, as_columns, blocks
from bayesfh.runtime.progress import tracked
from bayesfh.runtime.streams import normals_by_key, stream
from bayesfh.transforms.expectation import draw_outcomes, gaussian_moments, mass_outside

MOST_EXACT_VALUES = 20_000_000
_LATENT_NODES = np.linspace(-7, 7, 57)


@dataclass(frozen=True)
class Moments:
    """By area: the posterior mean and sd of κ(θ), the mean's Monte Carlo error, and the mass outside κ's range."""

    mean: Array
    sd: Array
    mcse: Array
    censored: Array


@dataclass(frozen=True)
class AreaMeans:
    """The area means' posterior, given draws of the parameters."""

    problem: AreaProblem
    draws: Draws
    seed: int
    flat_beta: bool = True
    progress: bool | None = False

    @property
    def _is_normal(self) -> bool:
        return self.problem.data.options.sampling == "transformed"

    def _evidence(self, shape: Shape, areas: Array) -> tuple[Array, Array]:
        """Some areas' outcomes and their precisions on the working scale; both 0 without a sample."""
        data = self.problem.data
        known = data.in_sample[areas]
        y, points = (data.spread_out(values, values[0])[areas] for values in (data.y, data.slope_points))
        precision = np.exp(-2 * data.link.log_slope(points, shape)) / np.where(known, data.variance[areas], np.inf)
        return data.link.forward(y, shape) * known, precision

    def conditional(self, draws: Draws, areas: Array, integrate_beta: bool = False) -> tuple[Array, Array]:
        """The mean and sd of θ on the working scale given each draw, by adding precisions."""
        x, shape, beta = self.problem.data.x[areas], as_columns(draws.shape), draws.beta
        w, from_data = self._evidence(shape, areas)
        prior_variance, leverage = draws.working_scale("sigma_u")[:, None] ** 2, np.zeros(1)
        if integrate_beta:
            z, sampling_variance = self.problem.standardised(shape)
            beta, precision = self.problem.regress(z, 1 / (draws.scales["sigma_u"][:, None] ** 2 + sampling_variance))
            leverage = ((np.linalg.inv(precision) @ x.T) * x.T).sum(axis=1) * draws.spread[:, None] ** 2
        synthetic = draws.centre[:, None] + draws.spread[:, None] * (beta @ x.T)
        kept = 1 / (1 + prior_variance * from_data)
        return w + kept * (synthetic - w), np.sqrt(kept * (prior_variance + kept * leverage))

    def _log_sampling_density(self, mean: Array) -> Array:
        data = self.problem.data
        direct, n, variance = data.direct[data.sample], data.n[data.sample], self.problem.variance
        if data.options.sampling != "binomial":
            return -((direct - mean) ** 2 / variance + np.log(2 * np.pi * variance)) / 2
        k, mean = (direct * n).round(), np.clip(mean, 1e-300, 1 - 1e-16)
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1) + xlogy(k, mean) + xlog1py(n - k, -mean)

    def _integrate_latent(self, draws: Draws) -> Array:
        """For the sampled areas under a non-normal likelihood: κ's mean, variance, outside mass, and log p(y).

        The trapezoid rule starts from the delta method's guess and is centred again on its own result.
        """
        link, shape = self.problem.link, as_columns(draws.shape)
        synthetic = draws.centre[:, None] + draws.spread[:, None] * (draws.beta @ self.problem.x.T)
        sigma, ends = draws.working_scale("sigma_u")[:, None], link.range(shape)
        centre, sd = self.conditional(draws, self.problem.data.sample)
        for nodes in (_LATENT_NODES[::2] * 2, _LATENT_NODES[::2], _LATENT_NODES):
            step = sd * (nodes[1] - nodes[0])
            theta = centre + sd * nodes[:, None, None]
            y = link.inverse(theta, shape, ends)
            log_mass = self._log_sampling_density(y) - ((theta - synthetic) / sigma) ** 2 / 2
            total = logsumexp(log_mass, axis=0)
            mass = np.exp(log_mass - total)
            centre = (mass * theta).sum(axis=0)
            sd = np.maximum(np.sqrt((mass * (theta - centre) ** 2).sum(axis=0)), step / 4)
        mean, outside = (mass * y).sum(axis=0), (mass * ((theta < ends[0]) | (theta > ends[1]))).sum(axis=0)
        return np.array(
            [mean, (mass * (y - mean) ** 2).sum(axis=0), outside, total + np.log(step / sigma / np.sqrt(2 * np.pi))]
        )

    def moments(self) -> Moments:
        """Average E[κ(θ) | parameters, data] over the draws. With its flat prior, β is integrated out too."""
        data, link = self.problem.data, self.problem.link
        areas = np.arange(len(data.x))
        draws = self.draws.thinned(max(500, MOST_EXACT_VALUES // len(areas)))
        integrate_beta = self._is_normal and self.flat_beta
        means, sums = RunningMean(batch_size(len(draws), not draws.stats)), np.zeros((2, len(areas)))
        steps = blocks(len(draws), len(areas) * (data.design.size if self._is_normal else 32), 1 << 18)
        for block in tracked(steps, "Exact means", self.progress):
            some = draws.take(block)
            shape, (centre, sd) = as_columns(some.shape), self.conditional(some, areas, integrate_beta)
            found = np.array(
                [*gaussian_moments(link, centre, sd, shape, tol=1e-5), mass_outside(link, centre, sd, shape)]
            )
            if not self._is_normal:
                found[:, :, data.sample] = self._integrate_latent(some)[:3]
            means.add(found[0])
            sums += found[1:].sum(axis=1) / len(draws)
        return Moments(means.mean, np.sqrt(sums[0] + means.variance), means.mcse, sums[1])

    def _theta(self, areas: Array) -> tuple[Array, Array, Array]:
        """θ on the working scale as mean, sd and standard normals."""
        data, draws = self.problem.data, self.draws
        mean, sd = self.conditional(draws, areas)
        if draws.latent is not None:
            known = data.in_sample[areas]
            columns = data.spread_out(np.arange(len(data.sample)))[areas[known]].astype(int)
            mean[:, known], sd[:, known] = (draws.centre[:, None] + draws.spread[:, None] * draws.latent[:, columns], 0)
        return mean, sd, normals_by_key(self.seed, "theta", data.keys[areas], len(draws))

    def theta(self, areas: Array) -> Array:
        mean, sd, normals = self._theta(areas)
        return mean + sd * normals

    def outcome_draws(self) -> Array:
        """Joint draws of κ(θ), of shape (draws, areas)."""
        areas = np.arange(len(self.problem.data.x))
        values = np.empty((len(areas), len(self.draws))).T
        for block in tracked(blocks(len(areas), len(self.draws), 1 << 17), "Joint draws", self.progress):
            values[:, block] = draw_outcomes(
                self.problem.link, *self._theta(areas[block]), as_columns(self.draws.shape)
            )
        return values

    def log_likelihood(self, delta_method: bool = True) -> Array:
        """log p(y_i | β, σ_u, λ) on the outcome's scale, with the area's effect integrated out.

        Under the delta method D depends on y, so this does not quite integrate to 1, by an amount that differs
        between families. Without it, y is normal about κ(θ) with its given variance, which is a true density.
        """
        values = np.empty((len(self.draws), len(self.problem.x)))
        for block in blocks(*values.shape, 1 << 13):
            draws = self.draws.take(block)
            if self._is_normal and delta_method:
                z, slopes = self.problem.outcomes_under(draws)
                total = draws.scales["sigma_u"][:, None] ** 2 + self.problem.variance * np.exp(2 * slopes)
                values[block] = (
                    slopes - ((z - draws.beta @ self.problem.x.T) ** 2 / total + np.log(2 * np.pi * total)) / 2
                )
            else:
                values[block] = self._integrate_latent(draws)[3]
        return values

    def replicates(self, new_effects: bool = False) -> Array:
        """Posterior predictive direct estimates of the sampled areas, given their own θ or a new one."""
        data, draws, link = self.problem.data, self.draws, self.problem.link
        shape, rng = as_columns(draws.shape), stream(self.seed, "replicates")
        normals = rng.standard_normal((2, len(draws), len(data.sample)))
        if new_effects:
            z = draws.beta @ self.problem.x.T + draws.scales["sigma_u"][:, None] * normals[1]
            theta = draws.centre[:, None] + draws.spread[:, None] * z
        else:
            theta = self.theta(data.sample)
        if self._is_normal:
            return draw_outcomes(link, theta, np.sqrt(data.transformed(shape)[1]), normals[0], shape)
        mean, n = link.inverse(theta, shape), data.n[data.sample]
        if data.options.sampling == "original":
            return mean + np.sqrt(self.problem.variance) * normals[0]
        return rng.binomial(n.astype(int), mean) / n
