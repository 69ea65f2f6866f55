"""Draws of a nested-error model's parameters, from which populations are generated."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesfh.runtime.arrays import Array, as_columns
from bayesfh.runtime.streams import stream
from bayesfh.transforms.link import Link


@dataclass(frozen=True)
class WildErrors:
    """Residuals with random signs.

    A sampled unit keeps its `own`, as in emdi. A census unit takes the one whose fitted value is nearest its own.
    """

    boundaries: Array
    sizes: Array
    own: Array

    @classmethod
    def of(cls, fitted: Array, residuals: Array) -> "WildErrors":
        order = np.argsort(fitted, kind="stable")
        return cls((fitted[order][1:] + fitted[order][:-1]) / 2, np.abs(residuals[order]), residuals)

    def errors(self, mean: Array, normals: Array) -> Array:
        return np.copysign(self.sizes[np.searchsorted(self.boundaries, mean)], normals)


@dataclass(frozen=True)
class Generator:
    """Sets of parameters on the working scale, one set per row; each generates `repeat` populations.

    A unit's value is κ(origin + x'β + u + e). The effect u of a sampled area is normal with `effect_mean`
    and `effect_sd` (None for 0), in the order of `keys`; that of any other area has mean 0 and sd σ_u.

    Attributes
    ----------
    observed : the sampled units' outcomes: one row for all sets, or one for each.
    purpose : names the random streams, so that generators with other purposes are independent.
    """

    link: Link
    shape: dict[str, Array]
    origin: Array
    beta: Array
    sigma_u: Array
    sigma_e: Array
    keys: Array
    effect_mean: Array
    effect_sd: Array | None
    observed: Array
    repeat: int = 1
    purpose: str = "population"
    wild: WildErrors | None = None

    @property
    def draws(self) -> int:
        return len(self.beta) * self.repeat

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {key: position for position, key in enumerate(self.keys)}

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """The range of the working scale for each set, as columns."""
        low, high = self.link.range(as_columns(self.shape))
        return np.broadcast_to(low, (len(self.beta), 1)), np.broadcast_to(high, (len(self.beta), 1))

    def effects(self, key: str, seed: int) -> Array:
        """The origin plus one area's effect, in every draw."""
        position = self._positions.get(key)
        mean: Any = self.origin if position is None else self.origin + self.effect_mean[:, position]
        if position is not None and self.effect_sd is None:
            return np.repeat(mean, self.repeat)
        sd = self.sigma_u if position is None or self.effect_sd is None else self.effect_sd[:, position]
        normals = stream(seed, self.purpose, "effect", key).standard_normal((len(mean), self.repeat))
        return (mean[:, None] + sd[:, None] * normals).ravel()
