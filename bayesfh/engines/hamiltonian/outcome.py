"""The normalised outcome as a function of the transformation's shape, with its derivatives."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bayesfh.engines.series import outcome_series
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array

_STEP = 1e-7


class Outcome(NamedTuple):
    """z as (chains, units) and the log Jacobian as (chains,); and their derivatives by name."""

    z: Array
    log_jacobian: Array
    derivatives: dict[str, tuple[Array, Array]]


class DirectOutcome:
    """By the family's own formulas, and forward differences. `powers` weight the Jacobian."""

    def __init__(self, model: NormalisedModel, powers: Array) -> None:
        self._normaliser = model.normaliser
        self._bounds = model.spec.shape_bounds
        self._powers = powers

    def __call__(self, parameters: Mapping[str, Array]) -> Outcome:
        shape = {name: parameters[name] for name in self._bounds}
        z, log_jacobian = self._at(shape)
        derivatives = {}
        for name, (low, high) in self._bounds.items():
            step = _STEP * (high - low)
            moved_z, moved_jacobian = self._at(shape | {name: shape[name] + step})
            derivatives[name] = (moved_z - z) / step, (moved_jacobian - log_jacobian) / step
        return Outcome(z, log_jacobian, derivatives)

    def _at(self, shape: Mapping[str, Array]) -> tuple[Array, Array]:
        z, log_slopes, _ = self._normaliser.evaluate(shape)
        return z, log_slopes @ self._powers


class SeriesOutcome:
    """The same through the Chebyshev series of z in one parameter, which is quicker."""

    def __init__(self, model: NormalisedModel, direct: DirectOutcome, of_z: Array) -> None:
        (self._name,) = model.spec.shape_bounds
        prior = model.priors[self._name]
        self._middle, self._half = (prior.high + prior.low) / 2, (prior.high - prior.low) / 2
        self._orders = np.arange(len(of_z))

        nodes = chebyshev.chebpts1(len(of_z))
        log_jacobian = direct({self._name: self._middle + self._half * nodes[:, None]}).log_jacobian
        of_jacobian = chebyshev.chebfit(nodes, log_jacobian, len(nodes) - 1)
        self._values = np.column_stack([of_z, of_jacobian])  # (terms, units + 1)
        self._slopes = chebyshev.chebder(self._values) / self._half

    def __call__(self, parameters: Mapping[str, Array]) -> Outcome:
        position = (parameters[self._name] - self._middle) / self._half
        polynomials = np.cos(self._orders * np.arccos(position.clip(-1, 1)))
        values = polynomials @ self._values
        slopes = polynomials[:, :-1] @ self._slopes
        return Outcome(values[:, :-1], values[:, -1], {self._name: (slopes[:, :-1], slopes[:, -1])})


def outcome_of(model: NormalisedModel, powers: Array) -> DirectOutcome | SeriesOutcome:
    direct = DirectOutcome(model, powers)
    series = outcome_series(model) if model.spec.shape_bounds else None
    return direct if series is None else SeriesOutcome(model, direct, series)
