"""The robust EBLUP (Sinha and Rao 2009; Warnholz 2016), with Huber's ψ, which clips at ±k."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from bayesfh.analytic.area.extended.method import ExtendedFit, ExtendedMethod, WorkingData
from bayesfh.analytic.numerics.search import maximise_variance
from bayesfh.runtime.arrays import Array, row_products

_MOST_ROUNDS = 1000


@dataclass(frozen=True)
class RobustMethod(ExtendedMethod):
    """With V = A + D and r = (z - x'β)/√V, β and A solve Σ x ψ(r)/√V = 0 and Σ (ψ(r)² - K)/V = 0.

    K is the mean of ψ² for a standard normal.

    Attributes
    ----------
    leash : the bias correction's c. Each estimate stays within c√D of its z.
    is_positive : whether z is a positive outcome on its own scale.
    """

    k: float
    leash: float | None
    is_positive: bool

    mse_name = "pseudo-linear"

    def describe(self) -> str:
        text = f"robust, k = {self.k:g}"
        return f"{text}, bias-corrected with c = {self.leash:g}" if self.leash else text

    def _huber_weights(self, residuals: Array, total: Array) -> Array:
        """ψ(r)/(rV)."""
        beyond_k = np.abs(residuals) / (self.k * np.sqrt(total))
        return 1 / (total * np.maximum(beyond_k, 1))

    def _coefficients(self, z: Array, x: Array, total: Array, beta: Array) -> Array:
        """By reweighted least squares, from `beta`."""
        for _ in range(_MOST_ROUNDS):
            residuals = z - x @ beta
            weighted = x.T * self._huber_weights(residuals, total)
            step = np.linalg.solve(weighted @ x, weighted @ residuals)
            beta = beta + step
            if ((x @ step) ** 2 / total).max() < 1e-20:
                break
        return beta

    def _solve(self, z: Array, x: Array, sampling_variance: Array) -> tuple[Array, float]:
        k = self.k
        # E ψ(Z)² for a standard normal Z, which keeps the variance consistent.
        density = np.exp(-k * k / 2) / np.sqrt(2 * np.pi)
        expected_square = 1 - 2 * k * density + 2 * (k * k - 1) * ndtr(-k)
        least_squares = np.linalg.lstsq(x, z)[0]
        z = z - x @ least_squares
        beta = np.zeros(len(least_squares))

        def score(variance: float) -> float:
            nonlocal beta
            total = variance + sampling_variance
            beta = self._coefficients(z, x, total, beta)
            clipped_squares = np.minimum((z - x @ beta) ** 2 / total, k * k)
            return float(np.sum((clipped_squares - expected_square) / total))

        high = 2 * np.mean(z**2) + np.median(sampling_variance)
        low = max(min(sampling_variance.min(), high / 4) / 4, 1e-16 * high)
        # Of several roots the largest is taken, which shrinks the least.
        variance = maximise_variance(score, float, low, high, zero_allowed=True)
        return least_squares + self._coefficients(
            z, x, variance + sampling_variance, beta
        ), variance

    def _effect_sizes(self, gaps: Array, variance: float, sampling_variance: Array) -> Array:
        """|u| for |z - x'β|, from ψ((z - x'β - u)/√D)/√D = ψ(u/√A)/√A.

        The side with the larger variance is clipped first, and takes up the rest of the gap.
        """
        usual = gaps * variance / (variance + sampling_variance)
        if not variance:
            return usual
        if_effect_clipped = gaps - self.k * sampling_variance / np.sqrt(variance)
        if_error_clipped = self.k * variance / np.sqrt(sampling_variance)
        return np.where(
            variance > sampling_variance,
            np.maximum(usual, if_effect_clipped),
            np.minimum(usual, if_error_clipped),
        )

    def _is_leashed(self, gaps: Array, variance: float, sampling_variance: Array) -> Array:
        left = gaps - self._effect_sizes(gaps, variance, sampling_variance)
        return left > (self.leash or np.inf) * np.sqrt(sampling_variance)

    def fit(self, data: WorkingData, start: ExtendedFit | None, precise: bool) -> ExtendedFit:
        sampled = data.sampled
        z, x, sampling_variance = (values[sampled] for values in data)
        beta, variance = self._solve(z, x, sampling_variance)
        gaps = np.maximum(np.abs(z - x @ beta), 1e-100)
        sizes = self._effect_sizes(gaps, variance, sampling_variance)
        if self.leash:
            sizes = np.maximum(sizes, gaps - self.leash * np.sqrt(sampling_variance))

        # Each area gets the variance under which an ordinary EBLUP would have that effect.
        own_variance = np.full(len(sampled), variance)
        own_variance[sampled] = sampling_variance * sizes / np.maximum(gaps - sizes, 1e-14 * gaps)
        return ExtendedFit.of(
            data,
            beta,
            mean=data.x @ beta,
            variance=own_variance,
            method="robust",
            covariance=np.linalg.inv((x.T / (variance + sampling_variance)) @ x),
            log_likelihood=np.nan,
            parameters={"sigma2_u": variance},
            position=np.zeros(1),
        )

    def with_mse(self, data: WorkingData, fit: ExtendedFit) -> ExtendedFit:
        """The estimates are Lz, with L = Γ + (I - Γ)H for the robust regression's hat matrix H.

        With L held fixed, the MSE is A Σ_j (L - I)_ij² + Σ_j L_ij² D_j (Chambers et al. 2011).
        """
        sampled, variance, gamma = data.sampled, fit.sigma2_u, fit.gamma
        sampling_variance = np.where(sampled, data.sampling_variance, 0)
        weights = self._huber_weights(fit.residual, variance + data.sampling_variance)
        to_beta = np.linalg.solve((data.x.T * weights) @ data.x, data.x.T * weights)
        leverage = (data.x * to_beta.T).sum(axis=1)
        of_beta = (to_beta * (variance + sampling_variance)) @ to_beta.T

        # With the weights held fixed, the predictor is linear. It errs by 1 - γ of the regression's
        # error, and by γ of the area's own sampling error, which β shares through the leverage.
        regression_mse = variance * (1 - 2 * leverage) + row_products(data.x, of_beta)
        mse = (1 - gamma) ** 2 * regression_mse
        mse += sampling_variance * gamma * (gamma + 2 * (1 - gamma) * leverage)

        rows = np.flatnonzero(sampled)
        rows = rows[self._is_leashed(np.abs(fit.residual[rows]), variance, sampling_variance[rows])]
        if len(rows):
            mse[rows] = self._leashed_mse(data, fit, rows)
        return replace(fit, own_mse=mse)

    def _leashed_mse(self, data: WorkingData, fit: ExtendedFit, rows: Array) -> Array:
        """emdi writes such an estimate as Lz, with the one weight L = estimate/z.

        That ratio means nothing on a scale whose zero is arbitrary. There the formula's limit far
        from zero is used, D(1 + c²).
        """
        sampling_variance = data.sampling_variance[rows]
        if not self.is_positive:
            return sampling_variance + (fit.eblup - data.z)[rows] ** 2
        ratio = fit.eblup[rows] / data.z[rows]
        second_moment = fit.sigma2_u + fit.regression[rows] ** 2
        return (ratio - 1) ** 2 * second_moment + ratio**2 * sampling_variance
