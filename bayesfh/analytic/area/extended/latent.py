"""The linear mixed model z = Xβ + Zv + e, where v has a sparse precision Q, and e the variances D.

With S = D⁻¹, which is 0 for an area without a sample, v has the precision K = Q + Z'SZ given the
data and β. Nothing here forms a matrix of the order of areas × areas.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import perm

import numpy as np
from scipy import sparse

from bayesfh.analytic.area.extended.method import WorkingData
from bayesfh.analytic.area.extended.precisions import LatentPart
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import Factor

type Parameters = Mapping[str, float]


class LatentEffects:
    """The parts side by side. Their matrices share one pattern, so that a sum is a few flops."""

    def __init__(self, parts: Sequence[LatentPart]) -> None:
        self.parts = list(parts)
        self.design = sparse.hstack([part.design for part in parts], format="csr")
        self.variances = [part.variance for part in parts]
        self.correlations = [part.correlation for part in parts if part.correlation]
        self.names = [*self.variances, *self.correlations]

        terms = [self._in_place(term, part) for part in parts for term in part.terms]
        self._pattern = sum(map(abs, terms), abs(self.design).T @ abs(self.design)).tocsc()
        self._pattern.sort_indices()
        self._terms = np.array([self.entries_of(term) for term in terms])

    def _in_place(self, term: sparse.sparray, chosen_part: LatentPart) -> sparse.csr_array:
        blocks = [
            term if part is chosen_part else sparse.csr_array((part.design.shape[1],) * 2)
            for part in self.parts
        ]
        return sparse.csr_array(sparse.block_diag(blocks))

    def entries_of(self, matrix: sparse.sparray) -> Array:
        """A matrix's values at the places of the pattern."""
        places = self._pattern.tocoo()
        return matrix.tocsr()[places.row, places.col]

    def as_matrix(self, entries: Array) -> sparse.csc_array:
        pattern = self._pattern
        return sparse.csc_array((entries, pattern.indices, pattern.indptr), pattern.shape)

    def precision_entries(self, parameters: Parameters, by: Sequence[str] = ()) -> Array:
        """Of Q = Σ ρ^k C_k/A, or of its derivative `by` one or two parameters."""
        factors = []
        for part in self.parts:
            in_variance, in_rho = by.count(part.variance), by.count(part.correlation)
            variance = parameters[part.variance]
            rho = parameters[part.correlation] if part.correlation else 0.0

            # The kth derivative of 1/σ² by σ² is (-1)^k k!/(σ²)^(k + 1).
            of_variance = perm(in_variance) * (-1) ** in_variance / variance ** (1 + in_variance)
            if in_variance + in_rho < len(by):  # a parameter of another part
                of_variance = 0.0
            for power in range(len(part.terms)):
                of_rho = rho ** max(power - in_rho, 0)
                factors.append(of_variance * perm(power, in_rho) * of_rho)
        return np.array(factors) @ self._terms

    def precision(self, parameters: Parameters, by: Sequence[str] = ()) -> sparse.csc_array:
        """The same as a matrix, with its zeros left out."""
        matrix = self.as_matrix(self.precision_entries(parameters, by)).copy()
        matrix.eliminate_zeros()
        return matrix

    def log_determinant(self, parameters: Parameters) -> float:
        """Of Q."""
        total = 0.0
        for part in self.parts:
            of_part = part.log_determinant
            total += of_part(parameters[str(part.correlation)]) if callable(of_part) else of_part
            total -= part.design.shape[1] * np.log(parameters[part.variance])
        return float(total)


class LatentRegression:
    """The effects with one set of data. z is replaced by its least-squares residuals."""

    def __init__(self, effects: LatentEffects, data: WorkingData) -> None:
        self.effects = effects
        self.weights = 1 / data.sampling_variance
        sampled = data.sampled
        self.least_squares = np.linalg.lstsq(data.x[sampled], data.z[sampled])[0]
        self.columns = np.column_stack([data.x, data.z - data.x @ self.least_squares])

        weighted = effects.design.T @ sparse.diags_array(self.weights)
        self.information = effects.entries_of(weighted @ effects.design)
        self.weighted_columns = weighted @ self.columns
        self.constant = np.log(2 * np.pi * data.sampling_variance[sampled]).sum()

    def at(self, parameters: Parameters) -> "LatentSolution":
        return LatentSolution(self, parameters)


@dataclass(frozen=True)
class LatentSolution:
    """Generalised least squares at one set of parameters, with V = ZQ⁻¹Z' + D."""

    regression: LatentRegression
    parameters: Parameters

    @cached_property
    def _prior(self) -> Array:
        return self.regression.effects.precision_entries(self.parameters)

    @cached_property
    def posterior(self) -> Factor:
        """Of K."""
        regression = self.regression
        return Factor(regression.effects.as_matrix(self._prior + regression.information))

    @cached_property
    def smoothed(self) -> Array:
        """K⁻¹Z'S[X z]: the v that each column would be given."""
        return self.posterior.solve(self.regression.weighted_columns)

    @cached_property
    def left_over(self) -> Array:
        """[X z] less Z times that."""
        return self.regression.columns - self.regression.effects.design @ self.smoothed

    @cached_property
    def _products(self) -> Array:
        """[X z]'V⁻¹[X z], as two sums of squares, so that nothing cancels."""
        regression = self.regression
        of_errors = (self.left_over.T * regression.weights) @ self.left_over
        prior = regression.effects.as_matrix(self._prior)
        return of_errors + self.smoothed.T @ (prior @ self.smoothed)

    @cached_property
    def covariance(self) -> Array:
        """Of β."""
        return np.linalg.inv(self._products[:-1, :-1])

    @cached_property
    def _correction(self) -> Array:
        return self.covariance @ self._products[:-1, -1]

    @property
    def beta(self) -> Array:
        return self.regression.least_squares + self._correction

    @property
    def errors(self) -> Array:
        """z less its EBLUP."""
        return self.left_over @ np.r_[-self._correction, 1]

    def log_likelihood(self, restricted: bool) -> float:
        """It uses log |V| = log |K| - log |Q| + log |D|."""
        regression = self.regression
        # The residuals' generalised sum of squares, z'V⁻¹z - β'X'V⁻¹z.
        explained = self._correction @ self._products[:-1, -1]
        total = self._products[-1, -1] - explained
        total += self.posterior.log_determinant + regression.constant
        total -= regression.effects.log_determinant(self.parameters)
        if restricted:
            total -= np.linalg.slogdet(self.covariance)[1]
        return float(-total / 2)
