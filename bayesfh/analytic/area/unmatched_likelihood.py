"""Maximum likelihood for the Fay-Herriot model under any sampling law, by quadrature."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from bayesfh.analytic.numerics.conditional import Conditional, Integrand
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.normalised import Normaliser

_LEAST_VARIANCE = 1e-6  # of a typical sampling variance; at this the estimate counts as 0
_STEP = 1e-3  # of a central difference, in the search's own units
_FAILED = 1e30


class Peak(NamedTuple):
    """The parameters on the normalised scale, and the criterion's value there."""

    beta: Array
    variance: float
    shape: dict[str, float]
    value: float


@dataclass(frozen=True)
class UnmatchedLikelihood:
    """Σ log ∫ p(y_i | κ(θ)) N(θ; x_i'β, A) dθ, over the sampled areas, whose design is `x`.

    The `restricted` one has -log |X'WX|/2 added, with W = 1/(A + D) and D by the delta method.
    Under normal errors that is REML. `normaliser` holds the direct estimates, moved off any limit.
    """

    law: SamplingLaw
    x: Array
    normaliser: Normaliser
    restricted: bool

    @cached_property
    def _variance(self) -> Array:
        return self.law.variance_function(self.normaliser.y) / self.law.precision

    def by_delta_method(self, shape: Shape) -> tuple[Array, Array]:
        """z and D."""
        z, log_slopes, _ = self.normaliser.evaluate(shape)
        return z, self._variance * np.exp(2 * log_slopes)

    def _evaluate(self, beta: Array, variance: Array, shape: Shape) -> tuple[Array, Array]:
        """The criterion for each row of A and the shape, and its gradient in β for the first."""
        _, log_slopes, spread = self.normaliser.evaluate(shape)
        spread = np.broadcast_to(spread, variance.shape)
        synthetic = self.normaliser.centre(shape) + spread * (self.x @ beta)
        sd = spread * np.sqrt(variance)
        conditional = Conditional(Integrand(self.law, self.normaliser.link, shape, synthetic, sd))
        values = conditional.log_density.sum(axis=1)
        if self.restricted:
            weights = 1 / (variance + self._variance * np.exp(2 * log_slopes))
            values -= np.linalg.slogdet((self.x.T * weights[:, None]) @ self.x)[1] / 2
        return values, spread[0] * conditional.score[0] @ self.x

    def maximise(self, bounds: Bounds, held: Shape, start: Shape | None = None) -> Peak:
        """Over β, A and the parameters in `bounds`, from `start` or else from several points."""
        inner = [np.linspace(low, high, 7)[1::2] for low, high in bounds.values()]
        starts = [dict(zip(bounds, point, strict=True)) for point in product(*inner)]
        if start is not None:
            starts = [{name: np.clip(start[name], *ends) for name, ends in bounds.items()}]
        peaks = [self._climb(bounds, {**held, **shape}) for shape in starts]
        return max(peaks, key=lambda peak: peak.value)

    def _climb(self, bounds: Bounds, start: Shape) -> Peak:
        """By L-BFGS-B from the delta method's fit, in units of about one standard error.

        The coordinates are β's, then log(A + a typical D), then the shape's.
        """
        areas, size = self.x.shape
        z, sampling_variance = self.by_delta_method(start)
        typical = 1 / np.mean(1 / sampling_variance)
        scatter = np.var(z - self.x @ np.linalg.lstsq(self.x, z)[0], ddof=size)
        first_variance = max(scatter - np.median(sampling_variance), scatter / 4, typical / 100)
        weighted = self.x.T / (first_variance + sampling_variance)
        first_beta = np.linalg.solve(weighted @ self.x, weighted @ z)
        beta_units = np.linalg.inv(np.linalg.cholesky(weighted @ self.x)).T

        first = np.array([np.log1p(first_variance / typical), *(start[name] for name in bounds)])
        limits = np.array([(np.log1p(_LEAST_VARIANCE), 60.0), *bounds.values()])
        units = np.r_[2.0, np.ptp(limits[1:], axis=1)] / np.sqrt(areas)
        # One row at the point itself, then one a step up and one a step down along each axis.
        steps = _STEP * np.vstack([np.zeros(len(units)), np.diag(units), -np.diag(units)])

        def unpack(point: Array) -> tuple[Array, Array]:
            return first_beta + beta_units @ point[:size], first + units * point[size:]

        def loss(point: Array) -> tuple[float, Array]:
            beta, others = unpack(point)
            rows = np.clip(others + steps, *limits.T)
            shape = {**start, **dict(zip(bounds, rows.T[1:, :, None], strict=True))}
            with np.errstate(all="ignore"):
                values, beta_slope = self._evaluate(beta, typical * np.expm1(rows[:, :1]), shape)
                above, below = values[1:].reshape(2, -1)
                spans = np.diag(np.subtract(*rows[1:].reshape(2, len(units), -1)))
                slope = np.r_[beta_slope @ beta_units, units * (above - below) / spans]
            if not np.isfinite(values[0] + slope.sum()):
                return _FAILED, np.zeros(len(point))
            return -values[0], -slope

        scaled_limits = (limits - first[:, None]) / units[:, None]
        box = [(None, None)] * size + list(scaled_limits)
        options = {"ftol": 1e-13, "gtol": 1e-4, "maxiter": 200, "maxls": 12}
        optimum = minimize(
            loss, np.zeros(len(box)), jac=True, method="L-BFGS-B", bounds=box, options=options
        )
        beta, others = unpack(optimum.x)
        others = np.clip(others, *limits.T)
        relative = np.expm1(others[0])
        variance = typical * relative if relative > 2 * _LEAST_VARIANCE else 0.0
        shape = {**start, **dict(zip(bounds, map(float, others[1:]), strict=True))}
        return Peak(beta, float(variance), shape, -float(optimum.fun))
