"""MSE of area-level estimates by refitting: parametric bootstrap and jackknife."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesfh.analytic.area_problem import AreaProblem
from bayesfh.analytic.eblup import AreaFit, fit_fay_herriot, linear_mse
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.expectation import draw_outcomes, gaussian_moments
from bayesfh.transforms.link import Link

type Estimator = Callable[[AreaFit, Link], Array]


@dataclass(frozen=True)
class Resampler:
    """A fitted problem and the back-transformation whose MSE is wanted."""

    problem: AreaProblem
    fit: AreaFit
    link: Link
    estimator: Estimator

    def bootstrap(self, normals: Array) -> Array:
        """Sum over replicates the squared error and the squared studentised error on the working scale.

        `normals` has shape (replicates, 2, areas), for area effects and sampling errors.
        """
        fit, link = self.fit, self.link
        sampling_variance = np.where(np.isfinite(fit.sampling_variance), fit.sampling_variance, np.nan)
        sums = np.zeros((2, len(fit.synthetic)))
        for effects, errors in normals:
            theta = fit.synthetic + np.sqrt(fit.model_variance) * effects
            truth = draw_outcomes(link, fit.synthetic, np.sqrt(fit.model_variance), effects)
            refit, relink = self._refit(theta + np.sqrt(sampling_variance) * errors, sampling_variance)
            if self.problem.bounds:
                with np.errstate(divide="ignore"):
                    theta = np.nan_to_num(relink.forward(np.clip(truth, *relink.outcome_range())), nan=-1e100)
            pivot = np.minimum(np.abs(refit.eblup - theta) / np.sqrt(linear_mse(refit)), 10)
            sums += [(self.estimator(refit, relink) - truth) ** 2, pivot**2]
        return sums

    def _refit(self, w: Array, sampling_variance: Array) -> tuple[AreaFit, Link]:
        problem, link = self.problem, self.link
        if not problem.bounds:
            origin = problem.origin({})
            refit = fit_fay_herriot(w - origin, problem.x, sampling_variance, problem.method)
            return replace(refit, synthetic=refit.synthetic + origin), link
        # To estimate λ again, the replicate needs outcomes and variances on the outcome's scale.
        y = link.observable(w)
        variance = sampling_variance * np.exp(-2 * link.log_slope(y))
        bounds = problem.link.feasible(problem.bounds, y[np.isfinite(y)])
        return replace(problem, y=y, variance=variance, slope_points=y, bounds=bounds).solve()

    def jackknife(self, left_out: Array) -> Array:
        """Sum over the areas left out the change in conditional variance, and the squared change in the estimate.

        These are the two terms of Jiang, Lahiri and Wan (2002).
        """
        estimate, variance = self.estimator(self.fit, self.link), conditional_variance(self.fit, self.link)
        sums = np.zeros((2, len(estimate)))
        for area in left_out:
            y = self.problem.y.copy()
            y[area] = np.nan
            refit, relink = replace(self.problem, y=y).solve()
            refit = refit.with_outcomes(*self.problem.transformed(relink.fixed)[:2])
            sums += [conditional_variance(refit, relink) - variance, (self.estimator(refit, relink) - estimate) ** 2]
        return sums


def conditional_variance(fit: AreaFit, link: Link) -> Array:
    return gaussian_moments(link, fit.eblup, np.sqrt(fit.g1))[1]


def jackknife_mse(fit: AreaFit, link: Link, sums: Array) -> Array:
    """Combine the sums of `Resampler.jackknife`. The bias term is left out where it would leave nothing."""
    areas = np.isfinite(fit.sampling_variance).sum()
    bias, spread = sums * (areas - 1) / areas
    variance = conditional_variance(fit, link)
    return np.where(variance > bias, variance - bias, variance) + spread
