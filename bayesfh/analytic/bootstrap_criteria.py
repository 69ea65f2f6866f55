"""Bootstrap versions of AIC and KIC for the Fay-Herriot model (Marhuenda et al. 2014).

The definitions are emdi's. A star marks the ML fit to a sample drawn from the fitted model.
"""

import numpy as np

from bayesfh.analytic.variance import SampledAreas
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
    found = []
    for noise in np.sqrt(total) * normals:
        # Only the noise is refitted, so that its coefficients are β* - β.
        replicate = SampledAreas(noise, areas.x, areas.sampling_variance)
        refit = replicate.regress(replicate.estimate("ml"))
        new_total, drift = 1 / refit.weights, areas.x @ refit.beta
        own = refit.residuals**2 / new_total
        of_real = normal_log_density(areas.z - synthetic - drift, new_total).sum()
        aicc = np.sum((total + drift**2) / new_total - own)
        aicb1 = 2 * (refit.log_likelihood(restricted=False) - of_real)
        aicb2 = 4 * (fit.log_likelihood(restricted=False) - of_real)
        added = np.sum(np.log(total / new_total) + (new_total + drift**2) / total - own)
        found.append([aicc, aicb1, aicb2, aicc + added, aicb1 + added, aicb2 + added])
    return dict(zip(BOOTSTRAP_CRITERIA, np.mean(found, axis=0), strict=True))
