"""How well covariates fit the Fay-Herriot model: R², and Marhuenda et al.'s (2014) criteria.

The definitions are emdi's. A star marks the ML fit to a sample drawn from the fitted model.
"""

import numpy as np
from scipy.special import expit

from bayesfh.analytic.area.variance import SampledAreas
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import normal_log_density

BOOTSTRAP_CRITERIA = ("aicc", "aicb1", "aicb2", "kicc", "kicb1", "kicb2")


def bootstrap_penalties(areas: SampledAreas, normals: Array) -> dict[str, float]:
    """What each criterion adds to -2l, from standard normals of shape (replicates, areas).

    With V = A + D, d = x'(β - β*), r* = z* - x'β*, l* the refit's log-likelihood, and l₀ that of
    the real z at the refit's parameters, they are the means of

        aicc: Σ (V + d² - r*²)/V*,    aicb1: 2(l* - l₀),    aicb2: 4(l - l₀),

    and each KIC adds to its AIC the mean of Σ [log(V/V*) + (V* + d²)/V - r*²/V*].
    """
    fit = areas.regress(areas.estimate("ml"))
    total = 1 / fit.weights
    synthetic = areas.z - fit.residuals
    penalties = []
    for noise in np.sqrt(total) * normals:
        # Only the noise is refitted, so that its coefficients are β* - β.
        replicate = SampledAreas(noise, areas.x, areas.sampling_variance)
        refit = replicate.regress(replicate.estimate("ml"))
        new_total, drift = 1 / refit.weights, areas.x @ refit.beta
        refit_squares = refit.residuals**2 / new_total
        of_real = normal_log_density(areas.z - synthetic - drift, new_total).sum()
        aicc = np.sum((total + drift**2) / new_total - refit_squares)
        aicb1 = 2 * (refit.log_likelihood(restricted=False) - of_real)
        aicb2 = 4 * (fit.log_likelihood(restricted=False) - of_real)

        # What makes each criterion symmetric: the divergence taken the other way.
        log_ratio = np.log(total / new_total)
        reverse_squares = (new_total + drift**2) / total
        added = np.sum(log_ratio + reverse_squares - refit_squares)
        penalties.append([aicc, aicb1, aicb2, aicc + added, aicb1 + added, aicb2 + added])
    return dict(zip(BOOTSTRAP_CRITERIA, np.mean(penalties, axis=0), strict=True))


def r_squared(z: Array, x: Array, sampling_variance: Array) -> dict[str, float]:
    """Three measures from unweighted least squares, as emdi has them.

    With s² the residual mean square and t² the variance of z, the adjusted one is 1 - s²/t². Lahiri
    and Suntornchost's (2015) first takes from each what the sampling errors give it.
    """
    orthonormal, _ = np.linalg.qr(x)
    residuals = z - orthonormal @ (orthonormal.T @ z)
    df = len(z) - x.shape[1]
    residual_square = residuals @ residuals / df
    total_square = np.var(z, ddof=1)

    # The sampling errors' share of s² is Σ (1 - leverage) D/df.
    leverage = (orthonormal**2).sum(axis=1)
    in_residuals = (1 - leverage) @ sampling_variance / df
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
