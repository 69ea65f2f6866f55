"""Hamiltonian Monte Carlo (Neal 2011), with all chains moved together as the rows of one array."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesfh.engines.hamiltonian.density import UnitDensity
from bayesfh.engines.hamiltonian.metric import Metric
from bayesfh.runtime.arrays import Array

_LENGTHS = (1.4, 3.1)
"""The range of a trajectory's length. At π/2 a standard normal would give an independent draw."""

_OUTER_KICK = 0.2
"""With 1/4, a step would be two leapfrog steps. The energy's error is far smaller between 0.191,
which is best for short steps, and 0.212, which is best for long ones (Blanes, Casas and Sanz-Serna
2014)."""

_MOST_STEPS = 30
_LONGEST_STEP = 1.5
_DIVERGENCE = 1000.0
_WINDOW_SHARES = (0.15, 0.2, 0.35)
_CURVATURE_POSITIONS = 12


class Chains:
    """The chains' current positions, with the metric and step size that they share."""

    def __init__(self, density: UnitDensity, start: Array, rng: np.random.Generator) -> None:
        self._density = density
        self._rng = rng
        self._positions = start
        self._log_density, self._gradient = density(start)
        self._metric = Metric.at(density, start)
        self._step = 0.4

    def warm_up(self, count: int, target_accept: float, advance: Callable[[int], Any]) -> None:
        """Learn the posterior's shape anew after each of three windows, and the step throughout."""
        lengths = [max(2, round(share * count)) for share in _WINDOW_SHARES]
        for length in lengths:
            visited = self._tune_step(length, target_accept, advance)
            settled = visited[length // 3 :]  # (iterations, chains, coordinates)
            self._learn_shape(settled.reshape(-1, visited.shape[-1]))
        self._tune_step(max(2, count - sum(lengths)), target_accept, advance)

    def _learn_shape(self, visited: Array) -> None:
        """A new preconditioner and metric. The last rows of `visited` are the chains' own."""
        visited = self._density.learn_from(visited)
        self._positions = visited[-len(self._positions) :]
        self._log_density, self._gradient = self._density(self._positions)
        chosen = self._rng.permutation(len(visited))[:_CURVATURE_POSITIONS]
        self._metric = Metric.at(self._density, visited[chosen])

    def _tune_step(self, count: int, target_accept: float, advance: Callable[[int], Any]) -> Array:
        """By Robbins and Monro's rule, ending on the geometric mean of the later step sizes.

        Returns the positions visited.
        """
        visited, steps = [], []
        for number in range(count):
            accepted = self._move()["acceptance_rate"].mean()
            # The log step moves by the gap to the target, times a gain that dies away.
            self._step *= np.exp((accepted - target_accept) / np.sqrt(1 + number / 5))
            self._step = min(self._step, _LONGEST_STEP)
            visited.append(self._positions)
            steps.append(self._step)
            advance(1)
        later_steps = steps[count // 2 :]
        self._step = float(np.exp(np.log(later_steps).mean()))
        return np.array(visited)

    def draw(
        self, count: int, thinning: int, advance: Callable[[int], Any]
    ) -> tuple[Array, dict[str, Array]]:
        """Positions as (chains, draws, coordinates), and statistics as (chains, draws)."""
        positions = np.empty((len(self._positions), count, self._positions.shape[1]))
        kept = []
        for number in range(count):
            moves = [self._move() for _ in range(thinning)]
            diverging = np.any([move["diverging"] for move in moves], axis=0)
            kept.append(moves[-1] | {"diverging": diverging})
            positions[:, number] = self._positions
            advance(1)
        return positions, {name: np.column_stack([row[name] for row in kept]) for name in kept[0]}

    def _move(self) -> dict[str, Array]:
        """One trajectory for each chain. Returns its statistics."""
        chains = len(self._positions)
        length = self._rng.uniform(*_LENGTHS)
        count = int(np.clip(length / self._step + 0.25, 1, _MOST_STEPS))
        # Now and then a shorter step frees a chain from a narrow place.
        step = self._step * self._rng.uniform(0.6, 1.2, (chains, 1))

        # The Hamiltonian is H = p'p/2 - log density, which an exact trajectory would conserve.
        momentum = self._rng.standard_normal(self._positions.shape)
        energy = np.vecdot(momentum, momentum) / 2 - self._log_density
        with np.errstate(all="ignore"):  # a trajectory that overflows is rejected
            positions, momentum, log_density, gradient = self._integrate(momentum, step, count)
            new_energy = np.vecdot(momentum, momentum) / 2 - log_density
            error = new_energy - energy

        # Metropolis's rule accepts its end with the probability min(1, exp(-ΔH)).
        acceptance = np.where(np.isfinite(error), np.exp(-np.maximum(error, 0)), 0.0)
        accepted = self._rng.random(chains) < acceptance
        self._positions = np.where(accepted[:, None], positions, self._positions)
        self._gradient = np.where(accepted[:, None], gradient, self._gradient)
        self._log_density = np.where(accepted, log_density, self._log_density)
        return {
            "diverging": ~np.isfinite(error) | (error > _DIVERGENCE),
            "energy": energy + np.where(accepted, error, 0),
            "logp": self._log_density,
            "step_size": step[:, 0],
            "n_steps": np.full(chains, 2 * count),
            "acceptance_rate": acceptance,
        }

    def _integrate(self, momentum: Array, step: Array, count: int) -> tuple[Array, ...]:
        """Each step is kick, drift, kick, drift, kick. Momenta are in the whitened coordinates.

        Only the two ends take the exact gradient. The path is then still the same backwards.
        """
        metric, positions = self._metric, self._positions
        momentum = momentum + _OUTER_KICK * step * metric.whiten(self._gradient)
        # A step's kicks are b, 1 - 2b and b. Where two steps meet, their outer kicks are one.
        *inner_kicks, _ = [1 - 2 * _OUTER_KICK, 2 * _OUTER_KICK] * count
        for kick in inner_kicks:
            positions = positions + metric.unwhiten(step / 2 * momentum)
            gradient = self._density.approximate_gradient(positions)
            momentum += kick * step * metric.whiten(gradient)
        positions = positions + metric.unwhiten(step / 2 * momentum)
        log_density, gradient = self._density(positions)
        momentum += _OUTER_KICK * step * metric.whiten(gradient)
        return positions, momentum, log_density, gradient
