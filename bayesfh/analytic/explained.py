"""The share of the differences between areas that the covariates explain."""

import numpy as np
from scipy.special import expit

from bayesfh.runtime.arrays import Array


def r_squared(z: Array, x: Array, sampling_variance: Array) -> dict[str, float]:
    """Three measures from unweighted least squares, as emdi has them.

    With s² the residual mean square and t² the variance of z, the adjusted one is 1 - s²/t². Lahiri
    and Suntornchost's (2015) first takes from each what the sampling errors give it.
    """
    orthonormal, _ = np.linalg.qr(x)
    residuals = z - orthonormal @ (orthonormal.T @ z)
    freedom = len(z) - x.shape[1]
    residual_square = residuals @ residuals / freedom
    total_square = np.var(z, ddof=1)
    in_residuals = (1 - (orthonormal**2).sum(axis=1)) @ sampling_variance / freedom
    unexplained = _smooth_excess(residual_square, in_residuals)
    between = _smooth_excess(total_square, sampling_variance.mean())
    return {
        "r2": float(1 - residuals @ residuals / (total_square * (len(z) - 1))),
        "r2_adjusted": float(1 - residual_square / total_square),
        "r2_fh": float(1 - unexplained / between) if between else np.nan,
    }


def _smooth_excess(total: float, noise: float) -> float:
    """2a/(1 + exp(2b/a)), which is near a - b when that is large, and is never negative."""
    return 2 * total * expit(-2 * noise / total)
