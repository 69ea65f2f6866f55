"""The covariance Σ of the areas' prediction errors, held without an areas × areas matrix."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.moments import defined_mean
from bayesfh.runtime.sparse import column_products


class ErrorCovariance(ABC):
    @abstractmethod
    def times(self, columns: Array) -> Array:
        """Σ times an array of shape (areas, any number)."""

    def variances_of(self, combinations: sparse.csr_array) -> Array:
        """a'Σa for each row a."""
        variances = np.empty(combinations.shape[0])
        for block in blocks(len(variances), combinations.shape[1], 1 << 19):
            columns = combinations[block].toarray().T
            variances[block] = column_products(columns, self.times(columns))
        return np.maximum(variances, 0)

    def scaled(self, factors: Array) -> "ErrorCovariance":
        """Of each error times its factor."""
        return MappedCovariance(self, sparse.diags_array(factors, format="csr"))


@dataclass(frozen=True)
class LowRankCovariance(ErrorCovariance):
    """diag(`specific`) + RR', where the `loadings` R have the shape (areas, shared errors)."""

    specific: Array
    loadings: Array

    @classmethod
    def of_replicates(cls, errors: Array) -> "LowRankCovariance":
        """From a bootstrap's errors, as (areas, replicates). Undefined ones are left out.

        An area with mostly such has no MSE.
        """
        defined = np.maximum(np.isfinite(errors).sum(axis=1, keepdims=True), 1)
        undefined = np.where(np.isnan(defined_mean(errors)), np.nan, 0.0)
        return cls(undefined, np.nan_to_num(errors) / np.sqrt(defined))

    @property
    def diagonal(self) -> Array:
        return self.specific + (self.loadings**2).sum(axis=1)

    @classmethod
    def sharing_beta(cls, mse: Array, rows: Array, covariance: Array) -> "LowRankCovariance":
        """Errors of this `mse` that are independent, but for `rows` times the error of β."""
        values, vectors = np.linalg.eigh(covariance)
        loadings = rows @ vectors * np.sqrt(np.maximum(values, 0))
        shared = (loadings**2).sum(axis=1)
        loadings *= np.sqrt(mse / np.maximum(shared, np.maximum(mse, 1e-300)))[:, None]
        return cls(np.maximum(mse - shared, 0), loadings)

    def times(self, columns: Array) -> Array:
        of_own = np.nan_to_num(self.specific)[:, None] * columns
        return of_own + self.loadings @ (self.loadings.T @ columns)


@dataclass(frozen=True)
class DenseCovariance(ErrorCovariance):
    """The matrix itself, for a file that can hold no other form of it."""

    matrix: Array

    def times(self, columns: Array) -> Array:
        return self.matrix @ columns


@dataclass(frozen=True)
class BlockCovariance(ErrorCovariance):
    """Of independent sets of errors, one after another, with `sizes` errors in each."""

    blocks: tuple[ErrorCovariance, ...]
    sizes: tuple[int, ...]

    def times(self, columns: Array) -> Array:
        pieces = np.split(columns, np.cumsum(self.sizes)[:-1])
        return np.vstack([one.times(piece) for one, piece in zip(self.blocks, pieces, strict=True)])


@dataclass(frozen=True)
class MappedCovariance(ErrorCovariance):
    """Of `matrix` times the errors."""

    inner: ErrorCovariance
    matrix: sparse.csr_array

    def times(self, columns: Array) -> Array:
        return self.matrix @ self.inner.times(self.matrix.T @ columns)
