"""Estimators of the Fay-Herriot model variance A.

The estimating equations are those of Priam (2024) section 2.1, with the leverage x'(X'X)⁻¹x in
Prasad and Rao's. The adjusted likelihoods are Li and Lahiri's, and Yoshimori and Lahiri's.
"""

from dataclasses import dataclass

import numpy as np

from bayesfh.analytic.numerics.search import maximise_variance
from bayesfh.choices import AreaMethod
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array, row_products

UNRESTRICTED = ("ml", "ampl", "ampl_yl")
_LI_LAHIRI = ("amrl", "ampl")
_YOSHIMORI_LAHIRI = ("amrl_yl", "ampl_yl")


@dataclass(frozen=True)
class Regression:
    """Generalised least squares at one value of A, with weights W = 1/(A + D).

    Attributes
    ----------
    log_determinant : log |X'WX|.
    weighted_leverage : the trace of (X'WX)⁻¹X'W²X.
    """

    beta: Array
    covariance: Array
    weights: Array
    residuals: Array
    log_determinant: float
    weighted_leverage: float

    def log_likelihood(self, restricted: bool) -> float:
        doubled = np.log(self.weights).sum() - self.weights @ self.residuals**2
        count = len(self.weights)
        if restricted:
            doubled -= self.log_determinant
            count -= len(self.beta)
        return float(doubled - count * np.log(2 * np.pi)) / 2


@dataclass(frozen=True)
class SampledAreas:
    """The outcomes z and sampling variances D, of shape (m,), and the design, of shape (m, p)."""

    z: Array
    x: Array
    sampling_variance: Array

    def regress(self, variance: float) -> Regression:
        weights = 1 / (variance + self.sampling_variance)
        if weights.max() < 1e4 * weights.min():
            weighted = self.x.T * weights
            information = weighted @ self.x
            covariance = np.linalg.inv(information)
            beta = covariance @ (weighted @ self.z)
            log_determinant = np.linalg.slogdet(information)[1]
            leverage = np.vdot(covariance, weighted @ weighted.T)
        else:  # the normal equations would lose the light rows
            root_weights = np.sqrt(weights)
            q, r = np.linalg.qr(self.x * root_weights[:, None])
            inverse = np.linalg.inv(r)
            covariance = inverse @ inverse.T
            beta = inverse @ (q.T @ (self.z * root_weights))
            log_determinant = 2 * np.log(np.abs(np.diag(r))).sum()
            leverage = weights @ (q * q).sum(axis=1)
        residuals = self.z - self.x @ beta
        return Regression(beta, covariance, weights, residuals, log_determinant, float(leverage))

    def _adjustment(self, variance: float, method: AreaMethod) -> tuple[float, float]:
        """The logarithm of the factor that multiplies the likelihood, and its derivative.

        The factor is A for Li and Lahiri, and atan(Σγ)^(1/m) for Yoshimori and Lahiri.
        """
        if method in _LI_LAHIRI:
            return np.log(variance), 1 / variance
        if method not in _YOSHIMORI_LAHIRI:
            return 0.0, 0.0
        weights = 1 / (variance + self.sampling_variance)
        gamma_sum = variance * weights.sum()
        gamma_sum_slope = self.sampling_variance @ weights**2
        angle = np.arctan(gamma_sum)
        areas = len(weights)
        # The adjustment is log(arctan Σγ)/m. The chain rule gives its slope in A.
        slope = gamma_sum_slope / ((1 + gamma_sum**2) * angle * areas)
        return np.log(angle) / areas, slope

    def score(self, variance: float, method: AreaMethod) -> float:
        """The log-likelihood's derivative in A; under "fh", Σ r²/(A + D) - (m - p)."""
        fit = self.regress(variance)
        weighted_residuals = fit.weights * fit.residuals
        if method == "fh":
            return float(weighted_residuals @ fit.residuals - (len(self.z) - len(fit.beta)))
        expected = fit.weights.sum()
        if method not in UNRESTRICTED:
            expected -= fit.weighted_leverage
        _, adjustment = self._adjustment(variance, method)
        return float(weighted_residuals @ weighted_residuals - expected) / 2 + adjustment

    def estimate(self, method: AreaMethod, own_variance: float = np.inf) -> float:
        """Return A. `own_variance` multiplies the likelihood by A + D_i (Hirose and Lahiri)."""
        areas, size = self.x.shape
        df = areas - size
        if (method in _LI_LAHIRI or np.isfinite(own_variance)) and df <= 2:
            raise BayesFHError(
                f"This adjusted likelihood has no maximum with {areas} areas and {size} "
                'coefficients. Use method="amrl_yl".'
            )
        inverse = np.linalg.inv(self.x.T @ self.x)
        residuals = self.z - self.x @ (inverse @ (self.x.T @ self.z))
        scatter = residuals @ residuals / df
        if method == "pr":  # the residual variance, less what the sampling errors give it
            from_sampling = self.sampling_variance @ (1 - row_products(self.x, inverse)) / df
            return max(0.0, float(scatter - from_sampling))

        def score(variance: float) -> float:
            return self.score(variance, method) + 1 / (variance + own_variance)

        def objective(variance: float) -> float:
            likelihood = self.regress(variance).log_likelihood(method not in UNRESTRICTED)
            adjustment, _ = self._adjustment(variance, method)
            return likelihood + adjustment + np.log1p(variance / own_variance)

        high = 2 * scatter + np.median(self.sampling_variance)
        low = max(min(self.sampling_variance.min(), high / 4) / 4, 1e-16 * high)
        zero_allowed = method in ("reml", "ml", "fh")
        return maximise_variance(score, objective, low, high, zero_allowed)


def bias_and_variance(method: AreaMethod, variance: float, fit: Regression) -> tuple[float, float]:
    """The second-order bias b_A and variance V_A of the estimate of A."""
    areas = len(fit.weights)
    weight_sum = fit.weights.sum()
    square_sum = fit.weights @ fit.weights
    if method == "pr":
        return 0.0, 2 * (fit.weights**-2).sum() / areas**2
    if method == "fh":
        bias = 2 * (areas * square_sum - weight_sum**2) / weight_sum**3
        return bias, 2 * areas / weight_sum**2
    bias = -fit.weighted_leverage / square_sum if method in UNRESTRICTED else 0.0
    if method in _LI_LAHIRI:
        bias += 2 / (variance * square_sum)
    return bias, 2 / square_sum
