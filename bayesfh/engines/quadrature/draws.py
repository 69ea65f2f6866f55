"""Posterior draws: proposed from a grid and Laplace's approximation, and kept by exact weights."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from bayesfh.data.areas import AreaData
from bayesfh.engines.gaussian.marginal import solve_stack
from bayesfh.engines.grid import COARSE, fit_grid
from bayesfh.engines.quadrature.laplace import Laplace, Modes
from bayesfh.engines.quadrature.likelihood import log_likelihood
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array, Shape, blocks
from bayesfh.runtime.progress import progress_bar
from bayesfh.runtime.streams import stream

_LARGEST_SIGMA = 1e3
_MOST_REPEATS = 0.02  # the share of the draws that may repeat another
_MOST_PROPOSALS = 12  # for each draw


class Proposal:
    """An approximation to the posterior whose own density is known.

    The grid's axes are the shape, unless it is `pinned`, and asinh(σ_u/s) for a typical sampling
    error s. That axis is even where σ_u is too small to matter, and logarithmic where it is large.
    Given those, β has a t distribution about its mode.
    """

    def __init__(
        self, model: NormalisedModel[AreaData], pinned: Shape | None, advance: Callable[[], Any]
    ) -> None:
        assert model.spec.law is not None
        self._model = model
        self._law = model.spec.law
        self._laplace = Laplace(model, self._law)
        self._pinned = pinned or {}
        self._free = [] if pinned else list(model.spec.shape_bounds)
        (self._scale,) = model.spec.effects.scales
        self._modes: Modes

        def log_density(axes: list[Array]) -> Array:
            advance()
            points = list(np.array(list(product(*axes))).T)
            shape, sigma, log_prior = self._parameters(points)
            self._modes = self._laplace.modes(shape, sigma)  # the last are the finished grid's
            return (self._modes.log_marginal + log_prior).reshape([len(axis) for axis in axes])

        priors = model.priors
        limits = [(priors[name].low, priors[name].high) for name in self._free]
        sigma_limits = priors[self._scale].low, min(priors[self._scale].high, _LARGEST_SIGMA)
        limits.append(tuple(np.arcsinh(np.array(sigma_limits) / self._laplace.typical_error)))
        self._grid = fit_grid(log_density, limits, COARSE)

    def _parameters(self, points: list[Array]) -> tuple[dict[str, Array], Array, Array]:
        """The shape and σ_u at points of the grid's axes, and the log prior density there."""
        priors = self._model.priors
        shape = dict(zip(self._free, points, strict=False))
        sigma = self._laplace.typical_error * np.sinh(points[-1])
        log_prior = priors[self._scale].log_density(sigma) + np.log(np.cosh(points[-1]))
        for name, values in shape.items():
            log_prior = log_prior + priors[name].log_density(values)
        shape |= {name: np.full(len(sigma), value) for name, value in self._pinned.items()}
        return shape, sigma, log_prior

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
        """Points on the grid's axes (count, axes), β (count, p), and their log weights."""
        data, grid = self._model.data, self._grid
        size = data.design.size
        drawn = grid.draw(rng, count)
        points = np.column_stack(drawn.points)
        modes = self._modes.beta.reshape(*grid.log_density.shape, size)
        beta = RegularGridInterpolator(grid.axes, modes, bounds_error=False, fill_value=None)(
            points
        )

        df = max(6, data.area_df)
        stretch = np.sqrt(df / rng.chisquare(df, (count, 1)))
        whitened = stretch * rng.standard_normal((count, size))
        log_proposal = drawn.log_density.copy()
        log_proposal -= (df + size) / 2 * np.log1p((whitened**2).sum(axis=1) / df)
        cells = np.ravel_multi_index(drawn.cells, grid.log_density.shape)
        for block in blocks(count, size**2):
            root = np.linalg.cholesky(self._modes.precision[cells[block]])
            beta[block] += solve_stack(root.swapaxes(-1, -2), whitened[block])
            log_proposal[block] += np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=1)

        _, _, log_prior = self._parameters(drawn.points)
        assert self._model.normal_prior is not None
        log_prior = log_prior + self._model.normal_prior.log_density(beta)
        log_posterior = log_likelihood(data, self._law, self.as_draws(points, beta)) + log_prior
        return points, beta, log_posterior - log_proposal

    def as_draws(self, points: Array, beta: Array) -> Draws:
        shape, sigma, _ = self._parameters(list(points.T))
        return self._model.draws(beta, shape, chains=1, scales={self._scale: sigma})


def quadrature_draws(
    model: NormalisedModel[AreaData],
    draws: int,
    seed: int,
    progress: bool | None = False,
    pinned: Shape | None = None,
) -> tuple[Draws, float]:
    """Return the draws, and their effective number as a share of their count.

    Each proposal is kept with a chance in proportion to its weight, by systematic resampling.
    Proposals are added until hardly any would be kept twice, which makes this rejection sampling,
    and the draws independent.
    """
    rng = stream(seed, "grid")
    with progress_bar(None, "Refining the grid", progress) as bar:
        proposal = Proposal(model, pinned, bar.update)
        batches = [proposal.draw(rng, draws + draws // 4)]
        while True:
            bar.update()
            points, beta, log_weights = map(np.concatenate, zip(*batches, strict=True))
            weights = np.exp(log_weights - log_weights.max())
            copies = draws * weights / weights.sum()  # expected, of each proposal
            repeats = np.maximum(copies - 1, 0).sum() / draws
            if repeats <= _MOST_REPEATS or len(copies) >= _MOST_PROPOSALS * draws:
                break
            batches.append(proposal.draw(rng, max(draws // 4, len(copies) // 4)))

    marks = rng.random() + np.arange(draws)
    kept = np.minimum(np.searchsorted(np.cumsum(copies), marks), len(copies) - 1)
    effective_share = draws / (np.bincount(kept) ** 2).sum()
    kept = rng.permutation(kept)
    return proposal.as_draws(points[kept], beta[kept]), float(effective_share)
