"""Estimators of the Fay-Herriot model variance A.

The estimating equations are those of Priam (2024) section 2.1, with the leverage x'(X'X)⁻¹x in Prasad and
Rao's. The adjusted likelihoods are Li and Lahiri's (times A) and Yoshimori and Lahiri's.
"""

from dataclasses import dataclass

import numpy as np

from bayesfh.analytic.search import maximise_variance
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array

METHODS = ("reml", "ml", "fh", "pr", "amrl", "ampl", "amrl_yl", "ampl_yl", "hl")
UNRESTRICTED = ("ml", "ampl", "ampl_yl")


@dataclass(frozen=True)
class Regression:
    """Generalised least squares at one value of A."""

    beta: Array
    covariance: Array
    weights: Array
    residuals: Array
    log_determinant: float
    weighted_leverage: float

    def log_likelihood(self, restricted: bool) -> float:
        terms = len(self.weights) - restricted * len(self.beta)
        fit = np.log(self.weights).sum() - self.weights @ self.residuals**2 - restricted * self.log_determinant
        return float(fit - terms * np.log(2 * np.pi)) / 2


@dataclass(frozen=True)
class Sample:
    """The sampled areas: outcomes, design and sampling variances."""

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
            root = np.sqrt(weights)
            q, r = np.linalg.qr(self.x * root[:, None])
            inverse = np.linalg.inv(r)
            beta, covariance = inverse @ (q.T @ (self.z * root)), inverse @ inverse.T
            log_determinant, leverage = 2 * np.log(np.abs(np.diag(r))).sum(), weights @ (q * q).sum(axis=1)
        return Regression(beta, covariance, weights, self.z - self.x @ beta, log_determinant, float(leverage))

    def _adjustment(self, variance: float, method: str) -> tuple[float, float]:
        """The logarithm of the factor that multiplies the likelihood, and its derivative."""
        if method in ("amrl", "ampl"):
            return np.log(variance), 1 / variance
        if method not in ("amrl_yl", "ampl_yl"):
            return 0.0, 0.0
        weights = 1 / (variance + self.sampling_variance)
        total, slope = variance * weights.sum(), self.sampling_variance @ weights**2
        angle, areas = np.arctan(total), len(weights)
        return np.log(angle) / areas, slope / ((1 + total**2) * angle * areas)

    def score(self, variance: float, method: str) -> float:
        fit = self.regress(variance)
        scaled = fit.weights * fit.residuals
        if method == "fh":
            return float(scaled @ fit.residuals - (len(self.z) - len(fit.beta)))
        trace = fit.weights.sum() - (method not in UNRESTRICTED) * fit.weighted_leverage
        return float(scaled @ scaled - trace) / 2 + self._adjustment(variance, method)[1]

    def estimate(self, method: str, own_variance: float = np.inf) -> float:
        """Return A. `own_variance` multiplies the likelihood by A + D_i, as Hirose and Lahiri do."""
        areas, size = self.x.shape
        if (method in ("amrl", "ampl") or np.isfinite(own_variance)) and areas - size <= 2:
            raise BayesFHError(
                f"This adjusted likelihood has no maximum with {areas} areas and {size} coefficients. "
                'Use method="amrl_yl".'
            )
        inverse = np.linalg.inv(self.x.T @ self.x)
        residuals = self.z - self.x @ (inverse @ (self.x.T @ self.z))
        scatter = residuals @ residuals / (areas - size)
        if method == "pr":
            leverage = ((self.x @ inverse) * self.x).sum(axis=1)
            return max(0.0, float(scatter - self.sampling_variance @ (1 - leverage) / (areas - size)))

        def score(variance: float) -> float:
            return self.score(variance, method) + 1 / (variance + own_variance)

        def objective(variance: float) -> float:
            likelihood = self.regress(variance).log_likelihood(method not in UNRESTRICTED)
            return likelihood + self._adjustment(variance, method)[0] + np.log1p(variance / own_variance)

        high = 2 * scatter + np.median(self.sampling_variance)
        low = max(min(self.sampling_variance.min(), high / 4) / 4, 1e-16 * high)
        return maximise_variance(score, objective, low, high, zero_allowed=method in ("reml", "ml", "fh"))


def bias_and_variance(method: str, variance: float, fit: Regression) -> tuple[float, float]:
    """The second-order bias b_A and variance V_A of the estimate of A."""
    areas, t1, t2 = len(fit.weights), fit.weights.sum(), fit.weights @ fit.weights
    if method == "pr":
        return 0.0, 2 * (fit.weights**-2).sum() / areas**2
    if method == "fh":
        return 2 * (areas * t2 - t1**2) / t1**3, 2 * areas / t1**2
    bias = -fit.weighted_leverage / t2 if method in UNRESTRICTED else 0.0
    return bias + (2 / (variance * t2) if method in ("amrl", "ampl") else 0.0), 2 / t2
