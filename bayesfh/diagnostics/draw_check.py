"""Whether a fit's draws follow its posterior density, by their ranks in windows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesfh.diagnostics.plain_density import log_density_of_effects, log_posterior
from bayesfh.diagnostics.window_ranks import rank_p_values, window_ranks
from bayesfh.engines.sample import PosteriorSample
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import stream

_MOST_DRAWS = 400
_MOST_VALUES = 200_000  # draws times observations, unless that leaves under a hundred draws
_BETA_DIRECTIONS = 4

type _Along = Callable[[Draws, Array], Array]
"""The log density when each draw is moved so far in one direction."""


class DrawVerdict(NamedTuple):
    """The p-value, allowing for the number of tests; the parameter that gave it; and the draws."""

    p: float
    parameter: str
    draws: int


def check_draws(sample: PosteriorSample) -> DrawVerdict | None:
    """None for a loaded fit whose priors were the user's own, as its density is not known."""
    if not sample.has_its_priors:
        return None
    model = sample.model
    count = int(np.clip(_MOST_VALUES // len(model.data.y), 100, _MOST_DRAWS))
    if not sample.draws.are_independent:
        count = min(count, max(2, int(np.nan_to_num(sample.convergence.ess) / 3)))
    draws = sample.draws.thinned(count)
    rng = stream(sample.run.seed, "draw check")

    tests = []
    for name, along, widest in _directions(model, draws):
        step = _spacing(along, draws.thinned(20), widest)
        tests += [
            (p, name)
            for p in rank_p_values(window_ranks(partial(along, draws), step, len(draws), rng))
        ]
    if draws.effects:
        effects = draws.total_effects
        steps = 0.7 * sample.draws.total_effects.std(axis=0)

        def of_effects(distance: Array) -> Array:
            return log_density_of_effects(model, draws, effects + distance)

        ranks = window_ranks(of_effects, steps, effects.shape, rng)
        tests += [(p, "the area effects") for p in rank_p_values(ranks.ravel())]
    p, name = min(tests)
    return DrawVerdict(min(1.0, p * len(tests)), name, len(draws))


def _directions(model: NormalisedModel, draws: Draws) -> list[tuple[str, _Along, float]]:
    """Each parameter, and a few sums of the coefficients; with the widest spacing for each."""
    directions: list[tuple[str, _Along, float]] = []
    for name in (*draws.scales, *draws.shape):
        prior = model.priors[name]
        widest = min(prior.high - prior.low, 100) / 5
        directions.append((name, partial(_along_parameter, model, name), widest))
    size = model.data.design.size
    for group in range(min(size, _BETA_DIRECTIONS)):
        direction = np.arange(size) % _BETA_DIRECTIONS == group
        directions.append(("beta", partial(_along_beta, model, direction), 100))
    return directions


def _along_beta(model: NormalisedModel, direction: Array, draws: Draws, distance: Array) -> Array:
    return log_posterior(model, replace(draws, beta=draws.beta + distance[:, None] * direction))


def _along_parameter(model: NormalisedModel, name: str, draws: Draws, distance: Array) -> Array:
    current = (draws.scales | draws.shape)[name]
    prior = model.priors[name]
    is_possible = (current + distance > prior.low) & (current + distance < prior.high)
    moved = {name: np.where(is_possible, current + distance, current)}
    shape = draws.shape | moved if name in draws.shape else draws.shape
    scales = draws.scales | moved if name in draws.scales else draws.scales
    density = log_posterior(model, model.draws(draws.beta, shape, chains=1, scales=scales))
    return np.where(is_possible, density, -np.inf)


def _spacing(along: _Along, draws: Draws, widest: float) -> float:
    """About 0.7 conditional standard deviations, from the density's curvature, not the draws'."""
    step = min(0.01, widest)
    for _ in range(4):
        below, at, above = (along(draws, np.full(len(draws), side * step)) for side in (-1, 0, 1))
        with np.errstate(invalid="ignore"):
            bends = np.abs(below + above - 2 * at)
        if not np.isfinite(bends).any():
            break
        bend = max(np.median(bends[np.isfinite(bends)]), 1e-9)
        step = min(step * np.clip(np.sqrt(0.5 / bend), 0.1, 10), widest)
    return step
