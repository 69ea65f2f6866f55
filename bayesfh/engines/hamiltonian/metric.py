"""The inverse mass matrix's root: it whitens the posterior, by its average curvature."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesfh.engines.hamiltonian.density import UnitDensity
from bayesfh.engines.hamiltonian.sparse_rows import SparseRows, sparse_rows, times
from bayesfh.runtime.arrays import Array, blocks, rows_by_code

_STEP = 1e-5
_MOVES_AT_ONCE = 20
_LEAST_CURVATURE = 0.2
"""Noise aside, no direction is wider than a coefficient's prior, whose curvature is near 1."""

_SCALAR_UNIT = 3.0
"""How much wider than that a single parameter's prior is, in its own coordinate."""

_SCALAR_WIDENING = 1.3
"""A scale roams further than its curvature says, since its coefficients follow it."""


@dataclass(frozen=True)
class Metric:
    """A root A of the inverse curvature H, so that A A' = H⁻¹.

    Coordinates of different areas do not meet in the density. So H has a small block for each
    area, with rows and columns for the common coordinates c. With l the areas' coordinates,

        position_c = S^(-1/2) r_c,    position_l = H_ll^(-1/2) r_l - H_ll⁻¹ H_lc position_c,

    where S = H_cc - H_cl H_ll⁻¹ H_lc, and r is white.

    Attributes
    ----------
    common : which coordinates those are.
    from_common : (coordinates, common ones), their columns of A. Single precision is quicker, and
        a kick or a drift keeps volume however it is rounded.
    from_areas : (coordinates, coordinates), the rest of A, which is sparse and symmetric.
    """

    common: Array
    from_common: Array
    from_areas: SparseRows

    def unwhiten(self, whitened: Array) -> Array:
        """A r, for each row."""
        through_common = whitened[:, self.common].astype(np.float32) @ self.from_common.T
        return through_common + times(self.from_areas, whitened)

    def whiten(self, gradient: Array) -> Array:
        """A' g, for each row."""
        whitened = times(self.from_areas, gradient)
        whitened[:, self.common] = gradient.astype(np.float32) @ self.from_common
        return whitened

    @classmethod
    def at(cls, density: UnitDensity, positions: Array) -> "Metric":
        """From minus the Hessian, averaged over some positions."""
        size = positions.shape[1]
        common = np.flatnonzero(density.areas < 0)
        by_area = rows_by_code(density.areas + 1, 1)[1:]

        # One difference serves a coordinate of every area at once.
        moves = np.zeros((len(common) + max(map(len, by_area)), size))
        moves[np.arange(len(common)), common] = 1
        for members in by_area:
            moves[len(common) + np.arange(len(members)), members] = 1
        curvature = _curvature_along(density, positions, moves)

        from_areas = _roots_by_area(curvature[len(common) :], by_area)
        columns = curvature[: len(common)].T  # H_·c, as (coordinates, common ones)

        # H_ll⁻¹ H_lc says how the areas' coordinates follow the common ones. S is what is left.
        regression = from_areas @ (from_areas @ columns)
        schur_complement = columns[common] - columns.T @ regression

        # The floor on the curvature applies in units of each coordinate's prior width.
        units = np.where(common < density.scalar_count, _SCALAR_UNIT, 1.0)[:, None]
        root = units * _inverse_root(units * schur_complement * units.T)
        root[:, : density.scalar_count] *= _SCALAR_WIDENING
        from_common = -regression @ root
        from_common[common] = root
        return cls(common, from_common.astype(np.float32), sparse_rows(from_areas))


def _curvature_along(density: UnitDensity, positions: Array, moves: Array) -> Array:
    """H times each move, by differences of the gradient, as (moves, coordinates)."""
    total = np.zeros_like(moves)
    for position in positions:
        _, gradient = density(position[None])
        for block in blocks(len(moves), 1, _MOVES_AT_ONCE):
            _, moved_gradients = density(position + _STEP * moves[block])
            total[block] += gradient - moved_gradients
    return np.nan_to_num(total / (_STEP * len(positions)))


def _roots_by_area(curvature: Array, by_area: list[Array]) -> sparse.csr_array:
    """Row k of `curvature` holds, for every area, the kth row of its block."""
    rows, columns, values = [], [], []
    for size in sorted(set(map(len, by_area))):
        members = np.array([places for places in by_area if len(places) == size])  # (areas, size)
        area_blocks = curvature[:size, members].transpose(1, 0, 2)  # (areas, size, size)
        roots = _inverse_root(area_blocks)
        rows.append(np.repeat(members, size, axis=1).ravel())
        columns.append(np.tile(members, size).ravel())
        values.append(roots.ravel())
    places = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), places), shape=[curvature.shape[1]] * 2)


def _inverse_root(matrices: Array) -> Array:
    """Symmetric roots along the last two axes. Noise can make a curvature small or negative."""
    values, vectors = np.linalg.eigh((matrices + matrices.mT) / 2)
    values = np.maximum(np.abs(values), _LEAST_CURVATURE)
    return (vectors / np.sqrt(values)[..., None, :]) @ vectors.mT
