"""Independent normal values by area."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh.model.effects.fields.base import (
    FieldScope,
    FieldValues,
    LastField,
    Parameters,
    Seen,
)
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import normal_log_density


@dataclass
class IndependentField(LastField):
    """`variance` gives theirs from the parameters."""

    nodes: Array
    size: int
    variance: Callable[[Parameters], Any]
    name: str = "independent"

    def rough_variance(self, parameters: Parameters) -> Any:
        return self.variance(parameters)

    def draw(self, rng: np.random.Generator, parameters: Parameters, beta: Array) -> Array:
        return np.sqrt(self.variance(parameters)) * rng.standard_normal((len(beta), self.size))

    def add(self, seen: Seen, scope: FieldScope) -> FieldValues:
        import pytensor.tensor as pt

        variance = self.variance(scope.parameters)
        values, _, sd = self.whitened(seen, 1 / variance)
        values, of_bend = scope.bend(values, sd)
        log_density = pt.sum(normal_log_density(values, variance) + pt.log(sd)) + of_bend
        return FieldValues(values, log_density, own=values)

    def conditional_sd(self, parameters: Mapping[str, Array], count: int) -> Array:
        return np.sqrt(self.variance(parameters)) * np.ones(count)
