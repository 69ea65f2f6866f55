"""Each area's own course through time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesfh.choices import Temporal
from bayesfh.model.effects.fields.base import (
    FieldScope,
    FieldValues,
    LastField,
    Parameters,
    Seen,
)
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import normal_log_density, ops_for

_GUIDING_PARAMETERS = {"sigma_t": 1.0, "rho_t": 0.9}


class _Transitions(NamedTuple):
    """By period: w_t = lag × w_(t-1) + noise of this variance. The first period's lag is 0."""

    lag: Any
    variance: Any

    def noise(self, series: Any) -> Any:
        """For series along the last axis. The first period's neighbour gets no weight."""
        return series - self.lag * ops_for(series).roll(series, 1, axis=-1)

    def times_precision(self, series: Any) -> Any:
        scaled = self.noise(series) / self.variance
        return scaled - ops_for(scaled).roll(self.lag * scaled, -1, axis=-1)

    @property
    def precision_diagonal(self) -> Any:
        of_next = self.lag**2 / self.variance
        return 1 / self.variance + ops_for(of_next).roll(of_next, -1, axis=-1)


@dataclass
class TemporalField(LastField):
    """w_it = ρ w_i,t-1 + N(0, σ_t²) at each step of time, independently for each area.

    Under "ar1" it is stationary. Under "rw1" ρ is 1, and w is 0 one step before the first period.
    Under "iid" ρ is 0. The nodes are every area in every period, area by area.
    """

    kind: Temporal
    steps: Array
    nodes: Array
    size: int
    name: str = "temporal"
    is_by_area: bool = False

    def rough_variance(self, parameters: Parameters) -> Any:
        return parameters["sigma_t"] ** 2

    def fixed_sizes(self) -> tuple[int, ...]:
        return (len(self.steps),)

    def _transitions(self, parameters: Parameters, scope: FieldScope | None = None) -> _Transitions:
        """Over a gap of several steps, their lags multiply and their noises add up."""
        gaps: Any = np.diff(self.steps, prepend=-1).astype(float)
        if scope is not None:
            gaps = scope.constant("temporal_gaps", gaps)
        has_past = np.arange(len(self.steps)) > 0
        variance = parameters["sigma_t"] ** 2
        if self.kind == "iid":
            return _Transitions(0 * gaps, variance + 0 * gaps)
        if self.kind == "rw1":
            return _Transitions(has_past + 0 * gaps, variance * gaps)
        rho = parameters["rho_t"]
        lag = has_past * rho**gaps
        return _Transitions(lag, variance * (1 - lag**2) / (1 - rho**2))

    @cached_property
    def _modes(self) -> Array:
        """Orthonormal series, in rows, whose amounts in w are about independent whatever ρ is."""
        precision = self._transitions(_GUIDING_PARAMETERS).times_precision(np.eye(len(self.steps)))
        return np.linalg.eigh(precision)[1].T

    def _by_mode(self, seen: Seen, scope: FieldScope) -> tuple[Any, Any, Any, Any]:
        """The modes and their prior precisions; and each area's mean precision and its amounts.

        An area's amounts are those of its residuals, with their mean in place of any that it lacks.
        """
        import pytensor.tensor as pt

        modes = scope.constant("temporal_modes", self._modes)
        transitions = self._transitions(scope.parameters, scope)
        prior = pt.sum(transitions.noise(modes) ** 2 / transitions.variance, axis=1)
        precision, weighted = self._by_area(seen)
        typical = precision.mean(axis=1, keepdims=True) + 1e-12
        mean = weighted.mean(axis=1, keepdims=True) / typical
        residuals = (weighted + 0.01 * typical * mean) / (precision + 0.01 * typical)
        return modes, prior, typical, residuals @ modes.T

    def _by_area(self, seen: Seen) -> Seen:
        return Seen(*(values.reshape((-1, len(self.steps))) for values in seen))

    def about_levels(self, seen: Seen, scope: FieldScope) -> Seen:
        """What the data say of a level that an area has in every period, with w as more noise."""
        modes, prior, typical, amounts = self._by_mode(seen, scope)
        of_level = modes.sum(axis=1)
        weights = of_level * prior * typical / (prior + typical)
        return Seen((weights * of_level).sum(axis=1), (weights * amounts).sum(axis=1))

    def draw(self, rng: np.random.Generator, parameters: Parameters, beta: Array) -> Array:
        size = len(beta), len(self.steps)
        lag, variance = (np.broadcast_to(item, size) for item in self._transitions(parameters))
        normals = rng.standard_normal((len(beta), self.size // len(self.steps), len(self.steps)))
        series = np.sqrt(variance)[:, None] * normals  # (draws, areas, periods)
        for period in range(1, len(self.steps)):
            series[..., period] += lag[:, [period]] * series[..., period - 1]
        return series.reshape(len(beta), -1)

    def add(self, seen: Seen, scope: FieldScope) -> FieldValues:
        """NUTS moves each series' standardised distance from where the data put it.

        That is worked out mode by mode as if an area's periods were equally precise, and is then
        corrected period by period.
        """
        import pytensor.tensor as pt

        transitions = self._transitions(scope.parameters, scope)
        modes, prior, typical, amounts = self._by_mode(seen, scope)
        precision, weighted = self._by_area(seen)
        diagonal = transitions.precision_diagonal

        shift = (amounts * typical / (prior + typical)) @ modes
        unmet = weighted - precision * shift - transitions.times_precision(shift)
        shift += unmet / (diagonal + precision)
        by_mode = (prior + typical) ** -0.5
        by_period = pt.sqrt((diagonal + typical) / (diagonal + precision))
        whitened = self.flat((self.size // len(self.steps), len(self.steps)))
        values = shift + by_period * ((whitened @ modes.T * by_mode) @ modes)
        log_density = pt.sum(pt.log(by_mode)) + pt.sum(pt.log(by_period))

        values, of_bend = scope.bend(values.ravel(), ((diagonal + precision) ** -0.5).ravel())
        series = values.reshape((-1, len(self.steps)))
        log_density += pt.sum(normal_log_density(transitions.noise(series), transitions.variance))
        innovation = transitions.times_precision(series) / diagonal
        return FieldValues(values, log_density + of_bend, own=innovation.ravel())

    def conditional_sd(self, parameters: Mapping[str, Array], count: int) -> Array:
        periods = self.nodes[:count] % len(self.steps)
        return self._transitions(parameters).precision_diagonal[:, periods] ** -0.5
