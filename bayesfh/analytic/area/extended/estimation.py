"""An extended method under any sampling model, with λ fixed or estimated.

If the sampling errors are not normal on the transformed scale, each is replaced by the normal one
that gives its θ the same mean and variance given all the data. The method is run on those, and they
are renewed, until both agree. That is expectation propagation (Minka 2001).
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bayesfh.analytic.area.estimation import AreaEstimation, DeltaEstimation
from bayesfh.analytic.area.extended.method import ExtendedFit, ExtendedMethod, WorkingData
from bayesfh.analytic.numerics.search import Damping, maximise_shape
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.runtime.workers import one_blas_thread
from bayesfh.transforms.link import Link
from bayesfh.transforms.normalised import Normaliser
from bayesfh.transforms.ops import normal_log_density

_MOST_ROUNDS = 200
_SHAPE_STEPS = 4000  # to its bounds' width; the search's own noise would hide anything finer


@dataclass(frozen=True)
class ExtendedEstimation:
    """`plain` is the same data's estimation under independent normal effects.

    A method without a likelihood takes its λ from that.
    """

    plain: AreaEstimation
    method: ExtendedMethod
    normaliser: Normaliser
    _profile: dict[tuple[float, ...], float] = field(default_factory=dict, init=False)
    _first_fit: list[ExtendedFit] = field(default_factory=list, init=False)

    def working_data(self, fit: ExtendedFit, link: Link) -> WorkingData:
        """Those from which a fit was made."""
        z = np.where(fit.sampled, fit.synthetic + fit.residual - self.origin(link), 0.0)
        return WorkingData(z, self.plain.x, fit.sampling_variance)

    def origin(self, link: Link) -> float:
        return self.plain.origin(self.plain.shape_of(link))

    def fit_working(
        self, data: WorkingData, link: Link, start: ExtendedFit | None, precise: bool = False
    ) -> ExtendedFit:
        return _moved(self.method.fit(data, start, precise), self.origin(link))

    def _fit_at(self, link: Link, start: ExtendedFit | None, precise: bool) -> ExtendedFit:
        """Fit the working data, and renew them, until both agree."""
        plain, origin = self.plain, self.origin(link)
        is_normal = isinstance(plain, DeltaEstimation)
        independent, _ = replace(plain, link=link, bounds={}).solve()
        mean, variance = independent.synthetic, independent.model_variance
        damping = Damping()
        for _ in range(_MOST_ROUNDS):
            w, sampling_variance = plain.working_data(mean, variance, link)
            data = WorkingData.of(w - origin, plain.x, sampling_variance)
            fit = start = self.fit_working(data, link, start, precise)
            change = _distance(fit, mean, variance)
            if is_normal or change < (1e-4 if precise else 3e-3) / damping.step:
                return fit
            step = damping.after(change)
            mean = mean + step * (fit.synthetic - mean)
            variance = variance + step * (fit.model_variance - variance)
        raise BayesFHError(
            "The frequentist fit does not settle under this sampling model. Use the posterior, "
            "with fit()."
        )

    def outcome_log_likelihood(self, fit: ExtendedFit, link: Link) -> float:
        """That of the working data, with each one's density replaced by its direct estimate's."""
        sampled = fit.sampled
        of_stand_ins = normal_log_density(fit.residual[sampled], 1 / fit.precision[sampled])
        return float(
            fit.log_likelihood + np.sum(self.plain.log_densities(fit, link) - of_stand_ins)
        )

    def log_likelihood(self, shape: Shape) -> float:
        """The profile log-likelihood of the shape, up to a constant."""
        if not self.method.has_likelihood:
            return self.plain.log_likelihood(shape)
        shape = self._rounded(shape)
        key = tuple(shape.values())
        if key not in self._profile:
            link = self.plain.link.fix(shape)
            fit = self._fit_at(link, self._start(), precise=False)
            value = self.outcome_log_likelihood(fit, link)
            if fit.method == "reml":  # -log |X'V⁻¹X|/2, in a unit that is the same for every λ
                spread = self.normaliser.evaluate(shape).spread
                value += np.linalg.slogdet(fit.covariance / spread**2)[1] / 2
            self._profile[key] = value
        return self._profile[key]

    def _rounded(self, shape: Shape) -> dict[str, float]:
        rounded_shape = {}
        for name, (low, high) in self.plain.bounds.items():
            position = float(shape[name] - low) / (high - low)
            share = round(position * _SHAPE_STEPS) / _SHAPE_STEPS
            rounded_shape[name] = low * (1 - share) + high * share
        return rounded_shape

    def _start(self) -> ExtendedFit:
        """The fit at the plain model's shape. Every search starts there, whatever came before."""
        if not self._first_fit:
            self._first_fit.append(self._fit_at(self.plain.solve()[1], None, precise=False))
        return self._first_fit[0]

    @one_blas_thread()
    def solve(self) -> tuple[ExtendedFit, Link]:
        plain, start = self.plain, None
        if plain.bounds and self.method.has_likelihood:
            shape = maximise_shape(self.log_likelihood, plain.bounds, scan=5)
            link, start = plain.link.fix(self._rounded(shape)), self._start()
        else:
            link = plain.solve()[1] if plain.bounds else plain.link
        fit = self._fit_at(link, start, precise=True)
        origin = self.origin(link)
        fit = self.method.with_mse(self.working_data(fit, link), _moved(fit, -origin))
        fit = _moved(fit, origin)
        return replace(fit, exact=plain.exact_moments(fit, link)), link


def _moved(fit: ExtendedFit, origin: float) -> ExtendedFit:
    return replace(fit, synthetic=fit.synthetic + origin, regression=fit.regression + origin)


def _distance(fit: ExtendedFit, mean: Array, variance: Array) -> float:
    """From the moments at which the stand-ins were made, in the spread of each area's z."""
    of_means = np.abs(fit.synthetic - mean) * np.sqrt(fit.precision)
    of_variances = np.abs(fit.model_variance - variance) * fit.precision
    return float(max(of_means.max(), of_variances.max()))
