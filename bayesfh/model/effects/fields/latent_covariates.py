"""What the true values of noisy covariates add to x'β, beyond their estimates."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.model.effects.fields.base import Field, FieldScope, FieldValues, Parameters, Seen
from bayesfh.runtime.arrays import Array

_PRIOR_SCATTER = 0.2


@dataclass
class LatentCovariateField(Field):
    """A place's k estimated covariates are its true ones plus N(0, C_i).

    The true ones are normal about a regression on the exact covariates, with the covariance Σ. That
    regression has a flat prior, and Σ the inverse Wishart with k + 1 degrees of freedom and the
    scale 0.2 I. Both are integrated out. Each covariate is in units of its residual spread.

    Attributes
    ----------
    estimates : (places, k), the residuals of the estimates.
    exact : (places, q), an orthonormal basis of the exact covariates and a constant.
    roots : (places, k, k), the symmetric roots of C_i.
    to_slopes : (k, p), which takes β to these covariates' coefficients.
    """

    estimates: Array
    exact: Array
    roots: Array
    to_slopes: Array
    nodes: Array
    size: int
    name: str = "covariates"
    is_by_area: bool = False

    @classmethod
    def of(cls, data: AreaData, rows: Array) -> Self:
        from scipy.linalg import orth

        errors = data.covariate_errors
        assert errors is not None
        columns = data.x[rows] @ np.linalg.inv(data.design.to_basis)
        others = np.column_stack([np.ones(len(rows)), np.delete(columns, errors.columns, axis=1)])
        exact = orth(others / np.linalg.norm(others, axis=0), 1e-9)
        estimates = columns[:, errors.columns]
        residuals = estimates - exact @ (exact.T @ estimates)
        units = residuals.std(axis=0)

        values, vectors = np.linalg.eigh(errors.covariance[rows] / np.outer(units, units))
        roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.mT
        to_slopes = units[:, None] * errors.to_basis
        return cls(residuals / units, exact, roots, to_slopes, np.arange(len(rows)), len(rows))

    def rough_variance(self, parameters: Parameters) -> Any:
        return 0.0

    def fixed_sizes(self) -> tuple[int, ...]:
        return self.estimates.shape

    def draw(self, rng: np.random.Generator, parameters: Parameters, beta: Array) -> Array:
        """The true covariates are drawn about their estimates, as if nothing else were known."""
        loadings = np.einsum("ijk,dk->dij", self.roots, beta @ self.to_slopes.T)
        return np.sum(loadings * rng.standard_normal(loadings.shape), axis=2)

    def add(self, seen: Seen, scope: FieldScope) -> FieldValues:
        """The true values are the estimates plus `roots` × standard normal errors.

        The data see those errors along one direction g, in which NUTS's are shifted and narrowed.
        """
        import pytensor.tensor as pt

        places, count = self.estimates.shape
        roots = scope.constant("covariate_roots", self.roots)
        slopes = scope.constant("covariate_slopes", self.to_slopes) @ scope.beta
        g = (roots * slopes).sum(axis=2)
        total = 1 + seen.precision * (g**2).sum(axis=1)
        whitened = self.flat((places, count))
        narrowing = seen.precision * (g * whitened).sum(axis=1) / (total + pt.sqrt(total))
        errors = whitened + g * (seen.weighted / total - narrowing)[:, None]
        log_density = -(pt.sum(errors**2) + pt.sum(pt.log(total))) / 2

        true = scope.constant("covariate_estimates", self.estimates)
        true = true + (roots * errors[:, None, :]).sum(axis=2)
        explained = scope.constant("covariate_exact", self.exact).T @ true
        scatter = _PRIOR_SCATTER * np.eye(count) + true.T @ true - explained.T @ explained
        df = scope.constant("covariate_freedom", count + 1 + places - self.exact.shape[1])
        log_density -= df * pt.sum(pt.log(pt.diagonal(pt.linalg.cholesky(scatter))))
        return FieldValues((g * errors).sum(axis=1), log_density)
