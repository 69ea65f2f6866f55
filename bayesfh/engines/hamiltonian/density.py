"""The log posterior of a unit-level model with normal effects, and its gradient.

Every chain is a row of each array. An error in the gradient would slow the sampler and leave its
draws exact, since proposals are accepted by the log density alone.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.engines.hamiltonian.coefficients import CoefficientMap
from bayesfh.engines.hamiltonian.first_guess import FirstGuess
from bayesfh.engines.hamiltonian.fused import FusedLikelihood
from bayesfh.engines.hamiltonian.guide import Guide
from bayesfh.engines.hamiltonian.likelihood import GeneralLikelihood, LikelihoodAt
from bayesfh.engines.hamiltonian.outcome import SeriesOutcome, outcome_of
from bayesfh.engines.hamiltonian.polar import PolarMap
from bayesfh.engines.hamiltonian.scalars import ScalarMap, ScalarPriors, ScalarState
from bayesfh.engines.hamiltonian.term_scales import TermScales
from bayesfh.engines.hamiltonian.totals import TotalsMap
from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.unit import UnitLikelihood
from bayesfh.model.likelihoods.unit_johnson import UnitJohnson
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.base import Term
from bayesfh.model.terms.features import Features
from bayesfh.model.terms.plain import PlainAreaEffects, PlainCoefficients
from bayesfh.runtime.arrays import Array

_KNEE_SHARE = 0.4
"""A knee is at most this share of the way from its parameter's lower bound to its mean."""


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
    areas : for each coordinate, the position of its area; or -1 if it is common to all.
    """

    def __init__(self, model: NormalisedModel[UnitData], may_fuse: bool = True) -> None:
        spec, data = model.spec, model.data
        assert isinstance(spec.likelihood, UnitLikelihood)
        self._model = model

        self.names = names = (*spec.shape_bounds, *spec.scales, *spec.bounds)
        self.scalar_count = len(names)
        priors = [model.priors[name] for name in names]
        self._priors = ScalarPriors(priors)
        self._low = np.array([prior.low for prior in priors], float)
        self._high = np.array([prior.high for prior in priors], float)
        self._first = FirstGuess(model, names)

        features = spec.terms.features or Features.of(data, None)
        units = features.of_sample(data)
        plain = [PlainCoefficients(data, features, units), PlainAreaEffects(data, features, units)]
        self.terms: list[Term] = [*plain, *spec.terms.parts]
        ends = np.cumsum([0, *(term.size for term in self.terms)])
        self.places = [slice(start, stop) for start, stop in pairwise(ends)]
        self.areas = np.concatenate([np.full(len(names), -1), *(t.areas for t in self.terms)])
        self._scales = TermScales(self.terms, names)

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
        scalars, coefficients = self._states(positions)
        log_likelihood, *derivatives = self._likelihood_at(coefficients.values, scalars.values)
        of_scalars = self._priors.log_density(scalars.values) + scalars.log_jacobian
        log_prior = of_scalars + self._coefficient_map.log_prior(coefficients)
        return log_likelihood + log_prior, self._gradient(scalars, coefficients, *derivatives)

    def rough_gradient(self, positions: Array) -> Array:
        """Quicker where it can be, by single precision."""
        scalars, coefficients = self._states(positions)
        _, *derivatives = self._roughly_at(coefficients.values, scalars.values)
        return self._gradient(scalars, coefficients, *derivatives)

    def _states(self, positions: Array) -> tuple[ScalarState, Any]:
        """Of the two maps."""
        scalars = self._scalar_map.at(positions[:, : self.scalar_count])
        precision = self._scales.precision(scalars.values)
        return scalars, self._coefficient_map.at(positions[:, self.scalar_count :], precision)

    def _gradient(
        self, scalars: ScalarState, coefficients: Any, by_coefficient: Array, by_scalar: Array
    ) -> Array:
        """From the two states, and the log-likelihood's derivatives by their values."""
        by_coordinate, by_log_scale = self._coefficient_map.gradient(coefficients, by_coefficient)
        by_scalar += self._scales.by_scalar(by_log_scale, scalars.values)
        by_scalar += self._priors.gradient(scalars.values)
        return np.concatenate([scalars.gradient(by_scalar), by_coordinate], axis=1)

    def values(self, positions: Array) -> ModelValues:
        scalars, coefficients = self._states(positions)
        return ModelValues(scalars.values, coefficients.values)

    def positions(self, values: ModelValues) -> Array:
        """The inverse of `values`."""
        precision = self._scales.precision(values.scalars)
        of_terms = self._coefficient_map.coordinates(values.coefficients, precision)
        return np.concatenate([self._scalar_map.coordinates(values.scalars), of_terms], axis=1)

    def learn_from(self, positions: Array) -> Array:
        """Take a new guide. Returns the positions that now stand for the same values."""
        values = self.values(positions)
        self._take_guide(values)
        return self.positions(values)

    def _take_guide(self, values: ModelValues) -> None:
        """At the mean of some values. The two maps follow from it."""
        scalars, coefficients = values.scalars.mean(axis=0), values.coefficients.mean(axis=0)
        parameters = dict(zip(self.names, scalars, strict=True))
        evidence, error_scales = self._general.evidence(coefficients, scalars)
        areas = self._model.data.groups
        guide = Guide.at(self.terms, areas, coefficients, parameters, evidence, error_scales)
        self._leads = guide.leads

        # Below its knee a parameter has a log scale, on which a normal tail is a steep wall.
        knees = np.minimum(self._first.knees, _KNEE_SHARE * (scalars - self._low))
        self._scalar_map = ScalarMap(self._low, self._high, knees)
        self._coefficient_map: CoefficientMap | TotalsMap = CoefficientMap(guide)
        if "sigma_shift" in self.names:
            pair = np.array([self.names.index("sigma_u"), self.names.index("sigma_shift")])
            typical = float(np.sqrt(np.mean(guide.error_scales**2)))
            self._scalar_map = PolarMap(self._low, self._high, knees, pair, typical)
            places = {t.symbol: place for t, place in zip(self.terms, self.places, strict=True)}
            self._coefficient_map = TotalsMap(guide, places["u"], places["shift"])

    def start(self, chains: int, rng: np.random.Generator) -> Array:
        """The rough fit, with each chain moved a little at random."""
        (position,) = self.positions(self._first_values())
        position[self.scalar_count + self._leads] = 0  # which is their share of the target
        jitter = np.where(np.arange(len(position)) < self.scalar_count, 0.1, 1.0)
        return position + jitter * rng.standard_normal((chains, len(position)))

    def _first_values(self) -> ModelValues:
        coefficients = np.zeros(self.places[-1].stop)
        coefficients[self.places[0]] = self._first.beta
        return ModelValues(self._first.scalars[None], coefficients[None])

    def draws(self, positions: Array) -> Draws:
        """From positions of shape (draws, coordinates) to the model's own parameters."""
        spec = self._model.spec
        values = self.values(positions)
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
