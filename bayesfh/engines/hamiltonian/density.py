"""The log posterior of a unit-level model with normal effects, and its gradient.

Every chain is a row of each array. An error in the gradient would slow the sampler and leave its
draws exact, since proposals are accepted by the log density alone.
"""

from itertools import pairwise

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.engines.hamiltonian.coordinates import Coordinates, MappedState, ModelValues
from bayesfh.engines.hamiltonian.first_guess import FirstGuess
from bayesfh.engines.hamiltonian.fused import FusedLikelihood
from bayesfh.engines.hamiltonian.likelihood import GeneralLikelihood, LikelihoodAt
from bayesfh.engines.hamiltonian.outcome import SeriesOutcome, outcome_of
from bayesfh.engines.hamiltonian.preconditioner import Preconditioner
from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.model.likelihoods.unit.johnson import UnitJohnson
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.base import Term
from bayesfh.model.terms.features import Features
from bayesfh.model.terms.plain import PlainAreaEffects, PlainCoefficients
from bayesfh.runtime.arrays import Array, blocks


class UnitDensity:
    """A function of positions, whose `Coordinates` it learns as the chains warm up.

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
        self._beta_prior = model.normal_prior

        self.names = names = (*spec.shape_bounds, *spec.scales, *spec.bounds)
        self.scalar_count = len(names)
        self._first = FirstGuess(model, names)

        features = spec.terms.features or Features.of(data, None)
        units = features.of_sample(data)
        plain = [PlainCoefficients(data, features, units), PlainAreaEffects(data, features, units)]
        self.terms: list[Term] = [*plain, *spec.terms.parts]
        ends = np.cumsum([0, *(term.size for term in self.terms)])
        self.places = [slice(start, stop) for start, stop in pairwise(ends)]
        of_scalars = np.full(len(names), -1)
        self.areas = np.concatenate([of_scalars, *(term.areas for term in self.terms)])

        # Only the outcomes that are transformed bring a Jacobian.
        jacobian_weights = spec.weights_or_ones * spec.likelihood.has_density(spec.inputs)
        outcome = outcome_of(model, jacobian_weights)
        layout = self.terms, self.places, names
        self._general = GeneralLikelihood(model, outcome, *layout)
        self._likelihood_at: LikelihoodAt = self._general
        self._approximate_at: LikelihoodAt = self._general
        if may_fuse and type(spec.likelihood) is UnitJohnson and isinstance(outcome, SeriesOutcome):
            fused = FusedLikelihood(model, outcome, *layout)
            self._likelihood_at, self._approximate_at = fused, fused.approximate
        self._learn_coordinates(self._first_values())

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """The log density, as (chains,), and its gradient, as (chains, coordinates)."""
        state = self._coordinates.at(positions)
        scalars, coefficients = state.values
        log_likelihood, *derivatives = self._likelihood_at(coefficients, scalars)
        log_density = log_likelihood + self._coordinates.log_prior(state)
        if self._beta_prior:
            log_density += self._beta_prior.log_density(coefficients[:, self.places[0]])
        return log_density, self._gradient(state, *derivatives)

    def _gradient(self, state: MappedState, grad_coefficient: Array, grad_scalar: Array) -> Array:
        """From the likelihood's derivatives. A normal prior of β counts as further data."""
        if self._beta_prior:
            place = self.places[0]
            grad_coefficient = grad_coefficient.copy()
            beta = state.values.coefficients[:, place]
            grad_coefficient[:, place] += self._beta_prior.gradient(beta)
        return self._coordinates.gradient(state, grad_coefficient, grad_scalar)

    def approximate_gradient(self, positions: Array) -> Array:
        """Quicker where it can be, by single precision."""
        state = self._coordinates.at(positions)
        scalars, coefficients = state.values
        _, *derivatives = self._approximate_at(coefficients, scalars)
        return self._gradient(state, *derivatives)

    def values(self, positions: Array) -> ModelValues:
        """A few rows at a time, as the map's steps take several times their memory."""
        rows = blocks(len(positions), positions.shape[1], 1 << 20)
        parts = [self._coordinates.at(positions[block]).values for block in rows]
        return ModelValues(*map(np.concatenate, zip(*parts, strict=True)))

    def learn_from(self, positions: Array) -> Array:
        """Take new coordinates. Returns the positions that now stand for the same values."""
        values = self.values(positions)
        self._learn_coordinates(values)
        return self._coordinates.positions(values)

    def _learn_coordinates(self, values: ModelValues) -> None:
        """At the mean of some values."""
        scalars, coefficients = values.scalars.mean(axis=0), values.coefficients.mean(axis=0)
        parameters = dict(zip(self.names, scalars, strict=True))
        evidence, error_scales = self._general.evidence(coefficients, scalars)
        areas = self._model.data.groups
        preconditioner = Preconditioner.at(
            self.terms, areas, coefficients, parameters, evidence, error_scales
        )
        priors = {name: self._model.priors[name] for name in self.names}
        knees = self._first.knees_for(scalars)
        self._coordinates = Coordinates(priors, knees, self.terms, self.places, preconditioner)

    def start(self, chains: int, rng: np.random.Generator) -> Array:
        """The rough fit, with each chain moved a little at random."""
        (position,) = self._coordinates.positions(self._first_values())
        position[self._coordinates.leads] = 0  # which is their share of the target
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
