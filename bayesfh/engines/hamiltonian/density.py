"""The log posterior of a unit-level model with normal effects, and its gradient.

Every chain is a row of each array. An error in the gradient would slow the sampler and leave its
draws exact, since proposals are accepted by the log density alone.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.engines.hamiltonian.coefficients import CoefficientMap
from bayesfh.engines.hamiltonian.fused import FusedLikelihood
from bayesfh.engines.hamiltonian.guide import Guide
from bayesfh.engines.hamiltonian.likelihood import GeneralLikelihood, LikelihoodAt
from bayesfh.engines.hamiltonian.outcome import SeriesOutcome, outcome_of
from bayesfh.engines.hamiltonian.scalars import Scalars
from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.unit import UnitLikelihood
from bayesfh.model.likelihoods.unit_johnson import UnitJohnson
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.base import Term
from bayesfh.model.terms.features import Features
from bayesfh.model.terms.plain import PlainAreaEffects, PlainCoefficients
from bayesfh.model.terms.rough_fit import RoughFit
from bayesfh.runtime.arrays import Array


class ModelValues(NamedTuple):
    """The model's own parameters, on the normalised scale, with a row for each position."""

    scalars: Array
    coefficients: Array


class UnitDensity:
    """A position holds the single parameters' coordinates, and then every term's.

    Attributes
    ----------
    names, scalar_count : the single parameters, and how many there are.
    terms, places : β, u and the model's further terms; and where their coefficients stand.
    guide : by which the coefficients are scaled.
    areas : for each coordinate, the position of its area; or -1 if it is common to all.
    """

    def __init__(self, model: NormalisedModel[UnitData], may_fuse: bool = True) -> None:
        spec, data = model.spec, model.data
        assert isinstance(spec.likelihood, UnitLikelihood)
        self._model = model
        self._rough = RoughFit.of(model)

        self.names = names = (*spec.shape_bounds, *spec.scales, *spec.bounds)
        self.scalar_count = len(names)
        knees = np.array([self._knee(name) for name in names])
        self._scalars = Scalars({name: model.priors[name] for name in names}, knees)

        features = spec.terms.features or Features.of(data, None)
        units = features.of_sample(data)
        plain = [PlainCoefficients(data, features, units), PlainAreaEffects(data, features, units)]
        self.terms: list[Term] = [*plain, *spec.terms.parts]
        ends = np.cumsum([0, *(term.size for term in self.terms)])
        self.places = [slice(start, stop) for start, stop in pairwise(ends)]
        self.areas = np.concatenate([np.full(len(names), -1), *(t.areas for t in self.terms)])
        self._scales = np.array([names.index(term.scale) for term in self.terms if term.scale])

        outcome = outcome_of(model, spec.powers_or_ones * spec.likelihood.has_density(spec.inputs))
        layout = self.terms, self.places, names
        self._general = GeneralLikelihood(model, outcome, *layout)
        self._likelihood_at: LikelihoodAt = self._general
        self._roughly_at: LikelihoodAt = self._general
        if may_fuse and type(spec.likelihood) is UnitJohnson and isinstance(outcome, SeriesOutcome):
            fused = FusedLikelihood(model, outcome, *layout)
            self._likelihood_at, self._roughly_at = fused, fused.roughly
        self._take_guide(self._first_values())

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """The log density, as (chains,), and its gradient, as (chains, coordinates)."""
        return self._with_likelihood(self._likelihood_at, positions)

    def rough_gradient(self, positions: Array) -> Array:
        """Quicker where it can be, by single precision."""
        return self._with_likelihood(self._roughly_at, positions)[1]

    def _with_likelihood(self, at: LikelihoodAt, positions: Array) -> tuple[Array, Array]:
        scalars = self._scalars.at(positions[:, : self.scalar_count])
        scales = scalars.values[:, self._scales]
        state = self._coefficients.at(positions[:, self.scalar_count :], scales)
        log_likelihood, by_coefficient, by_scalar = at(state.values, scalars.values)
        log_prior = state.log_prior + scalars.log_prior.sum(axis=1)

        by_coordinate, by_log_scale = self._coefficients.gradient(state, by_coefficient)
        by_scalar[:, self._scales] += by_log_scale / scales
        of_scalars = by_scalar * scalars.slopes + scalars.gradient
        return log_likelihood + log_prior, np.concatenate([of_scalars, by_coordinate], axis=1)

    def values(self, positions: Array) -> tuple[ModelValues, Array]:
        """The values at some positions, and the log Jacobian of the map to them."""
        scalars = self._scalars.at(positions[:, : self.scalar_count])
        scales = scalars.values[:, self._scales]
        state = self._coefficients.at(positions[:, self.scalar_count :], scales)
        log_jacobian = np.log(scalars.slopes).sum(axis=1) + np.log(state.sd).sum(axis=1)
        return ModelValues(scalars.values, state.values), log_jacobian

    def positions(self, values: ModelValues) -> Array:
        """The inverse of `values`."""
        scales = values.scalars[:, self._scales]
        of_terms = self._coefficients.coordinates(values.coefficients, scales)
        return np.concatenate([self._scalars.coordinates(values.scalars), of_terms], axis=1)

    def learn_from(self, positions: Array) -> Array:
        """Take a new guide. Returns the positions that now stand for the same values."""
        values, _ = self.values(positions)
        self._take_guide(values)
        scales = values.scalars[:, self._scales]
        of_terms = self._coefficients.coordinates(values.coefficients, scales)
        return np.concatenate([positions[:, : self.scalar_count], of_terms], axis=1)

    def _take_guide(self, values: ModelValues) -> None:
        """At the mean of some values."""
        scalars, coefficients = values.scalars.mean(axis=0), values.coefficients.mean(axis=0)
        parameters = dict(zip(self.names, scalars, strict=True))
        evidence, error_scales = self._general.evidence(coefficients, scalars)
        areas = self._model.data.groups
        self.guide = Guide.at(self.terms, areas, coefficients, parameters, evidence, error_scales)
        self._coefficients = CoefficientMap(self.terms, self.guide)

    def start(self, chains: int, rng: np.random.Generator) -> Array:
        """The rough fit, with each chain moved a little at random."""
        (position,) = self.positions(self._first_values())
        position[self.scalar_count + self.guide.leads] = 0  # which is their share of the target
        jitter = np.where(np.arange(len(position)) < self.scalar_count, 0.1, 1.0)
        return position + jitter * rng.standard_normal((chains, len(position)))

    def _knee(self, name: str) -> float:
        """A distance from the lower bound within which the posterior may well have mass."""
        prior = self._model.priors[name]
        if name in self._model.reference:
            return (prior.high - prior.low) / 40
        if name in self._model.spec.scales:
            return self._rough.error_sd / 10
        return prior.width / 4

    def _first_values(self) -> ModelValues:
        scalars = self._scalars.well_inside(np.array([*map(self._first_value, self.names)]))
        coefficients = np.zeros(self.places[-1].stop)
        coefficients[self.places[0]] = self._rough.beta
        return ModelValues(scalars[None], coefficients[None])

    def _first_value(self, name: str) -> float:
        model = self._model
        prior = model.priors[name]
        if name in model.reference:
            margin = (prior.high - prior.low) / 20
            return float(np.clip(model.reference[name], prior.low + margin, prior.high - margin))
        if name in model.spec.likelihood.scales:
            return self._rough.error_sd
        if name in model.spec.effects.scales:
            return self._rough.effect_sd
        if name in model.spec.scales:
            return self._rough.error_sd / 5
        return 0.0 if prior.low < 0 else prior.width / 2

    def draws(self, positions: Array) -> Draws:
        """From positions of shape (draws, coordinates) to the model's own parameters."""
        spec = self._model.spec
        values, _ = self.values(positions)
        named = dict(zip(self.names, values.scalars.T.copy(), strict=True))
        beta, effects, *others = (values.coefficients[:, place] for place in self.places)
        return self._model.draws(
            beta,
            {name: named[name] for name in spec.shape_bounds},
            chains=1,
            scales={name: named[name] for name in spec.scales},
            unitless={name: named[name] for name in spec.bounds},
            effects={"u": effects},
            terms=dict(zip(spec.terms.symbols, others, strict=True)),
        )
