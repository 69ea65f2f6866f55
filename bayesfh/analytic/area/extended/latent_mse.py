"""The second-order MSE under correlated effects (Singh, Shukla and Kundu 2005).

The paper's formulas are in the covariance G = Q⁻¹. Here they are in Q and its derivatives Q_k and
Q_kl, which are sparse. With M = K⁻¹, and a = Mz for an area's row z of Z,

    g1 = z'a,
    g2 = r' Cov(β) r, where r' = x' - z'MZ'SX,
    g3 = Σ J_kl (Q_k a)'(G - M)(Q_l a),
    g4 = Σ J_kl [(Q_k a)'G(Q_l a) - a'Q_kl a/2],

and the MSE is g1 + g2 + 2 g3 - g4. J is the covariance of the estimated parameters.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from bayesfh.analytic.area.extended.latent import LatentRegression, LatentSolution, Parameters
from bayesfh.runtime.arrays import Array, blocks, row_products
from bayesfh.runtime.covariance import ErrorCovariance
from bayesfh.runtime.sparse import Factor, column_products

_BLOCK = 1 << 17
_HELD_WHOLE = 2000  # effects, up to which a dense matrix of them is small


@dataclass(frozen=True)
class LatentMSE:
    """`names` are the parameters that were estimated."""

    solution: LatentSolution
    names: list[str]
    restricted: bool

    def _precision(self, *by: str) -> sparse.csc_array:
        return self.solution.regression.effects.precision(self.solution.parameters, by)

    @cached_property
    def _prior(self) -> Factor:
        return Factor(self._precision())

    @cached_property
    def _slopes(self) -> list[sparse.csc_array]:
        return [self._precision(name) for name in self.names]

    def _of_predictions(self, columns: Array) -> Array:
        """H times the columns, where H is the covariance of the predicted v."""
        solution = self.solution
        of_x = solution.smoothed[:, :-1]
        with_beta_known = self._prior.solve(columns) - solution.posterior.solve(columns)
        return with_beta_known - of_x @ (solution.covariance @ (of_x.T @ columns))

    @cached_property
    def parameter_covariance(self) -> Array:
        """J, the inverse of REML's information tr(H Q_k H Q_l)/2. ML takes it too, as in R."""
        size = self._slopes[0].shape[0]
        identity = sparse.eye_array(size, format="csc")
        information = np.zeros((len(self.names),) * 2)
        for block in blocks(size, size, max(_BLOCK, size**2 if size <= _HELD_WHOLE else 0)):
            columns = self._of_predictions(identity[:, block].toarray(order="F"))
            left = [slope @ columns for slope in self._slopes]
            if columns.shape[1] == size:  # then H Q_l is the transpose of Q_l H
                right = [item.T for item in left]
            else:
                right = [self._of_predictions(slope[:, block].toarray()) for slope in self._slopes]
            information += [[np.einsum("ij,ij", a, b) / 2 for b in right] for a in left]
        units = np.outer(*[np.abs(np.diag(information)) ** -0.5] * 2)
        return units * np.linalg.pinv(units * information, rtol=1e-8, hermitian=True)

    @cached_property
    def _reachable_covariance(self) -> Array:
        """J, with each ρ's standard error cut to three times its distance from ±1.

        The expansion has a pole there, and would otherwise give an MSE without bound. The other
        parameters keep their covariance given ρ.
        """
        covariance = self.parameter_covariance
        for k, name in enumerate(self.names):
            if name in self.solution.regression.effects.correlations:
                most = (3 * (1 - abs(self.solution.parameters[name]))) ** 2
                if (excess := covariance[k, k] - most) > 0:
                    slopes = covariance[k] / covariance[k, k]
                    covariance = covariance - excess * np.outer(slopes, slopes)
        return covariance

    @cached_property
    def _bias(self) -> Array:
        """Of the estimated parameters. Under ML it is Jh/2, with h_k = -tr(Cov(β) X'V⁻¹V_kV⁻¹X)."""
        if self.restricted:
            return np.zeros(len(self.names))
        of_x = self.solution.smoothed[:, :-1]
        h = [np.vdot(self.solution.covariance, of_x.T @ (slope @ of_x)) for slope in self._slopes]
        return self._reachable_covariance @ h / 2

    def by_area(self, g1: Array) -> Array:
        """When a variance is small, its ρ is barely known and g4 grows without bound.

        So g4 and ML's bias term are left out wherever they would change the rest by over a half.
        """
        solution, covariance = self.solution, self._reachable_covariance
        design = solution.regression.effects.design
        pairs = list(product(enumerate(self.names), repeat=2))
        bend = sum(covariance[k, j] * self._precision(one, other) for (k, one), (j, other) in pairs)

        g3, correction = np.zeros((2, len(g1)))
        for block in blocks(len(g1), design.shape[1], _BLOCK):
            a = solution.posterior.solve(design[block].toarray().T)
            moved = np.array([slope @ a for slope in self._slopes])  # Q_k a
            correction[block] = -column_products(a, bend @ a) / 2
            for of_parameter, mixed, bias in zip(
                moved, np.tensordot(covariance, moved, 1), self._bias, strict=True
            ):
                by_prior = column_products(mixed, self._prior.solve(of_parameter))
                g3[block] += by_prior - column_products(
                    mixed, solution.posterior.solve(of_parameter)
                )
                correction[block] += by_prior - bias * column_products(a, of_parameter)

        plain = g1 + coefficient_error(solution) + 2 * np.maximum(g3, 0)
        return np.where(np.abs(correction) < plain / 2, plain - correction, plain)


def coefficient_error(solution: LatentSolution) -> Array:
    """g2."""
    return row_products(solution.left_over[:, :-1], solution.covariance)


@dataclass(frozen=True)
class LatentCovariance(ErrorCovariance):
    """ZMZ' + R Cov(β) R', whose diagonal is g1 + g2."""

    regression: LatentRegression
    parameters: Parameters

    def times(self, columns: Array) -> Array:
        solution = self.regression.at(self.parameters)  # its factors cannot be pickled
        design = self.regression.effects.design
        rows = solution.left_over[:, :-1]
        of_effects = design @ solution.posterior.solve(design.T @ columns)
        return of_effects + rows @ (solution.covariance @ (rows.T @ columns))
