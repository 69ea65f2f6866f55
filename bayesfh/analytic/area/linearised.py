"""Priam's (2024, section 4.2) linearised variance. It is not an MSE."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesfh.analytic.area.eblup import AreaFit
from bayesfh.analytic.area.estimation import AreaEstimation
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.link import Link

_STEP = 1e-3  # of a central difference, as a share of the parameter's natural size


def linearised_variance(estimation: AreaEstimation, fit: AreaFit, link: Link) -> Array:
    """The variance that estimating φ = (β, A, λ) gives the first-stage estimate f.

    With ψ_i the estimating equations of area i, its influence on φ is (Σ ∂ψ/∂φ)⁻¹ ψ_i, and the
    variance is m ∇f' Cov(influence) ∇f. It is of order 1/m and leaves out the conditional
    variance, which is most of the MSE. The equations are the likelihood's, or the method's own for
    A under "pr" and "fh". Derivatives are central differences.
    """
    sampled = estimation.sampled
    size = len(fit.beta)  # φ holds β, then A at this position, then the shape
    centre, steps = _centre_and_steps(estimation, fit, link)

    def model_at(parameters: Array) -> tuple[AreaFit, Link]:
        shape = dict(zip(estimation.bounds, parameters[size + 1 :], strict=True))
        moved_link = estimation.link.fix(shape)
        moved = replace(
            fit,
            synthetic=estimation.x @ parameters[:size] + estimation.origin(shape),
            model_variance=np.full(len(sampled), parameters[size]),
        )
        return estimation.applied(moved, moved_link), moved_link

    def derivative(function: Callable[[Array], Array], at: Array) -> Array:
        changes = [function(at + step) - function(at - step) for step in np.diag(steps)]
        return np.array(changes) / (2 * steps[:, None])

    def log_densities(parameters: Array) -> Array:
        return estimation.log_densities(*model_at(parameters))

    def equations(parameters: Array) -> Array:
        """ψ, of shape (parameters, sampled areas)."""
        scores = derivative(log_densities, parameters)
        if fit.method in ("pr", "fh"):  # they weight the likelihood's equation for A differently
            moved, _ = model_at(parameters)
            scores[size] /= moved.precision[sampled] ** (2 if fit.method == "pr" else 1)
        return scores

    def estimate(parameters: Array) -> Array:
        moved, moved_link = model_at(parameters)
        mean, _, _ = moved.moments(moved_link)
        return mean

    slopes = derivative(lambda parameters: equations(parameters).sum(axis=1), centre).T
    influence = np.linalg.solve(slopes, equations(centre))
    gradient = derivative(estimate, centre)
    return sampled.sum() * (gradient * (np.cov(influence) @ gradient)).sum(axis=0)


def _centre_and_steps(estimation: AreaEstimation, fit: AreaFit, link: Link) -> tuple[Array, Array]:
    """φ's estimate, moved inside its bounds far enough for two differences; and their steps."""
    beta_steps = _STEP * np.sqrt(np.diag(fit.covariance))
    variance_step = _STEP * float(np.median(1 / fit.precision[estimation.sampled]))
    shape = []
    shape_steps = []
    for name, (low, high) in estimation.bounds.items():
        step = _STEP * (high - low)
        shape.append(np.clip(link.fixed[name], low + 3 * step, high - 3 * step))
        shape_steps.append(step)
    centre = np.r_[fit.beta, max(fit.sigma2_u, 2 * variance_step), shape]
    return centre, np.r_[beta_steps, variance_step, shape_steps]
