"""The normalised outcome as a function of the transformation's shape, with its derivatives."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bayesfh.data.units import UnitData
from bayesfh.engines.series import outcome_series
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.normalised import Normaliser

_STEP = 1e-7


class Outcome(NamedTuple):
    """z as (chains, units) and the log Jacobian as (chains,); and their derivatives by name."""

    z: Array
    log_jacobian: Array
    derivatives: dict[str, tuple[Array, Array]]


class DirectOutcome:
    """By the family's own formulas, and forward differences. `weights` weight the Jacobian."""

    def __init__(self, normaliser: Normaliser, bounds: Bounds, weights: Array) -> None:
        self._normaliser = normaliser
        self._bounds = bounds
        self._weights = weights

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
        return z, log_slopes @ self._weights


class SeriesOutcome:
    """The same through the Chebyshev series of z in one parameter, which is quicker.

    With no parameter, the series has one term.

    Attributes
    ----------
    z_series, jacobian_series : the coefficients, as (terms, units) and (terms,).
    """

    def __init__(self, model: NormalisedModel, direct: DirectOutcome, z_series: Array) -> None:
        self.z_series = z_series
        self._names = list(model.spec.shape_bounds)
        self._orders = np.arange(len(z_series))
        if not self._names:
            self.jacobian_series = np.atleast_1d(direct({}).log_jacobian)
            return
        (name,) = self._names
        prior = model.priors[name]
        self._middle, self._half = (prior.high + prior.low) / 2, (prior.high - prior.low) / 2
        nodes = chebyshev.chebpts1(len(z_series))
        log_jacobian = direct({name: self._middle + self._half * nodes[:, None]}).log_jacobian
        self.jacobian_series = chebyshev.chebfit(nodes, log_jacobian, len(nodes) - 1)
        self._derivative = chebyshev.chebder(np.eye(len(z_series))) / self._half

    def basis(self, shape: Array) -> tuple[Array, Array]:
        """From the parameter as a column to the polynomials and slopes, as (chains, terms)."""
        if not self._names:
            return np.ones((len(shape), 1)), np.zeros((len(shape), 1))
        # T_k(t) = cos(k arccos t), with t the parameter's position in its bounds.
        position = np.maximum(np.minimum((shape - self._middle) / self._half, 1), -1)
        polynomials = np.cos(self._orders * np.arccos(position))
        return polynomials, polynomials[:, :-1] @ self._derivative

    def __call__(self, parameters: Mapping[str, Array]) -> Outcome:
        if not self._names:
            return Outcome(self.z_series, self.jacobian_series, {})
        (name,) = self._names
        polynomials, slopes = self.basis(parameters[name])
        derivatives = {name: (slopes @ self.z_series, slopes @ self.jacobian_series)}
        return Outcome(polynomials @ self.z_series, polynomials @ self.jacobian_series, derivatives)


def outcome_of(model: NormalisedModel[UnitData], weights: Array) -> DirectOutcome | SeriesOutcome:
    """At the units' outcomes, or at the likelihood's own points."""
    spec, normaliser = model.spec, model.normaliser
    assert isinstance(spec.likelihood, UnitLikelihood)
    if (points := spec.likelihood.points(spec.inputs)) is not None:
        normaliser = replace(normaliser, y=points)
    direct = DirectOutcome(normaliser, spec.shape_bounds, weights)
    series = None if spec.likelihood.is_discrete else outcome_series(model, normaliser)
    return direct if series is None else SeriesOutcome(model, direct, series)
