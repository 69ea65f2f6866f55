"""ML and REML for the nested-error model z = x'β + u + e, through area sums."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesfh.analytic.eblup import orthogonalise
from bayesfh.analytic.search import maximise_variance
from bayesfh.data.units import Groups
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class UnitFit:
    """A fitted nested-error model. Arrays over areas follow the sorted area codes.

    Attributes
    ----------
    beta, covariance : the coefficients and their covariance matrix.
    sigma2_u, sigma2_e : the variances of the area effects and of the unit errors.
    log_likelihood : the value that the method maximised.
    unrestricted_log_likelihood : the ordinary log-likelihood of z at the estimates.
    gamma : the weight of each area's own data.
    mean_residual : each area's mean of z - x'β, the effect before shrinking.
    """

    method: str
    beta: Array
    covariance: Array
    sigma2_u: float
    sigma2_e: float
    log_likelihood: float
    unrestricted_log_likelihood: float
    gamma: Array
    mean_residual: Array

    @property
    def effects(self) -> Array:
        """The predicted area effects."""
        return self.gamma * self.mean_residual


class UnitDesign:
    """What does not change with the outcome, for units sorted by area."""

    def __init__(self, x: Array, groups: Groups) -> None:
        self.x, self.groups = x, groups
        self.x_means = groups.means(x.T).T
        self.x_within = x - self.x_means[groups.codes]
        self.within = self.x_within.T @ self.x_within
        self._least_squares = np.linalg.solve(x.T @ x, x.T)

    def fit(self, z: Array, method: str) -> UnitFit:
        """Profile β and σ_e² out (Li et al., equations 5 to 7) and search the ratio σ_u²/σ_e²."""
        sizes, (units, size), restricted = self.groups.sizes, self.x.shape, method == "reml"
        start = self._least_squares @ z
        residual = z - self.x @ start
        means = self.groups.means(residual)
        residual -= means[self.groups.codes]
        cross, within, freedom = residual @ self.x_within, residual @ residual, units - restricted * size
        if within <= 1e-24 * (z @ z):
            raise BayesFHError(
                "The covariates and areas explain the outcome exactly. Check for a copy of it in the formula."
            )

        def solve(ratio: float) -> tuple[Array, Array, Array, Array, float]:
            weights = sizes / (1 + sizes * ratio)
            weighted = self.x_means.T * weights
            inverse = np.linalg.inv(self.within + weighted @ self.x_means)
            moment = cross + weighted @ means
            step = inverse @ moment
            squares = max(within + weights @ means**2 - moment @ step, 1e-15 * within)
            return weights, inverse, step, means - self.x_means @ step, squares

        def score(ratio: float) -> float:
            weights, inverse, _, left, squares = solve(ratio)
            weighted = self.x_means.T * weights
            leverage = restricted * np.vdot(inverse, weighted @ weighted.T)
            return float(freedom * ((weights * left) ** 2).sum() / squares - weights.sum() + leverage)

        def objective(ratio: float, restricted: bool = restricted) -> float:
            _, inverse, _, _, squares = solve(ratio)
            logs = (units - restricted * size) * np.log(2 * np.pi * squares / freedom) + np.log1p(sizes * ratio).sum()
            return float(restricted * np.linalg.slogdet(inverse)[1] - logs - freedom) / 2

        ratio = maximise_variance(score, objective, 0.5 / sizes.max(), 2.0, zero_allowed=True)
        weights, inverse, step, left, squares = solve(ratio)
        sigma2_e = squares / freedom
        likelihoods = objective(ratio), objective(ratio, restricted=False)
        return UnitFit(
            method, start + step, sigma2_e * inverse, ratio * sigma2_e, sigma2_e, *likelihoods, ratio * weights, left
        )

    def reweight(self, fit: UnitFit, z: Array, weights: Array) -> UnitFit:
        """You and Rao's survey-weighted coefficients and effects, with the unweighted variance components."""
        groups = self.groups
        mean_weight = groups.means(weights)
        x_means, z_means = (groups.means(values.T * weights) / mean_weight for values in (self.x, z))
        concentration = groups.means(weights**2) / (mean_weight**2 * groups.sizes)
        gamma = fit.sigma2_u / (fit.sigma2_u + fit.sigma2_e * concentration)
        instruments = weights * (self.x.T - (gamma * x_means)[:, groups.codes])
        influence = np.linalg.solve(instruments @ self.x, instruments)
        totals = groups.means(influence) * groups.sizes
        covariance = fit.sigma2_e * influence @ influence.T + fit.sigma2_u * totals @ totals.T
        beta = influence @ z
        return replace(fit, beta=beta, covariance=covariance, gamma=gamma, mean_residual=z_means - beta @ x_means)


def fit_nested_error(z: Any, x: Any, area: Any, method: str = "reml") -> UnitFit:
    """Fit the nested-error model by "reml" or "ml".

    Parameters
    ----------
    z : array of shape (n,)
    x : array of shape (n, p)
        The design, with its own column of ones.
    area : array of shape (n,)
        Each unit's area code, in any order.
    """
    check_choice("method", method, ("reml", "ml"))
    z, x = np.asarray(z, float), np.asarray(x, float)
    if x.ndim != 2 or not z.shape == np.shape(area) == x.shape[:1] or not np.isfinite(x.sum() + z.sum()):
        raise BayesFHError("z and area need one value, and x one row, for each unit, and none may be missing.")
    order = np.argsort(area, kind="stable")
    basis, to_beta = orthogonalise(x[order], np.ones(len(z), bool))
    fit = UnitDesign(basis, Groups(np.unique(area, return_counts=True)[1])).fit(z[order], method)
    return replace(fit, beta=to_beta @ fit.beta, covariance=to_beta @ fit.covariance @ to_beta.T)
