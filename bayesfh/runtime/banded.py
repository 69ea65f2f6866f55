"""Cholesky's factor of a sparse matrix whose entries can be gathered near the diagonal.

That is so for the precision of a map's areas. Up to a few thousand rows, dense arithmetic on the
band is several times faster than SuperLU's on the entries alone.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import Factor, Solver

_MOST_ROWS = 4000
_MOST_WIDTH = 6  # times √rows. A square lattice's SAR precision has 2.
_MANY = 32  # columns, or rows of a block, from which matrix products pay


def factorise(matrix: sparse.csc_array) -> Solver:
    """A positive definite matrix's factors, in whichever form is faster."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    size = matrix.shape[0]
    if size > _MOST_ROWS:
        return Factor(matrix)

    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    entries, place = matrix.tocoo(), np.argsort(order)
    columns = place[entries.col]
    depths = place[entries.row] - columns  # below the diagonal
    if depths.max() > _MOST_WIDTH * np.sqrt(size):
        return Factor(matrix)

    is_lower = depths >= 0
    band = np.zeros((depths.max() + 1, size), order="F")
    band[depths[is_lower], columns[is_lower]] = entries.data[is_lower]
    try:
        return BandedFactor(band, order)
    except linalg.LinAlgError:  # rounding has made a pivot negative, which LU can pass
        return Factor(matrix)


class _Block(NamedTuple):
    """Some rows of L: the inverse of their diagonal block, and the block to the left of that."""

    rows: slice
    inverse: Array
    previous_rows: slice
    left: Array


class BandedFactor(Solver):
    """M[order][:, order] = LL'. `band[d, j]` is that matrix's entry (j + d, j), as in LAPACK."""

    def __init__(self, band: Array, order: Array) -> None:
        self._band = linalg.cholesky_banded(band, lower=True, check_finite=False)
        self._order = order

    @property
    def log_determinant(self) -> float:
        return float(2 * np.log(self._band[0]).sum())

    def solve(self, right: Array) -> Array:
        ordered = np.ascontiguousarray(right[self._order], dtype=float)
        if right.size < _MANY * len(right):
            ordered = linalg.cho_solve_banded((self._band, True), ordered, check_finite=False)
        else:
            self._substitute(ordered)
        return ordered[np.argsort(self._order)]

    def _substitute(self, x: Array) -> None:
        """Overwrite x with L⁻¹x from the top down, and that with L'⁻¹x from the bottom up."""
        for rows, inverse, previous_rows, left in self._blocks:
            x[rows] = inverse @ (x[rows] - left @ x[previous_rows])
        for rows, inverse, previous_rows, left in reversed(self._blocks):
            x[rows] = inverse.T @ x[rows]
            x[previous_rows] -= left.T @ x[rows]

    @cached_property
    def _blocks(self) -> list[_Block]:
        """Each is as tall as the band is wide, so that it reaches only the one before."""
        width, size = self._band.shape
        lower = sparse.dia_array((self._band, -np.arange(width)), (size, size)).tocsr()
        height = max(width, _MANY)
        found, previous_rows = [], slice(0, 0)
        for start in range(0, size, height):
            rows = slice(start, start + height)
            diagonal = lower[rows, rows].toarray()
            inverse = linalg.solve_triangular(diagonal, np.eye(len(diagonal)), lower=True)
            found.append(_Block(rows, inverse, previous_rows, lower[rows, previous_rows].toarray()))
            previous_rows = rows
        return found
