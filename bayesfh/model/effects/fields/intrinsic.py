"""Values that differ little between linked nodes: BYM2's spatial part, or a walk through time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from bayesfh.data.graph import Graph
from bayesfh.model.effects.fields.base import (
    Field,
    FieldScope,
    FieldValues,
    Parameters,
    Seen,
    sums_by,
)
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import normal_log_density


@dataclass
class IntrinsicField(Field):
    """The density is exp(-Σ w_ij (s_i - s_j)²/2τ²) over the links, and an island is N(0, τ²).

    Attributes
    ----------
    weights : w, symmetric.
    groups : each node's connected group.
    shares : weights under which each group's mean is 0; an island's is 0.
    variance : τ², from the parameters.
    """

    name: str
    nodes: Array
    size: int
    weights: sparse.csr_array
    groups: Array
    shares: Array
    variance: Callable[[Parameters], Any]
    is_by_area: bool = True

    @classmethod
    def over_areas(cls, graph: Graph, nodes: Array, variance: Callable[[Parameters], Any]) -> Self:
        groups = graph.components
        shares = ~graph.is_island / np.bincount(groups)[groups]
        return cls("spatial", nodes, len(graph), graph.intrinsic_weights, groups, shares, variance)

    @classmethod
    def over_periods(
        cls, steps: Array, nodes: Array, is_sampled: Array, variance: Callable[[Parameters], Any]
    ) -> Self:
        """A random walk with the variance τ² for each step, and the mean 0 over sampled periods."""
        onward = sparse.diags_array(1 / np.diff(steps), offsets=1)
        weights = sparse.csr_array(onward + onward.T)
        groups, shares = np.zeros(len(steps), int), is_sampled / is_sampled.sum()
        return cls("period", nodes, len(steps), weights, groups, shares, variance, False)

    def rough_variance(self, parameters: Parameters) -> Any:
        return self.variance(parameters)

    def fixed_sizes(self) -> tuple[int, ...]:
        return (int(self.groups.max()) + 1,)

    def add(self, seen: Seen, scope: FieldScope) -> FieldValues:
        """NUTS moves every node freely, and each group's mean is then taken off.

        Those means affect nothing, so they get normal densities that keep them in place.
        """
        import pytensor.tensor as pt

        def constant(role: str, values: Array) -> Any:
            return scope.constant(f"{self.name}_{role}", values)

        links = sparse.triu(self.weights).tocoo()
        degrees = self.weights.sum(axis=1)
        is_island = degrees == 0
        (count,) = self.fixed_sizes()
        groups = scope.positions(f"{self.name}_groups", self.groups)
        shares = constant("shares", self.shares)

        variance = self.variance(scope.parameters)
        values, shift, sd = self.whitened(seen, constant("degrees", degrees + is_island) / variance)
        first = scope.positions(f"{self.name}_first", links.row)
        second = scope.positions(f"{self.name}_second", links.col)
        squares = pt.sum(constant("weights", links.data) * (values[first] - values[second]) ** 2)
        squares += pt.sum(constant("islands", is_island) * values**2)
        rank = constant("rank", self.size - count + is_island.sum())
        log_density = pt.sum(pt.log(sd)) - (squares / variance + rank * pt.log(variance)) / 2

        has_no_mean = constant("lone_groups", np.bincount(self.groups, self.shares) == 0)
        of_noise = sums_by(groups, shares * (values - shift), count)
        noise_variance = sums_by(groups, (shares * sd) ** 2, count) + has_no_mean
        log_density += pt.sum(normal_log_density(of_noise, noise_variance))

        means = sums_by(groups, shares * values, count)
        largest = scope.positions(f"{self.name}_largest", np.bincount(self.groups).argmax())
        level = -means[largest] if scope.has_constant else 0.0
        return FieldValues(values - means[groups] - level, log_density, level)
