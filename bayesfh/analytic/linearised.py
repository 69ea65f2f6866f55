"""Priam's (2024, section 4.2) linearised variance. It is not an MSE."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesfh.analytic.area_problem import AreaProblem
from bayesfh.analytic.back import exact
from bayesfh.analytic.eblup import AreaFit
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.link import Link


def linearised_variance(problem: AreaProblem, fit: AreaFit, link: Link) -> Array:
    """The variance that estimating β, A and λ gives the first-stage estimate, by influence functions.

    It is of order 1/m and leaves out the conditional variance, which is most of the MSE. The estimating
    equations are the likelihood's, or the method's own for A under "pr" and "fh".
    """
    sampled, size = np.isfinite(problem.y), len(fit.beta)
    names, total = list(problem.bounds), float(np.median(1 / fit.precision[sampled]))
    widths = [high - low for low, high in problem.bounds.values()]
    steps = 1e-3 * np.r_[np.sqrt(np.diag(fit.covariance)), total, widths]
    inside = [
        np.clip(link.fixed[name], low + 3e-3 * (high - low), high - 3e-3 * (high - low))
        for name, (low, high) in problem.bounds.items()
    ]
    centre = np.r_[fit.beta, max(fit.sigma2_u, 2 * steps[size]), inside]

    def model(parameters: Array) -> tuple[AreaFit, Link, Array]:
        shape = dict(zip(names, parameters[size + 1 :], strict=True))
        w, sampling_variance, slope = problem.transformed(shape)
        synthetic = problem.x @ parameters[:size] + problem.origin(shape)
        moved = replace(fit, synthetic=synthetic, model_variance=np.full(len(w), parameters[size]))
        return moved.with_outcomes(w, sampling_variance), problem.link.fix(shape), slope

    def derivative(function: Callable[[Array], Array], at: Array) -> Array:
        return np.array([(function(at + step) - function(at - step)) / (2 * step.sum()) for step in np.diag(steps)])

    def log_densities(parameters: Array) -> Array:
        moved, _, slope = model(parameters)
        precision = moved.precision[sampled]
        return (np.log(precision) - precision * moved.residual[sampled] ** 2) / 2 + slope[sampled]

    def equations(parameters: Array) -> Array:
        scores = derivative(log_densities, parameters)
        if fit.method in ("pr", "fh"):
            scores[size] /= model(parameters)[0].precision[sampled] ** (2 if fit.method == "pr" else 1)
        return scores

    def estimate(parameters: Array) -> Array:
        moved, moved_link, _ = model(parameters)
        return exact(moved_link, moved.eblup, np.sqrt(moved.g1))

    slopes = derivative(lambda parameters: equations(parameters).sum(axis=1), centre).T
    influence = np.linalg.solve(slopes, equations(centre))
    gradient = derivative(estimate, centre)
    return sampled.sum() * (gradient * (np.cov(influence) @ gradient)).sum(axis=0)
