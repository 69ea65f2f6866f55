"""ML and REML for the nested-error model z = x'β + u + e, through area sums."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesfh.analytic.area.eblup import orthogonalise
from bayesfh.analytic.numerics.search import maximise_variance
from bayesfh.choices import UnitMethod, values_of
from bayesfh.data.groups import EXACT_FIT, Groups, SplitDesign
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


class _AtRatio(NamedTuple):
    """Generalised least squares at one ratio r = σ_u²/σ_e².

    Attributes
    ----------
    weights : n/(1 + n r) by area, which is σ_e² over the variance of its mean.
    inverse : the covariance of β over σ_e².
    step : β less its ordinary least-squares value.
    mean_residuals : by area.
    squares : the generalised sum of squared residuals, times σ_e².
    """

    weights: Array
    inverse: Array
    step: Array
    mean_residuals: Array
    squares: float


class _Profile:
    """The likelihood of one outcome z in r, with β and σ_e² profiled out (Li et al., 5 to 7)."""

    def __init__(self, design: SplitDesign, residuals: Array, restricted: bool) -> None:
        self._design = design
        self._restricted = restricted
        self._means = design.groups.means(residuals)
        deviations = residuals - self._means[design.groups.codes]
        self._cross = deviations @ design.x_within
        self.within_squares = deviations @ deviations
        units, size = design.x.shape
        self.df = units - size if restricted else units

    def at(self, ratio: float) -> _AtRatio:
        design = self._design
        weights = design.groups.sizes / (1 + design.groups.sizes * ratio)
        weighted = design.x_means.T * weights
        inverse = np.linalg.inv(design.within + weighted @ design.x_means)
        moment = self._cross + weighted @ self._means
        step = inverse @ moment
        squares = self.within_squares + weights @ self._means**2 - moment @ step
        squares = max(squares, 1e-15 * self.within_squares)
        return _AtRatio(weights, inverse, step, self._means - design.x_means @ step, squares)

    def score(self, ratio: float) -> float:
        """Twice the derivative of the log-likelihood."""
        fit = self.at(ratio)
        scatter = self.df * ((fit.weights * fit.mean_residuals) ** 2).sum() / fit.squares
        score = scatter - fit.weights.sum()
        if self._restricted:
            weighted = self._design.x_means.T * fit.weights
            score += np.vdot(fit.inverse, weighted @ weighted.T)
        return float(score)

    def log_likelihood(self, ratio: float) -> float:
        """The one that the method maximises."""
        fit = self.at(ratio)
        value = self._normal_terms(ratio, fit, self.df)
        if self._restricted:
            value += np.linalg.slogdet(fit.inverse)[1] / 2
        return float(value)

    def unrestricted_log_likelihood(self, ratio: float) -> float:
        return self._normal_terms(ratio, self.at(ratio), len(self._design.x))

    def _normal_terms(self, ratio: float, fit: _AtRatio, count: int) -> float:
        sigma2_e = fit.squares / self.df
        log_determinant = np.log1p(self._design.groups.sizes * ratio).sum()
        # At that σ_e², the residuals' quadratic form equals the degrees of freedom.
        constant = count * np.log(2 * np.pi * sigma2_e)
        return -float(constant + log_determinant + self.df) / 2


class NestedRegression:
    """Fits to any outcome, for one design whose units are sorted by area."""

    def __init__(self, design: SplitDesign) -> None:
        self.design = design
        self._projection = np.linalg.solve(design.x.T @ design.x, design.x.T)

    def fit(self, z: Array, method: UnitMethod) -> UnitFit:
        """Search the ratio σ_u²/σ_e², on least-squares residuals so that no digits are lost."""
        least_squares = self._projection @ z
        profile = _Profile(self.design, z - self.design.x @ least_squares, method == "reml")
        if profile.within_squares <= 1e-24 * (z @ z):
            raise BayesFHError(EXACT_FIT)
        smallest = 0.5 / self.design.groups.sizes.max()
        ratio = maximise_variance(
            profile.score, profile.log_likelihood, smallest, 2.0, zero_allowed=True
        )
        best = profile.at(ratio)
        sigma2_e = best.squares / profile.df
        return UnitFit(
            method=method,
            beta=least_squares + best.step,
            covariance=sigma2_e * best.inverse,
            sigma2_u=ratio * sigma2_e,
            sigma2_e=sigma2_e,
            log_likelihood=profile.log_likelihood(ratio),
            unrestricted_log_likelihood=profile.unrestricted_log_likelihood(ratio),
            gamma=ratio * best.weights,
            mean_residual=best.mean_residuals,
        )

    def reweight(self, fit: UnitFit, z: Array, weights: Array) -> UnitFit:
        """You and Rao's survey-weighted coefficients and effects, with the unweighted variances.

        With weighted area means, γ = σ_u²/(σ_u² + σ_e² Σw²/(Σw)²), and β solves
        Σ w (x - γ x̄)(z - x'β) = 0.
        """
        x, groups = self.design.x, self.design.groups
        mean_weight = groups.means(weights)
        x_means = groups.means(x.T * weights) / mean_weight  # (p, areas)
        z_means = groups.means(z * weights) / mean_weight
        concentration = groups.means(weights**2) / (mean_weight**2 * groups.sizes)
        gamma = fit.sigma2_u / (fit.sigma2_u + fit.sigma2_e * concentration)

        instruments = weights * (x.T - (gamma * x_means)[:, groups.codes])
        influence = np.linalg.solve(instruments @ x, instruments)  # (p, units)
        area_influence = groups.means(influence) * groups.sizes
        from_errors = fit.sigma2_e * influence @ influence.T
        from_effects = fit.sigma2_u * area_influence @ area_influence.T
        beta = influence @ z
        return replace(
            fit,
            beta=beta,
            covariance=from_errors + from_effects,
            gamma=gamma,
            mean_residual=z_means - beta @ x_means,
        )


def fit_nested_error(
    z: ArrayLike, x: ArrayLike, area: ArrayLike, method: UnitMethod = "reml"
) -> UnitFit:
    """Fit the nested-error model by "reml" or "ml".

    Parameters
    ----------
    z : array of shape (n,)
    x : array of shape (n, p)
        The design, with its own column of ones.
    area : array of shape (n,)
        Each unit's area code, in any order.
    method : {"reml", "ml"}
        The likelihood that is maximised.

    Returns
    -------
    UnitFit
        The parameters, and each area's shrinkage.

    Examples
    --------
    >>> fit = bf.analytic.fit_nested_error([0, 2, 4, 6, 8, 10], np.ones((6, 1)), list("aabbcc"))
    >>> print(f"{fit.sigma2_u:.3f} {fit.sigma2_e:.3f}")
    15.000 2.000
    """
    check_choice("method", method, values_of(UnitMethod))
    z = np.asarray(z, float)
    x = np.asarray(x, float)
    aligned = x.ndim == 2 and z.shape == np.shape(area) == x.shape[:1]
    if not (aligned and np.isfinite(x.sum() + z.sum())):
        raise BayesFHError(
            "z and area need one value, and x one row, for each unit, and none may be missing."
        )
    order = np.argsort(area, kind="stable")
    basis, to_beta = orthogonalise(x[order], np.ones(len(z), bool))
    _, sizes = np.unique(area, return_counts=True)
    fit = NestedRegression(SplitDesign(basis, Groups(sizes))).fit(z[order], method)
    return replace(fit, beta=to_beta @ fit.beta, covariance=to_beta @ fit.covariance @ to_beta.T)
