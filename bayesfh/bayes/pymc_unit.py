"""The nested-error model in PyMC, with the area effects integrated out."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.polynomial import chebyshev
from scipy.linalg import eigh

from bayesfh.bayes import pymc_parts as parts
from bayesfh.bayes.pymc_parts import data
from bayesfh.bayes.unit_problem import UnitProblem
from bayesfh.runtime.arrays import Array

SERIES_ERROR = 1e-6
"""The largest length of the error in z, over all units, in residual standard deviations."""


def series(problem: UnitProblem) -> Array | None:
    """Coefficients (terms × units) of z as a Chebyshev series in λ; None if no short one is accurate."""
    if len(problem.bounds) != 1:
        return None if problem.bounds else problem.normaliser.evaluate({})[0][None]
    (name,) = problem.bounds
    low, high = problem.priors[name].low, problem.priors[name].high

    def z_at(points: Array) -> Array:
        return problem.normaliser.evaluate({name: (low + (high - low) * (points[:, None] + 1) / 2)})[0]

    for terms in (16, 24, 48):
        nodes, between = chebyshev.chebpts1(terms), chebyshev.chebpts2(terms + 1)
        coefficients = np.linalg.solve(chebyshev.chebvander(nodes, terms - 1), z_at(nodes))
        exact = z_at(between)
        error = np.linalg.norm(chebyshev.chebvander(between, terms - 1) @ coefficients - exact, axis=1)
        if (error <= SERIES_ERROR * (exact - exact @ problem.x @ problem.x.T / len(problem.x)).std(axis=1)).all():
            return coefficients
    return None


def build(problem: UnitProblem) -> parts.Built:
    """With a series for z the likelihood is a few small matrices, and a gradient does not touch the units."""
    x, x_means, groups = problem.x, problem.x_means, problem.groups
    sums, typical = problem.sums(problem.reference), float(np.median(groups.sizes))
    error_variance = sums.within[0] / (len(x) - len(groups.sizes))
    pilot = max(np.mean(sums.means[0] ** 2 / error_variance - 1 / groups.sizes), 0.3 / typical)
    weights = 1 / (pilot + 1 / groups.sizes)
    precision = problem.within + (x_means.T * weights) @ x_means
    within_share, root = eigh(problem.within, precision)
    projection = np.linalg.solve(
        precision, (problem.x_within + (x_means * (weights / groups.sizes)[:, None])[groups.codes]).T
    )
    coefficients = series(problem)

    with pm.Model(coords={"coefficient": problem.design.names}) as model:
        shape, scales = parts.parameters(problem)
        normaliser, (u, e) = (parts.symbolic_normaliser(problem), (scales[name] ** 2 for name in problem.scales))
        between_share = data("between_share", (1 - within_share) * (pilot + 1 / typical))
        sd = 1 / pt.sqrt(
            data("within_share", within_share.clip(0)) / e + between_share / (u + e / data("typical_size", typical))
        )
        sizes = data("sizes", groups.sizes)
        if coefficients is None:
            z, codes = normaliser.evaluate(shape)[0], pm.Data("codes", groups.codes)
            beta, _ = parts.coefficients(problem, data("projection", projection) @ z, data("root", root), sd)
            residual = z - data("x", x) @ beta
            means = pt.zeros_like(sizes)[codes].inc(residual) / sizes
            within = pt.sum((residual - means[codes]) ** 2)
        else:
            terms = pt.ones(1)
            for name, value in shape.items():
                low, high = model[f"{name}_low"], model[f"{name}_high"]
                terms = pt.cos(
                    data("orders", range(len(coefficients))) * pt.arccos((2 * value - low - high) / (high - low))
                )
            fitted = projection @ coefficients.T
            beta, offset = parts.coefficients(problem, data("fitted", fitted) @ terms, data("root", root), sd)
            columns = np.vstack([coefficients - (x @ fitted).T, -(x @ root).T])
            column_means, position = groups.means(columns), pt.concatenate([terms, offset])
            triangle = np.linalg.qr((columns - column_means[:, groups.codes]).T, mode="r")
            means, within = (
                data("area_means", column_means.T) @ position,
                pt.sum((data("triangle", triangle) @ position) ** 2),
            )
        between = u + e / sizes
        within_terms = data("within_freedom", len(x) - len(groups.sizes)) * pt.log(e) + within / e
        pm.Potential("likelihood", -(within_terms + pt.sum(pt.log(between) + means**2 / between)) / 2)
        parts.finish(problem, normaliser, shape, scales, beta)
    return parts.Built(model, parts.key(problem, "unit", uses_family=coefficients is None))
