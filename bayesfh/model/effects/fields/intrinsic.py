"""BYM2's spatial part: values that differ little between neighbours."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bayesfh.data.spatial.graph import Graph, laplacian
from bayesfh.model.effects.fields.base import (
    Field,
    FieldScope,
    FieldValues,
    Parameters,
    Seen,
    sums_by,
)
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import indicator_matrix
from bayesfh.transforms.ops import normal_log_density


@dataclass
class IntrinsicField(Field):
    """The density is exp(-Σ w_ij (s_i - s_j)²/2τ²) over the links, and an island is N(0, τ²).

    Each connected group of areas sums to 0. `variance` gives τ² from the parameters.
    """

    graph: Graph
    nodes: Array
    size: int
    variance: Callable[[Parameters], Any]
    name: str = "spatial"

    def rough_variance(self, parameters: Parameters) -> Any:
        return self.variance(parameters)

    def fixed_sizes(self) -> tuple[int, ...]:
        return (int(self.graph.components.max()) + 1,)

    def draw(self, rng: np.random.Generator, parameters: Parameters, beta: Array) -> Array:
        """It solves Qs = b, for a b with the covariance Q: a normal for each link, at both ends.

        Each group's first area is held in place for that, and the group's mean is then taken off.
        """
        graph, count = self.graph, len(beta)
        links = sparse.triu(graph.intrinsic_weights).tocoo()
        ends = indicator_matrix(links.row, self.size) - indicator_matrix(links.col, self.size)
        b = (np.sqrt(links.data) * rng.standard_normal((count, links.nnz))) @ ends
        b += graph.is_island * rng.standard_normal((count, self.size))

        _, firsts = np.unique(graph.components, return_index=True)
        held = sparse.diags_array(np.isin(np.arange(self.size), firsts).astype(float))
        values = splu((laplacian(graph.intrinsic_weights) + held).tocsc()).solve(b.T).T
        groups = indicator_matrix(graph.components, len(firsts))
        means = (values @ groups / groups.sum(axis=0))[:, graph.components]
        return np.sqrt(self.variance(parameters)) * (values - ~graph.is_island * means)

    def add(self, seen: Seen, scope: FieldScope) -> FieldValues:
        """NUTS moves every node freely, and each group's mean is then taken off."""
        import pytensor.tensor as pt

        graph, variance = self.graph, self.variance(scope.parameters)
        degrees = graph.intrinsic_weights.sum(axis=1) + graph.is_island
        prior_precision = scope.constant("spatial_degrees", degrees) / variance
        values, shift, sd = self.whitened(seen, prior_precision)
        log_density = self._log_density(values, variance, scope) + pt.sum(pt.log(sd))

        sizes = np.bincount(graph.components)
        groups = scope.positions("spatial_groups", graph.components)
        shares = scope.constant("spatial_shares", ~graph.is_island / sizes[graph.components])
        # The largest group's mean goes to the intercept. The others' are thrown away.
        lends = (np.arange(len(sizes)) == sizes.argmax()) & scope.has_constant
        means = sums_by(groups, shares * values, len(sizes))
        level = -pt.sum(scope.constant("spatial_lends", lends) * means)

        # No mean affects the model, so each gets a normal density that keeps it in place. The
        # lender's must not be centred on the shift, which moves with the intercept.
        is_lent = scope.constant("spatial_is_lent", lends[graph.components])
        strays = sums_by(groups, shares * (values - (1 - is_lent) * shift), len(sizes))
        own_variance = is_lent / prior_precision + (1 - is_lent) * sd**2
        stray_variance = sums_by(groups, shares**2 * own_variance, len(sizes))
        stray_variance += scope.constant("spatial_lone_groups", sizes == 1)
        log_density += pt.sum(normal_log_density(strays, stray_variance))
        return FieldValues(values - means[groups] - level, log_density, level)

    def _log_density(self, values: Any, variance: Any, scope: FieldScope) -> Any:
        import pytensor.tensor as pt

        links, is_island = sparse.triu(self.graph.intrinsic_weights).tocoo(), self.graph.is_island
        first = scope.positions("spatial_first", links.row)
        second = scope.positions("spatial_second", links.col)
        gaps = values[first] - values[second]
        squares = pt.sum(scope.constant("spatial_weights", links.data) * gaps**2)
        squares += pt.sum(scope.constant("spatial_islands", is_island) * values**2)
        (groups,) = self.fixed_sizes()
        rank = scope.constant("spatial_rank", self.size - groups + is_island.sum())
        return -(squares / variance + rank * pt.log(variance)) / 2
