"""The MSE of Battese, Harter and Fuller's EBLUP of an area mean."""

import numpy as np

from bayesfh.analytic.unit.nested import UnitFit
from bayesfh.data.groups import SplitDesign
from bayesfh.runtime.arrays import Array, row_products


def eblup_mse(fit: UnitFit, design: SplitDesign, x_means: Array, area: Array) -> Array:
    """Prasad and Rao's g1 + g2 + 2 g3 for X̄'β + u, with Datta and Lahiri's bias term under ML.

    With a = σ_e² + n σ_u² and γ = n σ_u²/a,

        g1 = σ_u² σ_e²/a,
        g2 = (X̄ - γ x̄)' Cov(β) (X̄ - γ x̄),
        g3 = n/a³ · Var(σ_e² s_u² - σ_u² s_e²), for the estimates s² of the two variances.

    `x_means` has shape (areas, p). `area` is each row's position among the sampled areas, or -1.
    """
    sigma2_u, sigma2_e = fit.sigma2_u, fit.sigma2_e
    covariance, bias = _errors_of_variances(fit, design)
    n = np.where(area >= 0, design.groups.sizes[area], 0)
    total = sigma2_e + n * sigma2_u

    # g1 is the MSE with known parameters. Estimating β adds g2, and the variances g3.
    g1 = sigma2_u * sigma2_e / total
    g2 = row_products(beta_loadings(fit, design, x_means, area), fit.covariance)
    contrast = np.array([sigma2_e, -sigma2_u])
    g3 = n / total**3 * (contrast @ covariance @ contrast)

    # The variances' bias, times g1's gradient in (σ_u², σ_e²).
    bias_of_g1 = (bias[0] * sigma2_e**2 + bias[1] * n * sigma2_u**2) / total**2
    return g1 + g2 + 2 * g3 - bias_of_g1


def beta_loadings(fit: UnitFit, design: SplitDesign, x_means: Array, area: Array) -> Array:
    """X̄ - γ x̄, by which an error in β moves each EBLUP."""
    n = np.where(area >= 0, design.groups.sizes[area], 0)
    gamma = n * fit.sigma2_u / (fit.sigma2_e + n * fit.sigma2_u)
    return x_means - gamma[:, None] * design.x_means[area]


def _errors_of_variances(fit: UnitFit, design: SplitDesign) -> tuple[Array, Array]:
    """The asymptotic covariance and the second-order bias of the estimates of (σ_u², σ_e²)."""
    n = design.groups.sizes
    total = fit.sigma2_e + n * fit.sigma2_u

    # Fisher's information for (σ_u², σ_e²).
    about_effects = (n**2 / total**2).sum()
    about_both = (n / total**2).sum()
    about_errors = ((n - 1) / fit.sigma2_e**2 + total**-2.0).sum()
    information = np.array([[about_effects, about_both], [about_both, about_errors]]) / 2
    covariance = np.linalg.inv(information)
    if fit.method != "ml":
        return covariance, np.zeros(2)
    # ML ignores the degrees of freedom that β takes; these traces are what REML adds to its score.
    leverage = row_products(design.x_means, fit.covariance)
    traces = [
        leverage @ (n / total) ** 2,
        leverage @ (n / total**2) + np.vdot(fit.covariance, design.within) / fit.sigma2_e**2,
    ]
    return covariance, -covariance @ traces / 2
