"""The log-likelihood of any unit-level model and its derivatives, from the model's own parts."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.engines.hamiltonian.outcome import DirectOutcome, SeriesOutcome
from bayesfh.model.likelihoods.unit import NormalisedPoint, UnitLikelihood
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.base import Term
from bayesfh.runtime.arrays import Array

type LikelihoodAt = Callable[[Array, Array], tuple[Array, Array, Array]]
"""From the coefficients and the single parameters, each with a row for every chain, to the
log-likelihood and its derivatives by those two."""


class GeneralLikelihood:
    """`places` are those of the terms' coefficients, and `names` those of the single parameters."""

    def __init__(
        self,
        model: NormalisedModel[UnitData],
        outcome: DirectOutcome | SeriesOutcome,
        terms: Sequence[Term],
        places: Sequence[slice],
        names: Sequence[str],
    ) -> None:
        assert isinstance(model.spec.likelihood, UnitLikelihood)
        self._likelihood = model.spec.likelihood
        self._inputs = model.spec.inputs
        self._powers = model.spec.powers_or_ones
        self._outcome = outcome
        self._terms, self._places, self._names = terms, places, names
        # The line to the working scale serves only a 0/1 outcome, whose family has no shape.
        self._centre = float(model.normaliser.centre(model.reference))
        self._spread = float(model.normaliser.evaluate(model.reference).spread)

    def __call__(self, coefficients: Array, scalars: Array) -> tuple[Array, Array, Array]:
        names = self._names
        parameters = dict(zip(names, scalars.T[:, :, None], strict=True))
        predictors: dict[str, Array] = {}
        for term, place in zip(self._terms, self._places, strict=True):
            values = term.values(coefficients[:, place])
            if term.predictor in predictors:
                predictors[term.predictor] += values
            else:
                predictors[term.predictor] = values
        outcome = self._outcome(parameters)
        at = NormalisedPoint(outcome.z, predictors, parameters, self._centre, self._spread)
        log_density, derivatives = self._likelihood.scores(self._inputs, at)

        by_predictor = {name: derivatives.pop(name) * self._powers for name in predictors}
        by_coefficient = [term.gathered(by_predictor[term.predictor]) for term in self._terms]
        by_scalar = np.zeros_like(scalars)
        for name, by_unit in derivatives.items():
            by_scalar[:, names.index(name)] = by_unit @ self._powers
        for name, (of_z, of_jacobian) in outcome.derivatives.items():
            through_z = -np.vecdot(by_predictor["theta"], of_z)  # the density is one of z - θ
            by_scalar[:, names.index(name)] = through_z + of_jacobian
        log_likelihood = log_density @ self._powers + outcome.log_jacobian
        return log_likelihood, np.concatenate(by_coefficient, axis=1), by_scalar
