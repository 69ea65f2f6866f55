"""The sampler's coordinates: how a position stands for the model's values, and its prior.

A position holds the single parameters' coordinates, and then every term's. Every chain is a row.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesfh.engines.hamiltonian.coefficients import CoefficientMap
from bayesfh.engines.hamiltonian.polar import PolarMap
from bayesfh.engines.hamiltonian.preconditioner import Preconditioner
from bayesfh.engines.hamiltonian.scalars import ScalarMap, ScalarPriors, ScalarState
from bayesfh.engines.hamiltonian.totals import TotalsMap
from bayesfh.model.priors import Prior
from bayesfh.model.terms.base import Term
from bayesfh.runtime.arrays import Array


class ModelValues(NamedTuple):
    """The model's own parameters, on the normalised scale, with a row for each position."""

    scalars: Array
    coefficients: Array


class MappedState(NamedTuple):
    """What each of the two maps gives at some positions."""

    scalars: ScalarState
    coefficients: Any

    @property
    def values(self) -> ModelValues:
        return ModelValues(self.scalars.values, self.coefficients.values)


class Coordinates:
    """`priors` and `knees` belong to the single parameters. `places` are the terms'.

    Attributes
    ----------
    leads : where the preconditioner's lead effects stand in a position.
    """

    def __init__(
        self,
        priors: Mapping[str, Prior],
        knees: Array,
        terms: Sequence[Term],
        places: Sequence[slice],
        preconditioner: Preconditioner,
    ) -> None:
        names = list(priors)
        self._scalar_count = len(names)
        self._priors = ScalarPriors(list(priors.values()))
        self._scales = TermScales(terms, names)
        self.leads = len(names) + preconditioner.leads

        low = np.array([prior.low for prior in priors.values()], float)
        high = np.array([prior.high for prior in priors.values()], float)
        df = np.repeat([term.df for term in terms], [term.size for term in terms])
        self._scalar_map: ScalarMap
        self._coefficient_map: CoefficientMap | TotalsMap
        if "sigma_shift" in names:  # the scale of the errors' locations
            pair = np.array([names.index("sigma_u"), names.index("sigma_shift")])
            typical_scale = float(np.sqrt(np.mean(preconditioner.mean_error_scales**2)))
            place_of = {term.symbol: place for term, place in zip(terms, places, strict=True)}
            self._scalar_map = PolarMap(low, high, knees, pair, typical_scale)
            self._coefficient_map = TotalsMap(preconditioner, df, place_of["u"], place_of["shift"])
        else:
            self._scalar_map = ScalarMap(low, high, knees)
            self._coefficient_map = CoefficientMap(preconditioner, df)

    def at(self, positions: Array) -> MappedState:
        scalars = self._scalar_map.at(positions[:, : self._scalar_count])
        precision = self._scales.precision(scalars.values)
        coefficients = self._coefficient_map.at(positions[:, self._scalar_count :], precision)
        return MappedState(scalars, coefficients)

    def positions(self, values: ModelValues) -> Array:
        """The inverse of `at`."""
        precision = self._scales.precision(values.scalars)
        of_terms = self._coefficient_map.coordinates(values.coefficients, precision)
        return np.concatenate([self._scalar_map.coordinates(values.scalars), of_terms], axis=1)

    def log_prior(self, state: MappedState) -> Array:
        """Of the positions, and so with the maps' Jacobians."""
        of_scalars = self._priors.log_density(state.scalars.values) + state.scalars.log_jacobian
        return of_scalars + self._coefficient_map.log_prior(state.coefficients)

    def gradient(self, state: MappedState, grad_coefficient: Array, grad_scalar: Array) -> Array:
        """Of the log posterior by position, from the log-likelihood's derivatives by value."""
        scalars, coefficients = state
        grad_coordinate, grad_log_scale = self._coefficient_map.gradient(
            coefficients, grad_coefficient
        )
        # A scale acts on the likelihood, on its term's coefficients, and on its own prior.
        through_terms = self._scales.grad_scalar(grad_log_scale, scalars.values)
        grad_value = grad_scalar + through_terms + self._priors.gradient(scalars.values)
        return np.concatenate([scalars.gradient(grad_value), grad_coordinate], axis=1)


class TermScales:
    """`scalars` are the single parameters in the order of `names`, with a row for each chain."""

    def __init__(self, terms: Sequence[Term], names: Sequence[str]) -> None:
        self._sizes = np.array([term.size for term in terms])
        # As (parameters, terms): 1 where the parameter is the term's scale.
        self._is_scale_of = np.array([[t.scale == name for t in terms] for name in names], float)
        self._fixed_sd = np.array([term.fixed_sd or 0.0 for term in terms])
        self._scale_of_coefficient = self._is_scale_of.T.repeat(self._sizes, axis=0)
        self._is_scale = self._is_scale_of.any(axis=1)

    def precision(self, scalars: Array) -> Array:
        """Each coefficient's 1/τ², as (chains, coefficients)."""
        sd = scalars @ self._is_scale_of + self._fixed_sd
        return (1 / sd**2).repeat(self._sizes, axis=1)

    def grad_scalar(self, grad_log_scale: Array, scalars: Array) -> Array:
        """From derivatives by each coefficient's log τ to those by the single parameters."""
        return grad_log_scale @ self._scale_of_coefficient / np.where(self._is_scale, scalars, 1)
