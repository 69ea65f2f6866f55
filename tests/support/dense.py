"""Posteriors by dense algebra. Only a few parameters are left, for importance sampling."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special, stats


class Normal(NamedTuple):
    """Given the parameters: the log density of the data, and the moments of the targets."""

    log_density: float
    mean: np.ndarray
    variance: np.ndarray


def kriging(y, x, covariance, target_x, with_targets, target_variance):
    """y is N(xβ, covariance) under a flat β, and has the covariances `with_targets`."""
    root = linalg.cholesky(covariance, lower=True)
    whitened = linalg.solve_triangular(root, np.column_stack([y, x, with_targets]), lower=True)
    y, x, shared = whitened[:, 0], whitened[:, 1 : 1 + x.shape[1]], whitened[:, 1 + x.shape[1] :]
    of_beta = np.linalg.inv(x.T @ x)
    beta = of_beta @ x.T @ y
    residuals, left = y - x @ beta, target_x - shared.T @ x
    log_density = (np.linalg.slogdet(of_beta)[1] - residuals @ residuals) / 2
    return Normal(
        log_density - np.log(np.diag(root)).sum(),
        target_x @ beta + shared.T @ residuals,
        target_variance - (shared**2).sum(axis=0) + (left @ of_beta * left).sum(axis=1),
    )


def fay_herriot(table, effect_covariance):
    """The targets are the means of all rows."""
    seen = table["y"].notna().to_numpy()
    x, y, se = np.c_[np.ones(len(table)), table["x"]], table["y"][seen], table["se"][seen]
    with_targets = effect_covariance[seen]
    total = with_targets[:, seen] + np.diag(se**2)
    return kriging(y, x[seen], total, x, with_targets, np.diag(effect_covariance))


def spread(table):
    """The s of the default priors."""
    return np.sqrt(table["y"].var(ddof=0) + (table["se"] ** 2).median())


def rayleigh(s, *scales):
    return sum(np.log(scale) - (scale / s) ** 2 / 2 for scale in scales)


class Integrated(NamedTuple):
    """Posterior means with their Monte Carlo errors: of the parameters by name, and the targets."""

    parameters: dict
    mean: np.ndarray
    error: np.ndarray
    sd: np.ndarray


def integrate(given, bounds, count=3000):
    """`given(**parameters)` returns a `Normal` whose density includes the prior within `bounds`."""
    low, high = np.array(list(bounds.values())).T

    def evaluate(point):
        values = low + (high - low) * special.expit(np.clip(point, -12, 12))
        found = given(**dict(zip(bounds, values, strict=True)))
        log_jacobian = np.sum(special.log_expit(point) + special.log_expit(-point))
        return found.log_density + log_jacobian, np.r_[values, found.mean], found.variance

    centre = optimize.minimize(lambda point: -evaluate(point)[0], np.zeros(len(low))).x
    shape = 0.2 * np.eye(len(low))
    for size in (400, 600, count):  # the first two rounds fit the proposal
        proposal = stats.multivariate_t(centre, shape, df=5, seed=size)
        points = proposal.rvs(size).reshape(size, -1)
        log_densities, means, variances = map(np.array, zip(*map(evaluate, points), strict=True))
        weights = special.softmax(log_densities - proposal.logpdf(points))
        centre, shape = weights @ points, 1.2 * np.cov(points.T, aweights=weights, ddof=0)
    assert weights @ weights < 5 / count, "the proposal is too poor to trust"

    mean = weights @ means
    squares = (means - mean) ** 2
    error, first = np.sqrt(weights**2 @ squares), len(low)
    parameters = {name: (mean[i], error[i]) for i, name in enumerate(bounds)}
    sd = np.sqrt(weights @ (squares[:, first:] + variances))
    return Integrated(parameters, mean[first:], error[first:], sd)
