"""The Fay-Herriot model on the outcome's scale, with λ estimated by profile likelihood."""

from dataclasses import dataclass

import numpy as np

from bayesfh.analytic.eblup import AreaFit, fit_fay_herriot
from bayesfh.analytic.search import maximise_shape
from bayesfh.analytic.variance import UNRESTRICTED, Sample
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link


@dataclass(frozen=True)
class AreaProblem:
    """Outcomes and their sampling variances, NaN for areas without a sample, and how to fit them."""

    y: Array
    variance: Array
    slope_points: Array
    x: Array
    link: Link
    bounds: Bounds
    method: str
    has_constant: bool

    def origin(self, shape: Shape) -> float:
        """Where the textbook scale's zero lies on the working scale, if no constant absorbs it."""
        a, b = self.link.textbook(shape)
        return 0.0 if self.has_constant else float(-b / a)

    def transformed(self, shape: Shape) -> tuple[Array, Array, Array]:
        """Return w, its sampling variance by the delta method, and log h′."""
        sampled = np.isfinite(self.y)
        w, slope = np.full((2, len(sampled)), np.nan)
        w[sampled] = self.link.forward(self.y[sampled], shape)
        slope[sampled] = self.link.log_slope(self.slope_points[sampled], shape)
        return w, self.variance * np.exp(2 * slope), slope

    def log_likelihood(self, shape: Shape) -> float:
        """The profile log-likelihood of w over the geometric mean of h′, whose Jacobian is 1.

        It is unrestricted under the ML family of methods, and restricted under the others.
        """
        sampled = np.isfinite(self.y)
        w, variance, slope = (values[sampled] for values in self.transformed(shape))
        scale, restricted = np.exp(slope.mean()), self.method not in UNRESTRICTED
        centre = w.mean() if self.has_constant else self.origin(shape)
        sample = Sample((w - centre) / scale, self.x[sampled], variance / scale**2)
        return sample.regress(sample.estimate("reml" if restricted else "ml")).log_likelihood(restricted)

    @one_blas_thread()
    def solve(self) -> tuple[AreaFit, Link]:
        """Return the fit on the working scale, and the link with its parameters set."""
        shape = maximise_shape(self.log_likelihood, self.bounds)
        w, variance, _ = self.transformed(shape)
        fit = fit_fay_herriot(w - self.origin(shape), self.x, variance, self.method)
        fit.synthetic[:] += self.origin(shape)
        return fit, self.link.fix(shape)
