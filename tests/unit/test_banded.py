"""The banded Cholesky factor, against dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from bayesfh.runtime.banded import BandedFactor, factorise
from bayesfh.runtime.sparse import Factor


def precision(links):
    """(I - 0.9W)'(I - 0.9W), with the areas in a random order."""
    links = sparse.csr_array(links + links.T)
    w = sparse.diags_array(1 / np.maximum(links.sum(axis=1), 1)) @ links
    order = np.random.default_rng(0).permutation(w.shape[0])
    lag = (sparse.eye_array(w.shape[0]) - 0.9 * w)[order][:, order]
    return sparse.csc_array(lag.T @ lag)


def lattice(rows, columns):
    return sparse.kronsum(sparse.eye_array(rows, k=1), sparse.eye_array(columns, k=1))


MAPS = {
    "one area": (sparse.csr_array((1, 1)), BandedFactor),
    "islands": (sparse.csr_array((70, 70)), BandedFactor),
    "a chain": (sparse.eye_array(101, k=1), BandedFactor),
    "a lattice": (lattice(23, 19), BandedFactor),
    "two groups": (sparse.block_diag([lattice(5, 9), lattice(20, 20)]), BandedFactor),
    "a hub": (sparse.csr_array(np.outer(np.arange(90) == 0, np.arange(90) > 0) * 1.0), Factor),
}


@pytest.mark.parametrize("name", MAPS)
def test_either_factor_solves_as_numpy_does(name):
    links, kind = MAPS[name]
    matrix = precision(links)
    solver, inverse = factorise(matrix), np.linalg.inv(matrix.toarray())
    assert isinstance(solver, kind)
    rounding = len(inverse) * np.finfo(float).eps * np.linalg.cond(inverse)
    assert_allclose(solver.log_determinant, -np.linalg.slogdet(inverse)[1], atol=rounding)
    rng = np.random.default_rng(1)
    for columns in ((), (3,), (100,)):
        right = rng.normal(size=(len(inverse), *columns))
        expected = inverse @ right
        assert_allclose(solver.solve(right), expected, rtol=0, atol=rounding * abs(expected).max())
    identity = sparse.eye_array(len(inverse), format="csr")
    assert_allclose(solver.quadratic_forms(identity), np.diag(inverse), rtol=rounding)


def test_a_matrix_that_rounding_made_indefinite_goes_to_superlu():
    matrix = sparse.csc_array([[1, 1], [1, 1 - 2.0**-50]])
    assert_allclose(factorise(matrix).log_determinant, -50 * np.log(2))
