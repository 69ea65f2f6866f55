"""Posterior draws of the parameters, as any engine delivers them."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from bayesfh.model.likelihoods.base import Predictor
from bayesfh.runtime.arrays import Array, as_columns
from bayesfh.runtime.moments import batch_size
from bayesfh.transforms.link import Link


@dataclass(frozen=True, kw_only=True)
class Draws:
    """Draws on the normalised scale, chain after chain along the first axis of every array.

    A value on the working scale is `centre` + `spread` × the normalised one.

    Attributes
    ----------
    shape : the transformation's random parameters.
    scales, unitless : the parameters of the other parts, with and without a unit.
    beta : (draws, p), the coefficients in the design's orthogonal basis.
    effects : by symbol, (draws, sampled areas). Empty at area level if they are integrated out.
    terms : by symbol, (draws, coefficients) of each further term of a unit-level model.
    structure : of a structured effect, "own" and any "elsewhere", as in `StructuredValues`.
    stats : the sampler's statistics; empty for independent draws.
    added : the variables that a user added to the PyMC model.
    log_prior : by parameter, the log prior density up to a constant.
    error_limits : the "lowest" and "highest" errors, where the sample is not there to give them.
    """

    chains: int
    beta: Array
    centre: Array
    spread: Array
    shape: dict[str, Array] = field(default_factory=dict)
    scales: dict[str, Array] = field(default_factory=dict)
    unitless: dict[str, Array] = field(default_factory=dict)
    effects: dict[str, Array] = field(default_factory=dict)
    terms: dict[str, Array] = field(default_factory=dict)
    structure: dict[str, Array] = field(default_factory=dict)
    stats: dict[str, Array] = field(default_factory=dict)
    added: dict[str, Array] = field(default_factory=dict)
    log_prior: dict[str, Array] = field(default_factory=dict)
    error_limits: dict[str, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.beta)

    @property
    def are_independent(self) -> bool:
        return not self.stats

    @property
    def divergences(self) -> int:
        return int(np.sum(self.stats.get("diverging", 0)))

    @property
    def batch(self) -> int:
        """How many successive draws make one that is about independent."""
        return batch_size(len(self), self.are_independent)

    def take(self, rows: slice | Array) -> "Draws":
        changes: dict[str, Any] = {}
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, dict):
                changes[item.name] = {name: values[rows] for name, values in value.items()}
            elif isinstance(value, np.ndarray):
                changes[item.name] = value[rows]
        return replace(self, **changes)

    def thinned(self, most: int) -> "Draws":
        """At most this many draws, evenly spaced."""
        if most >= len(self):
            return self
        return self.take(np.linspace(0, len(self) - 1, most).round().astype(int))

    @property
    def parameters(self) -> dict[str, Array]:
        """Those of the effects, the terms and the likelihood."""
        return self.scales | self.unitless

    @property
    def working_parameters(self) -> dict[str, Array]:
        """The same on the working scale."""
        return {name: values * self.spread for name, values in self.scales.items()} | self.unitless

    @property
    def total_effects(self) -> Array:
        first, *others = self.effects.values()
        return sum(others, first)

    def to_working(self, normalised: Array) -> Array:
        """For values of shape (draws, columns)."""
        return self.centre[:, None] + self.spread[:, None] * normalised

    def predictor(self, link: Link, theta: Array) -> Predictor:
        """For θ on the working scale, whose last two axes are draws and observations."""
        return Predictor(link, theta, as_columns(self.shape), as_columns(self.working_parameters))
