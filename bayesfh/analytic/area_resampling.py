"""The MSE of area-level estimates by refitting: the parametric bootstrap and the jackknife."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesfh.analytic.area_estimation import AreaEstimation
from bayesfh.analytic.eblup import AreaFit, linear_mse
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.expectation import draw_outcomes, gaussian_moments
from bayesfh.transforms.link import Link

_MOST_PIVOT = 10  # keeps one wild replicate from setting an interval's width


@dataclass(frozen=True)
class Resampler:
    """A fit, and the back-transformation whose MSE is wanted.

    Each method returns two sums by area, as an array of shape (2, areas), so that workers' results
    can be added up.
    """

    estimation: AreaEstimation
    fit: AreaFit
    link: Link
    estimator: Callable[[AreaFit, Link], Array]

    def bootstrap(self, normals: Array) -> Array:
        """Sum the squared errors, and the squared studentised errors on the working scale.

        `normals` has shape (replicates, 2, areas), for the area effects and the sampling errors.
        """
        fit = self.fit
        effect_sd = np.sqrt(fit.model_variance)
        sampling_variance = np.where(fit.sampled, fit.sampling_variance, np.nan)
        sums = np.zeros((2, len(fit.synthetic)))
        for effects, errors in normals:
            theta = fit.synthetic + effect_sd * effects
            truth = draw_outcomes(self.link, fit.synthetic, effect_sd, effects)
            w = theta + np.sqrt(sampling_variance) * errors
            refit, new_link = self._refit(w, sampling_variance)
            if self.estimation.bounds:  # the refit has its own λ, and so its own scale
                with np.errstate(divide="ignore"):
                    theta = new_link.forward(np.clip(truth, *new_link.outcome_range()))
                theta = np.nan_to_num(theta, nan=-1e100)
            pivot = np.abs(refit.eblup - theta) / np.sqrt(linear_mse(refit))
            sums[0] += (self.estimator(refit, new_link) - truth) ** 2
            sums[1] += np.minimum(pivot, _MOST_PIVOT) ** 2
        return sums

    def _refit(self, w: Array, sampling_variance: Array) -> tuple[AreaFit, Link]:
        estimation = self.estimation
        if not estimation.bounds:
            return estimation.fit_transformed(w, sampling_variance, {}), self.link
        # To estimate λ again, the replicate needs outcomes and variances on the outcome's scale.
        y = self.link.observable(w)
        variance = sampling_variance * np.exp(-2 * self.link.log_slope(y))
        bounds = self.link.family.feasible_bounds(estimation.bounds, y[np.isfinite(y)])
        return replace(estimation, y=y, variance=variance, slope_points=y, bounds=bounds).solve()

    def jackknife(self, left_out: Array) -> Array:
        """Sum the change in the conditional variance, and the squared change in the estimate.

        These are the two terms of Jiang, Lahiri and Wan (2002), over the areas left out in turn.
        """
        estimate = self.estimator(self.fit, self.link)
        variance = conditional_variance(self.fit, self.link)
        sums = np.zeros((2, len(estimate)))
        for area in left_out:
            y = self.estimation.y.copy()
            y[area] = np.nan
            refit, new_link = replace(self.estimation, y=y).solve()
            # Only the parameters go without the area; each estimate keeps its own data.
            w, sampling_variance, _ = self.estimation.transformed(new_link.fixed)
            refit = refit.with_outcomes(w, sampling_variance)
            sums[0] += conditional_variance(refit, new_link) - variance
            sums[1] += (self.estimator(refit, new_link) - estimate) ** 2
        return sums


def conditional_variance(fit: AreaFit, link: Link) -> Array:
    """Var κ(θ) given the data, with the parameters taken as known."""
    _, variance = gaussian_moments(link, fit.eblup, np.sqrt(fit.g1))
    return variance


def jackknife_mse(fit: AreaFit, link: Link, sums: Array) -> Array:
    """Combine the jackknife's sums. The bias term is left out where it would leave nothing."""
    areas = fit.sampled.sum()
    bias, spread = sums * (areas - 1) / areas
    variance = conditional_variance(fit, link)
    return np.where(variance > bias, variance - bias, variance) + spread
