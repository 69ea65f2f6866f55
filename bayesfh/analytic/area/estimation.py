"""The Fay-Herriot model on the outcome's scale, with λ estimated by profile likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from bayesfh.analytic.area.eblup import AreaFit, fit_fay_herriot
from bayesfh.analytic.area.variance import UNRESTRICTED, SampledAreas
from bayesfh.analytic.numerics.search import maximise_shape
from bayesfh.choices import AreaMethod
from bayesfh.data.areas import AreaData
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link


class Refit(NamedTuple):
    """The fit to a bootstrap sample, and whether any of its outcomes lay on the domain's edge."""

    fit: AreaFit
    link: Link
    met_edge: bool


@dataclass(frozen=True, kw_only=True)
class AreaEstimation(ABC):
    """Direct estimates, and how to fit them. Arrays have one entry for each area, sampled or not.

    A fit is on the working scale, and comes with a link whose parameters are set. `sample` has the
    positions of the sampled areas, in the order of the observations.
    """

    x: Array
    sample: Array
    link: Link
    bounds: Bounds
    method: AreaMethod
    has_constant: bool

    @property
    def sampled(self) -> Array:
        """Which areas have a direct estimate."""
        mask = np.zeros(len(self.x), bool)
        mask[self.sample] = True
        return mask

    @abstractmethod
    def log_likelihood(self, shape: Shape) -> float:
        """The profile log-likelihood of the shape, up to a constant.

        It is unrestricted under the ML family of methods, and restricted under the others.
        """

    @abstractmethod
    def solve(self) -> tuple[AreaFit, Link]: ...

    @abstractmethod
    def applied(self, fit: AreaFit, link: Link) -> AreaFit:
        """Another fit's x'β and A, with these direct estimates."""

    @abstractmethod
    def working_data(self, mean: Array, variance: Array, link: Link) -> tuple[Array, Array]:
        """By area, the w and D of a normal likelihood that stands in for the sampling model's.

        `mean` and `variance` are those of each θ before its own direct estimate is seen.
        """

    def exact_moments(self, fit: AreaFit, link: Link) -> dict[str, Array]:
        """What `AreaFit.moments` would give but for the stand-in; empty if that is exact."""
        return {}

    @abstractmethod
    def log_densities(self, fit: AreaFit, link: Link) -> Array:
        """log p(y) on the outcome's scale for each sampled area, for a fit to these estimates."""

    @abstractmethod
    def without(self, area: int) -> Self: ...

    @abstractmethod
    def simulate(self, fit: AreaFit, link: Link, count: int, rng: np.random.Generator) -> Array:
        """Data sets from the fit, with new effects, as (count, observations)."""

    @abstractmethod
    def refit(self, fit: AreaFit, link: Link, theta: Array, truth: Array, errors: Array) -> Refit:
        """Fit a new sample from areas with this θ and true mean. `errors` are standard normals."""

    def origin(self, shape: Shape) -> float:
        """The w from which x'β is measured. With a constant in the design, any will do."""
        return 0.0 if self.has_constant else float(self.link.textbook_zero(shape))

    def shape_of(self, link: Link) -> dict[str, float]:
        return {name: link.fixed[name] for name in self.bounds}


class TransformedAreas(NamedTuple):
    """By area, and NaN without a sample: w = h(y), its variance h′(y)²v, and log h′(y)."""

    w: Array
    sampling_variance: Array
    log_slopes: Array


@dataclass(frozen=True, kw_only=True)
class DeltaEstimation(AreaEstimation):
    """Normal errors on the transformed scale. The outcomes are NaN without a sample."""

    y: Array
    variance: Array
    slope_points: Array

    @classmethod
    def of(cls, data: AreaData, method: AreaMethod, bounds: Bounds) -> Self:
        return cls(
            y=data.spread_out(data.y),
            variance=data.variance,
            slope_points=data.spread_out(data.slope_points),
            x=data.x,
            sample=data.sample,
            link=data.link,
            bounds=bounds,
            method=method,
            has_constant=data.design.has_constant,
        )

    def _transformed(self, shape: Shape) -> TransformedAreas:
        sampled = self.sampled
        w, log_slopes = np.full((2, len(sampled)), np.nan)
        w[sampled] = self.link.forward(self.y[sampled], shape)
        log_slopes[sampled] = self.link.log_slope(self.slope_points[sampled], shape)
        return TransformedAreas(w, self.variance * np.exp(2 * log_slopes), log_slopes)

    def log_likelihood(self, shape: Shape) -> float:
        """It is that of w over the geometric mean of h′, whose Jacobian is 1."""
        sampled = self.sampled
        w, variance, log_slopes = (values[sampled] for values in self._transformed(shape))
        scale = np.exp(log_slopes.mean())
        centre = w.mean() if self.has_constant else self.origin(shape)
        sample = SampledAreas((w - centre) / scale, self.x[sampled], variance / scale**2)
        restricted = self.method not in UNRESTRICTED
        model_variance = sample.estimate("reml" if restricted else "ml")
        return sample.regress(model_variance).log_likelihood(restricted)

    def _fit_transformed(self, w: Array, sampling_variance: Array, shape: Shape) -> AreaFit:
        origin = self.origin(shape)
        fit = fit_fay_herriot(w - origin, self.x, sampling_variance, self.method)
        return replace(fit, synthetic=fit.synthetic + origin)

    @one_blas_thread()
    def solve(self) -> tuple[AreaFit, Link]:
        shape = maximise_shape(self.log_likelihood, self.bounds)
        w, sampling_variance, _ = self._transformed(shape)
        return self._fit_transformed(w, sampling_variance, shape), self.link.fix(shape)

    def working_data(self, mean: Array, variance: Array, link: Link) -> tuple[Array, Array]:
        w, sampling_variance, _ = self._transformed(link.fixed)
        return w, sampling_variance

    def applied(self, fit: AreaFit, link: Link) -> AreaFit:
        return fit.with_outcomes(*self.working_data(fit.synthetic, fit.model_variance, link))

    def log_densities(self, fit: AreaFit, link: Link) -> Array:
        sampled = self.sampled
        precision = fit.precision[sampled]
        squared_scores = precision * fit.residual[sampled] ** 2
        normal = (np.log(precision / (2 * np.pi)) - squared_scores) / 2
        return normal + link.log_slope(self.slope_points[sampled])

    def without(self, area: int) -> Self:
        y = self.y.copy()
        y[area] = np.nan
        return replace(self, y=y, sample=self.sample[self.sample != area])

    def simulate(self, fit: AreaFit, link: Link, count: int, rng: np.random.Generator) -> Array:
        sample = self.sample
        normals = rng.standard_normal((count, len(sample)))
        return link.inverse(fit.synthetic[sample] + normals / np.sqrt(fit.precision[sample]))

    def refit(self, fit: AreaFit, link: Link, theta: Array, truth: Array, errors: Array) -> Refit:
        sampling_variance = np.where(fit.sampled, fit.sampling_variance, np.nan)
        w = theta + np.sqrt(sampling_variance) * errors
        if not self.bounds:
            return Refit(self._fit_transformed(w, sampling_variance, {}), link, False)
        # To estimate λ again, the replicate needs outcomes and variances on the outcome's scale.
        y, met_edge = link.observable(w, self.slope_points)
        variance = sampling_variance * np.exp(-2 * link.log_slope(y))
        bounds = link.family.feasible_bounds(self.bounds, y[np.isfinite(y)])
        replicate = replace(self, y=y, variance=variance, slope_points=y, bounds=bounds)
        return Refit(*replicate.solve(), met_edge)
