"""A sparse matrix times a few rows, without SciPy's cost for each call."""

import numpy as np
from scipy import sparse

from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import VECTORISED, kernel

type SparseRows = tuple[Array, Array, Array]
"""Where each row starts, the entries' columns, and the entries. numba is slow to take a named
tuple."""


def sparse_rows(matrix: sparse.sparray) -> SparseRows:
    rows = sparse.csr_array(matrix)
    return rows.indptr.astype(np.uint64), rows.indices.astype(np.uint64), rows.data + 0.0


@kernel(*VECTORISED, "contract")
def times(matrix: SparseRows, vectors: Array) -> Array:
    """M v for each row v of `vectors`."""
    starts, columns, entries = matrix
    products = np.empty((len(vectors), len(starts) - 1))
    for chain in range(len(vectors)):
        for row in range(products.shape[1]):
            total = 0.0
            for place in range(starts[row], starts[row + 1]):
                total += entries[place] * vectors[chain, columns[place]]
            products[chain, row] = total
    return products
