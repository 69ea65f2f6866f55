"""The MSE of Battese, Harter and Fuller's EBLUP of an area mean."""

import numpy as np

from bayesfh.analytic.nested import UnitDesign, UnitFit
from bayesfh.runtime.arrays import Array


def eblup_mse(fit: UnitFit, design: UnitDesign, x_means: Array, area: Array) -> Array:
    """Prasad and Rao's g1 + g2 + 2 g3 for X̄'β + u, with Datta and Lahiri's bias term under ML.

    `area` is each row's position among the sampled areas, or -1.
    """
    u, e, n = fit.sigma2_u, fit.sigma2_e, design.groups.sizes
    total = e + n * u
    mixed = (n / total**2).sum()
    information = np.array([[(n**2 / total**2).sum(), mixed], [mixed, ((n - 1) / e**2 + total**-2.0).sum()]]) / 2
    covariance = np.linalg.inv(information)
    bias = np.zeros(2)
    if fit.method == "ml":
        leverage = ((design.x_means @ fit.covariance) * design.x_means).sum(axis=1)
        traces = [
            leverage @ (n / total) ** 2,
            leverage @ (n / total**2) + np.vdot(fit.covariance, design.within) / e**2,
        ]
        bias = -covariance @ traces / 2

    n = np.where(area >= 0, n[area], 0)
    total = e + n * u
    gap = x_means - (n * u / total)[:, None] * design.x_means[area]
    g1, g2 = u * e / total, ((gap @ fit.covariance) * gap).sum(axis=1)
    g3 = n / total**3 * (np.array([e, -u]) @ covariance @ np.array([e, -u]))
    return g1 + g2 + 2 * g3 - (bias[0] * e**2 + bias[1] * n * u**2) / total**2
