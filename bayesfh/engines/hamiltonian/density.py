"""The log posterior of a unit-level model with normal effects, and its gradient.

Every chain is a row of each array. An error in the gradient would slow the sampler and leave its
draws exact, since proposals are accepted by the log density alone.
"""

import numpy as np
from scipy import sparse

from bayesfh.data.units import UnitData
from bayesfh.engines.hamiltonian.coefficients import CoefficientMap
from bayesfh.engines.hamiltonian.fused import FusedLikelihood
from bayesfh.engines.hamiltonian.likelihood import GeneralLikelihood, LikelihoodAt
from bayesfh.engines.hamiltonian.outcome import SeriesOutcome, outcome_of
from bayesfh.engines.hamiltonian.scalars import Scalars
from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.unit import UnitLikelihood
from bayesfh.model.likelihoods.unit_johnson import UnitJohnson
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.base import Term
from bayesfh.model.terms.features import Features
from bayesfh.model.terms.guides import RoughFit, term_information
from bayesfh.model.terms.plain import PlainAreaEffects, PlainCoefficients
from bayesfh.runtime.arrays import Array


class UnitDensity:
    """A position holds the single parameters' coordinates, and then every term's.

    Attributes
    ----------
    scalar_count : how many single parameters there are.
    areas : for each coordinate, the position of its area; or -1 if it is common to all.
    """

    def __init__(self, model: NormalisedModel[UnitData], may_fuse: bool = True) -> None:
        spec, data = model.spec, model.data
        assert isinstance(spec.likelihood, UnitLikelihood)
        self._model = model
        self._likelihood = spec.likelihood

        names = (*spec.shape_bounds, *spec.scales, *spec.bounds)
        self._rough = RoughFit.of(model)
        knees = np.array([self._knee(name) for name in names])
        self._scalars = Scalars({name: model.priors[name] for name in names}, knees)
        features = spec.terms.features or Features.of(data, None)
        units = features.of_sample(data)
        plain = [PlainCoefficients(data, features, units), PlainAreaEffects(data, features, units)]
        self._terms: list[Term] = [*plain, *spec.terms.parts]
        self._information = np.concatenate(term_information(spec, self._terms, self._rough))
        others = [self._rough.area_means_of(term) for term in spec.terms.parts]
        none = sparse.csr_array((len(data.keys), sum(term.size for term in plain)))
        to_area_means = sparse.hstack([none, *others], format="csr")
        self._coefficients = CoefficientMap(
            self._terms, self._information, self._rough.area_residuals, to_area_means
        )
        self._scales = np.array([names.index(name) for name in self._coefficients.scale_names])

        outcome = outcome_of(model, spec.powers_or_ones * self._likelihood.has_density(spec.inputs))
        layout = self._terms, self._coefficients.places, names
        self._likelihood_at: LikelihoodAt = GeneralLikelihood(model, outcome, *layout)
        if may_fuse and type(spec.likelihood) is UnitJohnson and isinstance(outcome, SeriesOutcome):
            self._likelihood_at = FusedLikelihood(model, outcome, *layout)

        self.scalar_count = len(names)
        self.areas = np.concatenate([np.full(len(names), -1), *(t.areas for t in self._terms)])

    def __call__(self, positions: Array) -> tuple[Array, Array]:
        """The log density, as (chains,), and its gradient, as (chains, coordinates)."""
        scalars = self._scalars.at(positions[:, : self.scalar_count])
        scales = scalars.values[:, self._scales]
        state = self._coefficients.at(positions[:, self.scalar_count :], scales)
        log_likelihood, by_coefficient, by_scalar = self._likelihood_at(
            state.values, scalars.values
        )
        log_prior = state.log_prior + scalars.log_prior.sum(axis=1)

        by_coordinate, by_log_scale = self._coefficients.gradient(state, by_coefficient)
        by_scalar[:, self._scales] += by_log_scale / scales
        of_scalars = by_scalar * scalars.slopes + scalars.gradient
        return log_likelihood + log_prior, np.concatenate([of_scalars, by_coordinate], axis=1)

    def start(self, chains: int, rng: np.random.Generator) -> Array:
        """The rough fit, with each chain moved a little at random."""
        values = np.array([self._first_value(name) for name in self._scalars.names])
        beta = self._rough.beta
        coordinates = np.zeros(len(self._information))
        coordinates[: len(beta)] = beta * np.sqrt(self._information[: len(beta)])
        position = np.r_[self._scalars.coordinates(values), coordinates]
        jitter = np.r_[np.full(self.scalar_count, 0.1), np.ones(len(coordinates))]
        return position + jitter * rng.standard_normal((chains, len(position)))

    def _knee(self, name: str) -> float:
        """A distance from the lower bound within which the posterior may well have mass."""
        prior = self._model.priors[name]
        if name in self._model.reference:
            return (prior.high - prior.low) / 40
        if name in self._model.spec.scales:
            return self._rough.error_sd / 10
        return prior.width / 4

    def _first_value(self, name: str) -> float:
        model = self._model
        prior = model.priors[name]
        if name in model.reference:
            margin = (prior.high - prior.low) / 20
            return float(np.clip(model.reference[name], prior.low + margin, prior.high - margin))
        if name in self._likelihood.scales:
            return self._rough.error_sd
        if name in model.spec.effects.scales:
            return self._rough.effect_sd
        if name in model.spec.scales:
            return self._rough.error_sd / 5
        return 0.0 if prior.low < 0 else prior.width / 2

    def draws(self, positions: Array) -> Draws:
        """From positions of shape (draws, coordinates) to the model's own parameters."""
        spec = self._model.spec
        values = self._scalars.at(positions[:, : self.scalar_count]).values
        named = dict(zip(self._scalars.names, values.T.copy(), strict=True))
        state = self._coefficients.at(positions[:, self.scalar_count :], values[:, self._scales])
        beta, effects, *others = (state.values[:, place] for place in self._coefficients.places)
        return self._model.draws(
            beta,
            {name: named[name] for name in spec.shape_bounds},
            chains=1,
            scales={name: named[name] for name in spec.scales},
            unitless={name: named[name] for name in spec.bounds},
            effects={"u": effects},
            terms=dict(zip(spec.terms.symbols, others, strict=True)),
        )
