"""Which areas are neighbours, and the matrices that spatial models make of that."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from bayesfh.errors import counted
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import Factor
from bayesfh.transforms.ops import ops_for

MOST_RHO = 0.999
_REACH = float(np.arctanh(MOST_RHO))
_SERIES_TERMS = 64


@dataclass(frozen=True, eq=False)
class Graph:
    """Links between areas. Each is listed in both directions, perhaps with two weights.

    Attributes
    ----------
    keys : the areas, in the order of their keys.
    first, second, weights : for each link, the positions of its ends and its weight.
    notes : what was said when it was read.
    """

    keys: Array
    first: Array
    second: Array
    weights: Array
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def matrix(self) -> sparse.csr_array:
        """The weights as they were given."""
        return sparse.csr_array((self.weights, (self.first, self.second)), shape=(len(self),) * 2)

    @cached_property
    def components(self) -> Array:
        """For each area, the number of the connected group that it lies in."""
        return sparse.csgraph.connected_components(self.matrix, directed=False)[1]

    @property
    def is_island(self) -> Array:
        return np.bincount(self.first, minlength=len(self)) == 0

    @cached_property
    def row_standardised(self) -> sparse.csr_array:
        """W, whose rows sum to 1; an island's is empty."""
        totals = np.where(self.is_island, 1, self.matrix.sum(axis=1))
        return sparse.csr_array(sparse.diags_array(1 / totals) @ self.matrix)

    @cached_property
    def symmetric(self) -> sparse.csr_array:
        """One weight for each pair: 1 if every area weights its links alike, else their mean."""
        matrix = self.matrix
        if abs(matrix - matrix.T).max() <= 1e-12 * matrix.max():
            return matrix
        largest = matrix.max(axis=1).toarray()
        if np.allclose(self.weights, largest[self.first], rtol=1e-9, atol=0):
            return (matrix > 0).astype(float)
        return (matrix + matrix.T) / 2

    @cached_property
    def intrinsic_weights(self) -> sparse.csr_array:
        """Weights w for the density exp(-Σ w_ij (s_i - s_j)²/2), where each group's s sum to 0.

        Each group's are scaled so that its areas' variances have the geometric mean 1
        (Sørbye and Rue 2014; Freni-Sterrantino, Ventrucci and Rue 2018).
        """
        groups, sizes = self.components, np.bincount(self.components)
        # Tying one area of each group to 0 gives an invertible precision, with the inverse G.
        tied = np.zeros(len(self))
        tied[np.unique(groups, return_index=True)[1]] = self.symmetric.max()
        factor = Factor(laplacian(self.symmetric) + sparse.diags_array(tied))
        inverse_diagonal = factor.quadratic_forms(sparse.eye_array(len(self), format="csr"))
        # Centring within the group then gives Var s_i = G_ii - 2 mean_j G_ij + mean_jk G_jk.
        with_mean = factor.solve(np.ones(len(self))) / sizes[groups]
        of_mean = np.bincount(groups, with_mean) / sizes
        variances = np.where(self.is_island, 1, inverse_diagonal - 2 * with_mean + of_mean[groups])
        scale = np.exp(np.bincount(groups, np.log(variances)) / sizes)
        return sparse.csr_array(sparse.diags_array(scale[groups]) @ self.symmetric)

    @cached_property
    def determinant_series(self) -> Array:
        """The Chebyshev series of log |I - ρW| in atanh ρ. Read it with `log_determinant`."""
        identity = sparse.eye_array(len(self), format="csr")

        def exact(positions: Array) -> Array:
            factors = (
                Factor(identity - rho * self.row_standardised)
                for rho in np.tanh(_REACH * positions)
            )
            return np.array([factor.log_determinant for factor in factors])

        return chebyshev.chebinterpolate(exact, _SERIES_TERMS - 1)

    def describe(self) -> str:
        islands = int(self.is_island.sum())
        groups = int(self.components.max()) + 1 - islands
        text = f"{counted(len(self.first) // 2, 'pair')} among {counted(len(self), 'area')}"
        if groups > 1:
            text += f", in {groups:,} separate groups"
        if islands:
            text += f"; {islands:,} without a neighbour"
        return text


def laplacian(weights: sparse.csr_array) -> sparse.csr_array:
    """L, for which s'Ls = Σ w_ij (s_i - s_j)² over the pairs."""
    return sparse.csr_array(sparse.diags_array(weights.sum(axis=1)) - weights)


def log_determinant(series: Any, rho: Any) -> Any:
    """log |I - ρW| from a graph's series, for one ρ as a number or a tensor."""
    xp = ops_for(series, rho)
    angle = xp.arccos(xp.clip(xp.arctanh(rho) / _REACH, -1, 1))
    return xp.cos(np.arange(_SERIES_TERMS) * angle) @ series
