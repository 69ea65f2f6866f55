"""The Fay-Herriot model on the outcome's scale, with λ estimated by profile likelihood."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bayesfh.analytic.eblup import AreaFit, fit_fay_herriot
from bayesfh.analytic.search import maximise_shape
from bayesfh.analytic.variance import UNRESTRICTED, SampledAreas
from bayesfh.choices import AreaMethod
from bayesfh.data.areas import AreaData
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link


class TransformedAreas(NamedTuple):
    """By area, and NaN without a sample: w = h(y), its variance h′(y)²v, and log h′(y)."""

    w: Array
    sampling_variance: Array
    log_slopes: Array


@dataclass(frozen=True, kw_only=True)
class AreaEstimation:
    """Outcomes and their sampling variances (NaN without a sample), and how to fit them."""

    y: Array
    variance: Array
    slope_points: Array
    x: Array
    link: Link
    bounds: Bounds
    method: AreaMethod
    has_constant: bool

    @classmethod
    def of(cls, data: AreaData, method: AreaMethod, bounds: Bounds) -> "AreaEstimation":
        return cls(
            y=data.spread_out(data.y),
            variance=data.variance,
            slope_points=data.spread_out(data.slope_points),
            x=data.x,
            link=data.link,
            bounds=bounds,
            method=method,
            has_constant=data.design.has_constant,
        )

    @property
    def sampled(self) -> Array:
        return np.isfinite(self.y)

    def origin(self, shape: Shape) -> float:
        """The w from which x'β is measured. With a constant in the design, any will do."""
        return 0.0 if self.has_constant else float(self.link.textbook_zero(shape))

    def transformed(self, shape: Shape) -> TransformedAreas:
        sampled = self.sampled
        w, log_slopes = np.full((2, len(sampled)), np.nan)
        w[sampled] = self.link.forward(self.y[sampled], shape)
        log_slopes[sampled] = self.link.log_slope(self.slope_points[sampled], shape)
        return TransformedAreas(w, self.variance * np.exp(2 * log_slopes), log_slopes)

    def log_likelihood(self, shape: Shape) -> float:
        """The profile log-likelihood of w over the geometric mean of h′, whose Jacobian is 1.

        It is unrestricted under the ML family of methods, and restricted under the others.
        """
        sampled = self.sampled
        w, variance, log_slopes = (values[sampled] for values in self.transformed(shape))
        scale = np.exp(log_slopes.mean())
        centre = w.mean() if self.has_constant else self.origin(shape)
        sample = SampledAreas((w - centre) / scale, self.x[sampled], variance / scale**2)
        restricted = self.method not in UNRESTRICTED
        model_variance = sample.estimate("reml" if restricted else "ml")
        return sample.regress(model_variance).log_likelihood(restricted)

    def fit_transformed(self, w: Array, sampling_variance: Array, shape: Shape) -> AreaFit:
        """The fit to outcomes that are on the working scale already."""
        origin = self.origin(shape)
        fit = fit_fay_herriot(w - origin, self.x, sampling_variance, self.method)
        return replace(fit, synthetic=fit.synthetic + origin)

    @one_blas_thread()
    def solve(self) -> tuple[AreaFit, Link]:
        """Return the fit on the working scale, and the link with its parameters set."""
        shape = maximise_shape(self.log_likelihood, self.bounds)
        w, sampling_variance, _ = self.transformed(shape)
        return self.fit_transformed(w, sampling_variance, shape), self.link.fix(shape)
