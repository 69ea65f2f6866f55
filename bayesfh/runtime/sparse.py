"""Sparse linear algebra, by SuperLU."""

import numpy as np
from scipy import sparse

from bayesfh.runtime.arrays import Array, blocks


class Factor:
    """The LU factors of a matrix M that needs no pivoting.

    It must be positive definite, or have a dominant diagonal.
    """

    def __init__(self, matrix: sparse.sparray) -> None:
        from scipy.sparse.linalg import splu

        self._factors = splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    @property
    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._factors.U.diagonal())).sum())

    def solve(self, right: Array) -> Array:
        """M⁻¹ times a vector or columns."""
        return self._factors.solve(right)

    def quadratic_forms(self, rows: sparse.csr_array) -> Array:
        """z' M⁻¹ z for each row z. A few are solved at a time, so that M⁻¹ is never held."""
        forms = np.empty(rows.shape[0])
        for block in blocks(rows.shape[0], rows.shape[1], 1 << 17):
            columns = rows[block].toarray().T
            forms[block] = column_products(columns, self.solve(columns))
        return forms

    def correlate(self, normals: Array) -> Array:
        """From standard normals to a draw whose precision is the matrix, M = P'LDL'P."""
        factors = self._factors
        with_covariance_m = factors.L @ (np.sqrt(factors.U.diagonal()) * normals)
        return self.solve(with_covariance_m[factors.perm_r])


def column_products(first: Array, second: Array) -> Array:
    """The diagonal of first' second."""
    return np.einsum("ij,ij->j", first, second)


def indicator_matrix(codes: Array, count: int) -> sparse.csr_array:
    """Of shape (codes, count), with a 1 in each row at that row's code."""
    places = np.arange(len(codes)), codes
    return sparse.csr_array((np.ones(len(codes)), places), shape=(len(codes), count))
