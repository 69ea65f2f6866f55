"""A sparse matrix times a few rows, without SciPy's cost for each call."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import VECTORISED, kernel


class SparseRows(NamedTuple):
    """A matrix M in compressed rows, as a kernel can take it."""

    starts: Array
    columns: Array
    entries: Array

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "SparseRows":
        rows = sparse.csr_array(matrix)
        return cls(rows.indptr.astype(np.uint64), rows.indices.astype(np.uint64), rows.data + 0.0)


@kernel(*VECTORISED, "contract")
def times(matrix: SparseRows, vectors: Array) -> Array:
    """M v for each row v of `vectors`."""
    found = np.empty((len(vectors), len(matrix.starts) - 1))
    for chain in range(len(vectors)):
        for row in range(found.shape[1]):
            total = 0.0
            for place in range(matrix.starts[row], matrix.starts[row + 1]):
                total += matrix.entries[place] * vectors[chain, matrix.columns[place]]
            found[chain, row] = total
    return found
