"""Empirical Bayes when the sampling error is not normal on the transformed scale.

Each area's likelihood is replaced by the normal one that gives its θ the same conditional mean and
variance. That working model is an ordinary Fay-Herriot model, to which every formula applies.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from bayesfh.analytic.area.eblup import AreaFit, fit_checked
from bayesfh.analytic.area.estimation import AreaEstimation, Refit
from bayesfh.analytic.area.unmatched_likelihood import UnmatchedLikelihood
from bayesfh.analytic.area.variance import UNRESTRICTED
from bayesfh.analytic.numerics.conditional import Conditional, Integrand
from bayesfh.analytic.numerics.search import Damping
from bayesfh.choices import AreaMethod
from bayesfh.data.areas import AreaData
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.expectation import draw_outcomes, gaussian_moments, mass_outside
from bayesfh.transforms.link import Link
from bayesfh.transforms.normalised import Normaliser

_MOST_ROUNDS = 200


@dataclass(frozen=True)
class UnmatchedFit(AreaFit):
    """The working model, with the exact values of what `moments` returns."""

    mean: Array
    variance: Array
    outside: Array

    def moments(self, link: Link) -> tuple[Array, Array, Array]:
        return self.mean, self.variance, self.outside


@dataclass(frozen=True, kw_only=True)
class UnmatchedEstimation(AreaEstimation):
    """By observation: the `law`, and `points`, the direct estimates moved inside the domain.

    The search for the shape begins at `start`, if one is given.
    """

    law: SamplingLaw
    points: Array
    start: Shape | None = None

    @classmethod
    def of(cls, data: AreaData, law: SamplingLaw, method: AreaMethod, bounds: Bounds) -> Self:
        return cls(
            law=law,
            points=data.y,
            x=data.x,
            sample=data.sample,
            link=data.link,
            bounds=bounds,
            method=method,
            has_constant=data.design.has_constant,
        )

    @cached_property
    def _likelihood(self) -> UnmatchedLikelihood:
        normaliser = Normaliser.of(self.link, self.points, self.points, self.has_constant)
        restricted = self.method not in UNRESTRICTED
        return UnmatchedLikelihood(self.law, self.x[self.sample], normaliser, restricted)

    def log_likelihood(self, shape: Shape) -> float:
        return self._likelihood.maximise({}, held=shape).value

    @one_blas_thread()
    def solve(self) -> tuple[AreaFit, Link]:
        peak = self._likelihood.maximise(self.bounds, {}, self.start)
        link = self.link.fix(peak.shape)
        normaliser = self._likelihood.normaliser
        spread = float(normaliser.evaluate(peak.shape).spread)
        synthetic = normaliser.centre(peak.shape) + spread * (self.x @ peak.beta)
        variance = spread**2 * peak.variance
        if self.method in ("reml", "ml"):
            fit = self._working_fit(synthetic, np.full(len(self.x), variance), link, variance)
        else:
            fit = self._by_own_equation(synthetic, np.full(len(self.x), variance), link)
        return self.applied(fit, link), link

    def _by_own_equation(self, synthetic: Array, variance: Array, link: Link) -> AreaFit:
        """Solve the method's equation for A in the working model, and renew that until settled."""
        damping = Damping()
        for _ in range(_MOST_ROUNDS):
            fit = self._working_fit(synthetic, variance, link)
            size = np.median(1 / fit.precision[self.sample])
            change = max(
                np.abs(fit.synthetic - synthetic).max() / np.sqrt(size),
                np.abs(fit.model_variance - variance).max() / size,
            )
            if change < 1e-4:
                return fit
            step = damping.after(change)
            synthetic = synthetic + step * (fit.synthetic - synthetic)
            variance = variance + step * (fit.model_variance - variance)
        raise BayesFHError(
            f'method={self.method!r} does not settle under this sampling model. Use "reml".'
        )

    def _working_fit(
        self, synthetic: Array, variance: Array, link: Link, known: float | None = None
    ) -> AreaFit:
        origin = self.origin(self.shape_of(link))
        w, sampling_variance = self.working_data(synthetic, variance, link)
        fit = fit_checked(w - origin, self.x, sampling_variance, self.method, known)
        return replace(fit, synthetic=fit.synthetic + origin)

    def _delta_variance(self, link: Link) -> Array:
        variance = self.law.variance_function(self.points) / self.law.precision
        return variance * np.exp(2 * link.log_slope(self.points))

    def _conditional(
        self, synthetic: Array, variance: Array, link: Link, least: float
    ) -> tuple[Conditional, Array]:
        """And the A used, which is at `least` this share of D, as quadrature needs some spread."""
        variance = np.maximum(variance[self.sample], least * self._delta_variance(link))
        integrand = Integrand(self.law, link, {}, synthetic[None, self.sample], np.sqrt(variance))
        return Conditional(integrand), variance

    def working_data(self, mean: Array, variance: Array, link: Link) -> tuple[Array, Array]:
        """w and D by area, such that 1/(A + D) is the information and (w - η)/(A + D) the score.

        The information can be nil or negative, so it is kept above a share of the delta method's.
        Prasad and Rao's equation weights no residual down, and needs a larger share.
        """
        conditional, variance = self._conditional(mean, variance, link, least=1e-4)
        least = (0.25 if self.method == "pr" else 0.02) / (variance + self._delta_variance(link))
        information = np.maximum(conditional.information[0], least)
        # 1 - A × information, without the cancellation that a precise area would bring.
        shrinkage = np.minimum(conditional.effect.variance[0], 1 - variance * least)
        w, sampling_variance = np.full((2, len(self.x)), np.nan)
        w[self.sample] = mean[self.sample] + conditional.score[0] / information
        sampling_variance[self.sample] = np.maximum(shrinkage, 1e-30) / information
        return w, sampling_variance

    def applied(self, fit: AreaFit, link: Link) -> AreaFit:
        working = fit.with_outcomes(*self.working_data(fit.synthetic, fit.model_variance, link))
        fields: dict[str, Any] = vars(working) | self.exact_moments(fit, link)
        return UnmatchedFit(**fields)

    def exact_moments(self, fit: AreaFit, link: Link) -> dict[str, Array]:
        sd = np.sqrt(fit.model_variance)
        mean, variance = gaussian_moments(link, fit.synthetic, sd)
        moments = np.array([mean, variance, mass_outside(link, fit.synthetic, sd)])
        if fit.model_variance.any():
            conditional, _ = self._conditional(fit.synthetic, fit.model_variance, link, 1e-12)
            moments[:, self.sample] = np.vstack([*conditional.outcome, conditional.outside])
        return dict(zip(("mean", "variance", "outside"), moments, strict=True))

    def log_densities(self, fit: AreaFit, link: Link) -> Array:
        conditional, _ = self._conditional(fit.synthetic, fit.model_variance, link, least=1e-12)
        return conditional.log_density[0][np.argsort(self.sample)]

    def keeping(self, kept: Array) -> Self:
        return replace(
            self, law=self.law.take(kept), points=self.points[kept], sample=self.sample[kept]
        )

    def without(self, area: int) -> Self:
        return self.keeping(self.sample != area)

    def simulate(self, fit: AreaFit, link: Link, count: int, rng: np.random.Generator) -> Array:
        effects, errors = rng.standard_normal((2, count, len(self.sample)))
        sd = np.sqrt(fit.model_variance[self.sample])
        truth = draw_outcomes(link, fit.synthetic[self.sample], sd, effects)
        return self.law.simulate(truth, ndtr(errors))

    def refit(self, fit: AreaFit, link: Link, theta: Array, truth: Array, errors: Array) -> Refit:
        """Each area keeps its precision. One whose new estimate has no variance is left out."""
        law = replace(
            self.law, direct=self.law.simulate(truth[self.sample], ndtr(errors[self.sample]))
        )
        with np.errstate(all="ignore"):
            points = np.where(np.isin(law.direct, law.ends), law.inside(), law.direct)
            # Normal errors can leave the domain. Such a point only guides the search.
            points = np.where(np.isfinite(link.log_slope(points)), points, self.points)
            is_usable = law.variance_function(law.inside()) > 0
        bounds = link.family.feasible_bounds(self.bounds, points)
        replicate = replace(self, law=law, points=points, bounds=bounds, start=self.shape_of(link))
        return Refit(*replicate.keeping(is_usable).solve(), not is_usable.all())
