"""The MSE of area-level estimates by refitting: the parametric bootstrap and the jackknife."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesfh.analytic.area.eblup import AreaFit, linear_mse
from bayesfh.analytic.area.estimation import AreaEstimation
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.expectation import draw_outcomes
from bayesfh.transforms.link import Link

_MOST_PIVOT = 10  # keeps one wild replicate from setting an interval's width


@dataclass(frozen=True)
class Resampler:
    """A fit, and the back-transformation whose MSE is wanted.

    Each method does a part of the work, so that workers' results can be joined.
    """

    estimation: AreaEstimation
    fit: AreaFit
    link: Link
    estimator: Callable[[AreaFit, Link], Array]

    def bootstrap(self, normals: Array) -> tuple[Array, int]:
        """The errors and the studentised errors on the working scale, as (replicates, 2, areas).

        `normals` has that shape too, for the area effects and the sampling errors. Also returns how
        many replicates met the domain's edge.
        """
        fit = self.fit
        effect_sd = np.sqrt(fit.model_variance)
        squared_errors = np.empty_like(normals)
        on_edge = 0
        for result, (effects, errors) in zip(squared_errors, normals, strict=True):
            theta = fit.synthetic + effect_sd * effects
            truth = draw_outcomes(self.link, fit.synthetic, effect_sd, effects)
            refit, new_link, met_edge = self.estimation.refit(fit, self.link, theta, truth, errors)
            predicted = refit.eblup
            if self.estimation.bounds:  # the refit has its own λ, and so its own scale
                # A censored truth is met by any prediction beyond the same end.
                is_censored = theta != np.clip(theta, *self.link.range())
                predicted = np.where(is_censored, np.clip(predicted, *new_link.range()), predicted)
                with np.errstate(divide="ignore"):
                    theta = new_link.forward(np.clip(truth, *new_link.outcome_range()))
                theta = np.nan_to_num(theta, nan=-1e100)
            with np.errstate(over="ignore"):
                pivot = np.abs(predicted - theta) / np.sqrt(linear_mse(refit))
            result[0] = self.estimator(refit, new_link) - truth
            result[1] = np.minimum(pivot, _MOST_PIVOT)
            on_edge += met_edge
        return squared_errors, on_edge

    def jackknife(self, left_out: Array) -> Array:
        """Sum the change in the conditional variance, and the squared change in the estimate.

        These are the two terms of Jiang, Lahiri and Wan (2002), over the areas left out in turn.
        They have the shape (2, areas).
        """
        estimate = self.estimator(self.fit, self.link)
        variance = conditional_variance(self.fit, self.link)
        sums = np.zeros((2, len(estimate)))
        for area in left_out:
            refit, new_link = self.estimation.without(area).solve()
            # Only the parameters go without the area; each estimate keeps its own data.
            refit = self.estimation.applied(refit, new_link)
            sums[0] += conditional_variance(refit, new_link) - variance
            sums[1] += (self.estimator(refit, new_link) - estimate) ** 2
        return sums


def conditional_variance(fit: AreaFit, link: Link) -> Array:
    """Var κ(θ) given the data, with the parameters taken as known."""
    _, variance, _ = fit.moments(link)
    return variance


def jackknife_mse(fit: AreaFit, link: Link, sums: Array) -> Array:
    """Combine the jackknife's sums. The bias term is left out where it would leave nothing."""
    areas = fit.sampled.sum()
    bias, spread = sums * (areas - 1) / areas
    variance = conditional_variance(fit, link)
    return np.where(variance > bias, variance - bias, variance) + spread
