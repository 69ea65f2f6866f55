"""The area effects that a simulated population is given, on the working scale."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesfh.runtime.arrays import Array


class AreaEffects(Protocol):
    """The effects under each of several sets of parameters."""

    @property
    def spread(self) -> Array:
        """Of shape (sets,): about how far an effect lies from 0."""

    def draw(self, key: str, rng: np.random.Generator, repeat: int) -> Array:
        """One area's effect, of shape (sets, repeat)."""


@dataclass(frozen=True)
class DrawnEffects:
    """Effects that were drawn beforehand, and jointly, as a posterior's are."""

    by_key: dict[str, Array]
    spread: Array

    def draw(self, key: str, rng: np.random.Generator, repeat: int) -> Array:
        return np.repeat(self.by_key[key][:, None], repeat, axis=1)


@dataclass(frozen=True)
class PluggedInEffects:
    """Independent normal effects, as empirical Bayes has them.

    Those of the areas in `keys` have `mean` and `sd`, of shape (sets, areas). Any other area's has
    mean 0 and the standard deviation `spread`.
    """

    keys: Array
    mean: Array
    sd: Array
    spread: Array

    @cached_property
    def positions(self) -> dict[str, int]:
        return {key: position for position, key in enumerate(self.keys)}

    def mean_and_sd(self, key: str) -> tuple[Array, Array]:
        position = self.positions.get(key)
        if position is None:
            return np.zeros(len(self.spread)), self.spread
        return self.mean[:, position], self.sd[:, position]

    def draw(self, key: str, rng: np.random.Generator, repeat: int) -> Array:
        mean, sd = self.mean_and_sd(key)
        return mean[:, None] + sd[:, None] * rng.standard_normal((len(mean), repeat))
