"""The log-likelihood of any unit-level model and its derivatives, from the model's own parts."""

from collections.abc import Callable, Sequence

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.engines.hamiltonian.outcome import DirectOutcome, Outcome, SeriesOutcome
from bayesfh.engines.hamiltonian.preconditioner import UnitEvidence
from bayesfh.model.likelihoods.unit.base import NormalisedPoint, UnitLikelihood
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.base import Term
from bayesfh.population.simulation.unit_errors import bounded_log_spread
from bayesfh.runtime.arrays import Array

_STEP = 1e-5
_LEAST_FACTOR = 0.1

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
        self._weights = model.spec.weights_or_ones
        self._outcome = outcome
        self._terms, self._places, self._names = terms, places, names
        # The line to the working scale serves only a discrete outcome, whose family has no shape.
        self._centre = float(model.normaliser.centre(model.reference))
        self._spread = float(model.normaliser.evaluate(model.reference).spread)

    def __call__(self, coefficients: Array, scalars: Array) -> tuple[Array, Array, Array]:
        names = self._names
        at, outcome = self._point(coefficients, scalars)
        log_density, derivatives = self._likelihood.scores(self._inputs, at)

        # The chain rule: from each unit's predictors to the terms' coefficients.
        grad_predictor = {name: derivatives.pop(name) * self._weights for name in at.predictors}
        grad_coefficient = [term.gathered(grad_predictor[term.predictor]) for term in self._terms]
        grad_z = -grad_predictor["theta"]  # if the density is one of z - θ
        if "z" in derivatives:
            grad_z = (derivatives.pop("z") * self._weights).reshape(len(scalars), -1)
        grad_scalar = np.zeros_like(scalars)
        for name, unit_derivatives in derivatives.items():
            grad_scalar[:, names.index(name)] = unit_derivatives @ self._weights
        # The transformation's shape acts through z and through the Jacobian.
        for name, (z_slope, jacobian_slope) in outcome.derivatives.items():
            grad_scalar[:, names.index(name)] = np.vecdot(grad_z, z_slope) + jacobian_slope
        log_likelihood = log_density @ self._weights + outcome.log_jacobian
        return log_likelihood, np.concatenate(grad_coefficient, axis=1), grad_scalar

    def evidence(
        self, coefficients: Array, scalars: Array
    ) -> tuple[dict[str, UnitEvidence], Array]:
        """By predictor, at one point; and each unit's scale of error.

        One unit's curvature is noisy, and may be negative. So the likelihood's own rough figures
        are used, times one factor that gives them the curvature of all units together.
        """
        at, _ = self._point(coefficients[None], scalars[None])
        log_spread = bounded_log_spread(at.predictors.get("spread", 0 * at.predictors["theta"]))
        error_scales = (at.parameters.get("sigma_e", 1.0) * np.exp(log_spread))[0]
        rough = self._likelihood.information(self._inputs, error_scales)
        scores = self._likelihood.scores(self._inputs, at).derivatives

        evidence = {}
        for name, values in at.predictors.items():
            # Minus the second derivative by this predictor, summed over units, by a difference.
            moved = at._replace(predictors={**at.predictors, name: values + _STEP})
            moved_scores = self._likelihood.scores(self._inputs, moved).derivatives
            curvature = (scores[name] - moved_scores[name])[0] @ self._weights / _STEP
            information = rough[name] * self._weights
            factor = max(curvature / information.sum(), _LEAST_FACTOR)
            evidence[name] = UnitEvidence(scores[name][0] * self._weights, factor * information)
        return evidence, error_scales

    def _point(self, coefficients: Array, scalars: Array) -> tuple[NormalisedPoint, Outcome]:
        parameters = dict(zip(self._names, scalars.T[:, :, None], strict=True))
        predictors: dict[str, Array] = {}
        for term, place in zip(self._terms, self._places, strict=True):
            values = term.values(coefficients[:, place])
            if term.predictor in predictors:
                predictors[term.predictor] += values
            else:
                predictors[term.predictor] = values
        outcome = self._outcome(parameters)
        at = NormalisedPoint(outcome.z, predictors, parameters, self._centre, self._spread)
        return at, outcome
