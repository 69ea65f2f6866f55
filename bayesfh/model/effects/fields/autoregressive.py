"""The simultaneous autoregressive (SAR) field of emdi and sae."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bayesfh.data.spatial.graph import Graph, log_determinant
from bayesfh.model.effects.fields.base import (
    FieldScope,
    FieldValues,
    LastField,
    Parameters,
    Seen,
    sums_by,
)
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import normal_log_density


@dataclass
class AutoregressiveField(LastField):
    """u = ρWu + e, where W's rows sum to 1 and the e are independent with the sd `scale`."""

    graph: Graph
    nodes: Array
    size: int
    scale: str
    name: str = "spatial"

    def rough_variance(self, parameters: Parameters) -> Any:
        return parameters[self.scale] ** 2

    @property
    def _column_squares(self) -> Array:
        """The diagonal of W'W, so that the precision's is (1 + ρ² × this)/σ²."""
        return self.graph.row_standardised.power(2).sum(axis=0)

    def draw(self, rng: np.random.Generator, parameters: Parameters, beta: Array) -> Array:
        noises = parameters[self.scale] * rng.standard_normal((len(beta), self.size))
        identity, neighbours = sparse.eye_array(self.size), self.graph.row_standardised
        pairs = zip(parameters["rho"][:, 0], noises, strict=True)
        return np.array([spsolve((identity - rho * neighbours).tocsc(), e) for rho, e in pairs])

    def add(self, seen: Seen, scope: FieldScope) -> FieldValues:
        import pytensor.tensor as pt

        links = self.graph.row_standardised.tocoo()
        first = scope.positions("spatial_first", links.row)
        second = scope.positions("spatial_second", links.col)
        weights = scope.constant("spatial_weights", links.data)
        series = scope.constant("spatial_series", self.graph.determinant_series)
        sigma, rho = scope.parameters[self.scale], scope.parameters["rho"]

        def of_neighbours(values: Any) -> Any:
            """W times the values."""
            return sums_by(first, weights * values[second], self.size)

        # Where the data are weak, NUTS's variables are correlated as (I - ρW)⁻¹ would correlate
        # them, but by (I + aW)², which needs no solving and has a known determinant.
        diagonal = 1 + rho**2 * scope.constant("spatial_squares", self._column_squares)
        precision = diagonal / sigma**2 + seen.precision
        sd = precision**-0.5
        a = rho / 2 * pt.mean(diagonal / sigma**2 / precision)
        mixed = self.flat(self.size)
        for _ in range(2):
            mixed = mixed + a * of_neighbours(mixed)
        values, log_density = scope.bend(seen.weighted / precision + sd * mixed, sd)
        log_density += pt.sum(pt.log(sd)) + 2 * log_determinant(series, -a)
        noise = values - rho * of_neighbours(values)

        level = 0.0
        if scope.has_constant:
            # As ρ nears 1 the level roams far, so it is a variable of its own, with its
            # conditional mean and sd. The values' sum is then spare, and is held near 0.
            per_level = 1 - rho * scope.constant("spatial_linked", ~self.graph.is_island)
            length = pt.sqrt(pt.sum(per_level**2))
            level = sigma / length * self.flat((), "level") - pt.sum(per_level * noise) / length**2
            noise += level * per_level
            log_density += pt.log(sigma / length)
            of_sum = (1 + a) ** 4 * sigma**2 * pt.sum(1 / diagonal)
            log_density += normal_log_density(pt.sum(values), of_sum)

        log_density += log_determinant(series, rho) + pt.sum(normal_log_density(noise, sigma**2))
        innovation = (noise - rho * sums_by(second, weights * noise[first], self.size)) / diagonal
        return FieldValues(values, log_density, level, innovation)

    def conditional_sd(self, parameters: Mapping[str, Array], count: int) -> Array:
        squares = self._column_squares[self.nodes[:count]]
        return parameters[self.scale] / np.sqrt(1 + parameters["rho"] ** 2 * squares)
