"""Ybarra and Lohr's (2008) estimator, for covariates that are themselves estimates."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh

from bayesfh.analytic.area.extended.method import ExtendedFit, ExtendedMethod, WorkingData
from bayesfh.analytic.numerics.search import Damping
from bayesfh.data.area_tables.covariate_errors import CovariateErrors
from bayesfh.errors import BayesFHError, listing
from bayesfh.runtime.arrays import Array

_MOST_ROUNDS = 2000
_MOST_GROUPS = 500


@dataclass(frozen=True)
class MeasurementErrorMethod(ExtendedMethod):
    """With q_i = β'C_iβ and w_i = 1/(A + q_i + D_i), β and A solve

        β = [Σ w_i (x_i x_i' - C_i)]⁻¹ Σ w_i x_i z_i,
        A = Σ [(z_i - x_i'β)² - D_i - q_i]/(m - p), or 0 if that is negative.

    `sample` has the sampled areas' positions, in the order of their keys.
    """

    errors: CovariateErrors
    sample: Array

    mse_name = "jackknife"

    def describe(self) -> str:
        return "Ybarra and Lohr's moments"

    def _corrected_inverse(self, x: Array, weights: Array, rows: Array) -> tuple[Array, int]:
        """The inverse in β's formula, and in how many directions it is 0.

        Those are the directions in which errors make up all but 1/m of the covariates' spread.
        """
        to_basis = self.errors.to_basis
        of_errors = to_basis.T @ np.tensordot(weights, self.errors.covariance[rows], 1) @ to_basis
        error_shares, directions = eigh(of_errors, (x.T * weights) @ x)
        kept = 1 - error_shares > 1 / len(x)
        directions = directions[:, kept]
        return (directions / (1 - error_shares[kept])) @ directions.T, int((~kept).sum())

    def _solve(self, data: WorkingData, rows: Array, total: Array) -> tuple[Array, float]:
        """β and A from these rows, by iteration from a guess at each one's `total` variance."""
        z, x, sampling_variance = (values[rows] for values in data)
        damping = Damping()
        for _ in range(_MOST_ROUNDS):
            inverse, _ = self._corrected_inverse(x, 1 / total, rows)
            beta = inverse @ (x.T @ (z / total))
            known = sampling_variance + self.errors.variance_of(beta)[rows]
            excess = np.sum((z - x @ beta) ** 2 - known)
            variance = max(0.0, float(excess / (len(z) - len(beta))))
            change = np.abs((variance + known) / total - 1).max()
            if change < 1e-9:
                return beta, variance
            step = damping.after(change)
            total = total + step * (variance + known - total)
        raise BayesFHError(
            "Ybarra and Lohr's equations do not settle, as happens when the covariates' errors are "
            "nearly as large as their spread. Use the posterior, with fit()."
        )

    def _fit_at(self, data: WorkingData, beta: Array, variance: float) -> ExtendedFit:
        return ExtendedFit.of(
            data,
            beta,
            mean=data.x @ beta,
            variance=variance + self.errors.variance_of(beta),
            method="ybarra-lohr",
            covariance=np.zeros((len(beta),) * 2),
            log_likelihood=np.nan,
            parameters={"sigma2_u": variance},
            position=np.zeros(1),
        )

    def fit(self, data: WorkingData, start: ExtendedFit | None, precise: bool) -> ExtendedFit:
        equal = np.full(len(self.sample), np.median(data.sampling_variance[self.sample]))
        return self._fit_at(data, *self._solve(data, self.sample, equal))

    def with_mse(self, data: WorkingData, fit: ExtendedFit) -> ExtendedFit:
        """g1 + (m - 1)/m Σ [(change in the estimate)² - change in g1], over the areas left out.

        The change in g1 is left out where it would leave nothing. β's covariance is the jackknife's
        too, since (X'WX)⁻¹ ignores the errors. Above 500 areas, they go out in 500 groups.
        """
        count = min(len(self.sample), _MOST_GROUPS)
        groups = np.arange(len(self.sample)) % count
        spread, bias = np.zeros((2, len(data.z)))
        betas = []
        for group in range(count):
            rows = self.sample[groups != group]
            refit = self._fit_at(data, *self._solve(data, rows, 1 / fit.precision[rows]))
            spread += (refit.eblup - fit.eblup) ** 2
            bias += refit.g1 - fit.g1
            betas.append(refit.beta)
        factor = (count - 1) / count
        plain = fit.g1 + factor * spread
        mse = np.where(plain > factor * bias, plain - factor * bias, plain)
        moves = np.array(betas) - np.mean(betas, axis=0)
        return replace(fit, own_mse=mse, covariance=factor * moves.T @ moves)

    def doubts(self, data: WorkingData, fit: ExtendedFit) -> list[str]:
        rows = self.sample
        _, lost = self._corrected_inverse(data.x[rows], fit.precision[rows], rows)
        if not lost:
            return []
        return [
            f"The errors of {listing(self.errors.names)} account for all of a covariate's spread, "
            "so its coefficient cannot be estimated and it adds nothing. Check that the columns "
            "hold variances, or take it out of the formula."
        ]
