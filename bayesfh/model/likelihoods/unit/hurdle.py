"""An outcome that is often exactly 0: whether it is, and how large it is if not (Cragg 1971)."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.constants import golden_ratio
from scipy.special import expit

from bayesfh.choices import PriorPreset
from bayesfh.data.units import GivenOutcome, UnitData
from bayesfh.errors import BayesFHError, counted, warn
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.model.likelihoods.unit.additive import AdditiveErrors
from bayesfh.model.likelihoods.unit.base import (
    NormalisedPoint,
    Scores,
    UnitLikelihood,
)
from bayesfh.model.likelihoods.unit.bernoulli import bernoulli_log_density
from bayesfh.model.likelihoods.unit.censored import Censored
from bayesfh.model.likelihoods.unit.johnson import UnitJohnson
from bayesfh.model.likelihoods.unit.normal import UnitNormal
from bayesfh.model.priors import Prior
from bayesfh.population.indicators.heaps import with_value
from bayesfh.population.simulation.superpopulation import OutcomeDraw
from bayesfh.population.simulation.unit_errors import UnitErrors
from bayesfh.runtime.arrays import Array


class Hurdle(UnitLikelihood):
    """The "zero" predictor is the log odds of y = `value`. Any other outcome follows `amount`.

    The value is 0, unless the adaptive model has set another tie apart. "Zero" then stands for it.
    """

    name = 'zeros="hurdle"'
    scales = AdditiveErrors.scales

    def __init__(self, amount: AdditiveErrors | Censored, value: float) -> None:
        self.amount, self.value = amount, value
        self.fits_skewness = amount.fits_skewness

    @classmethod
    def for_outcome(cls, given: GivenOutcome) -> Self | None:
        if given.options.hurdle is None:
            return None
        amount = Censored.for_outcome(given) or UnitJohnson.for_outcome(given) or UnitNormal()
        return cls(amount, given.options.hurdle)

    def read(self, given: GivenOutcome, notes: list[str]) -> tuple[Array, Array]:
        """The zeros' stand-ins are spread evenly over the other outcomes' distribution."""
        is_zero = given.values == self.value
        if not is_zero.any():
            message = 'No sampled outcome is 0, so zeros="hurdle" adds only noise. Leave it out.'
            notes.append(warn(message))
        _check_amounts(given.values[~is_zero], given.x[~is_zero], self.value)

        amounts = np.sort(given.values[~is_zero])
        shares = (np.arange(is_zero.sum()) * golden_ratio + 0.5) % 1
        y = given.values.copy()
        y[is_zero] = amounts[(shares * len(amounts)).astype(int)]
        return self.amount.read(given._replace(values=y), notes)

    @property
    def has_derivatives(self) -> bool:
        return self.amount.has_derivatives

    def inputs(self, data: UnitData) -> dict[str, Array]:
        return self.amount.inputs(data) | {"is_zero": (data.observed == self.value).astype(float)}

    def has_density(self, inputs: Inputs) -> Array:
        return self.has_error(inputs) & self.amount.has_density(inputs)

    def has_error(self, inputs: Inputs) -> Array:
        return inputs["is_zero"] == 0

    def points(self, inputs: Inputs) -> Array | None:
        return self.amount.points(inputs)

    def residuals(self, inputs: Inputs, at: Predictor) -> Array:
        return self.amount.residuals(inputs, at)

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        of_amount = (1 - inputs["is_zero"]) * self.amount.log_density(inputs, at)
        return bernoulli_log_density(inputs["is_zero"], at.others["zero"]) + of_amount

    def scores(self, inputs: Inputs, at: NormalisedPoint) -> Scores:
        is_zero, log_odds = inputs["is_zero"], at.predictors["zero"]
        has_amount = 1 - is_zero
        of_amount = self.amount.scores(inputs, at)
        derivatives = {name: has_amount * values for name, values in of_amount.derivatives.items()}
        derivatives["zero"] = is_zero - expit(log_odds)
        log_density = bernoulli_log_density(is_zero, log_odds) + has_amount * of_amount.log_density
        return Scores(log_density, derivatives)

    def information(self, inputs: Inputs, residual_sd: float | Array) -> dict[str, Array]:
        is_zero = inputs["is_zero"]
        of_amount = self.amount.information(inputs, residual_sd)
        information = {name: (1 - is_zero) * values for name, values in of_amount.items()}
        return information | {"zero": np.full(len(is_zero), is_zero.var())}

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        amounts = self.amount.simulate(inputs, at, normals, rng)
        return self._with_zeros(amounts, at.others, rng.random(amounts.shape))

    def normal_scores(self, inputs: Inputs, at: Predictor, rng: np.random.Generator) -> Array:
        """Those of the amounts. A zero has none, and gets one from the model itself."""
        scores = self.amount.normal_scores(inputs, at, rng)
        return np.where(inputs["is_zero"], rng.standard_normal(scores.shape), scores)

    def error_variance(self, inputs: Inputs, log_slopes: Any, parameters: Mapping[str, Any]) -> Any:
        return self.amount.error_variance(inputs, log_slopes, parameters)

    def census_errors(self, parameters: Mapping[str, Array], sets: int) -> UnitErrors:
        return self.amount.census_errors(parameters, sets)

    def outcome_draw(self) -> OutcomeDraw:
        return self._with_zeros

    def _with_zeros(
        self, amounts: Array, predictors: Mapping[str, Array], uniforms: Array
    ) -> Array:
        return with_value(amounts, uniforms < expit(predictors["zero"]), self.value)

    def default_priors(self, preset: PriorPreset) -> dict[str, Prior]:
        return self.amount.default_priors(preset)

    def check(self, data: UnitData, z: Array) -> None:
        self.amount.check(data, z)

    def check_coefficients(self, data: UnitData) -> None:
        self.amount.check_coefficients(data)

    def facts(self, data: UnitData) -> dict[str, str]:
        share = np.mean(data.observed == self.value)
        chance = f"each unit's chance of {self.value:g}"
        text = f"{share:.1%} of the sample; a logistic model gives {chance}"
        return self.amount.facts(data) | {"Ties" if self.value else "Zeros": text}


def _check_amounts(amounts: Array, x: Array, value: float) -> None:
    others = f"other than {value:g}"
    if len(amounts) < x.shape[1] + 2 or np.ptp(amounts) == 0:
        raise BayesFHError(
            f"Under a hurdle the {counted(len(amounts), 'outcome')} {others} are too few or too "
            'alike for a model of their size. For a 0/1 outcome, use transform="logit".'
        )
    if np.linalg.matrix_rank(x, rtol=1e-8) < x.shape[1]:
        raise BayesFHError(
            f"Under a hurdle the outcomes {others} must inform every coefficient, but some "
            f"category has only {'zeros' if value == 0 else 'that value'}. Merge it with another, "
            "or drop that covariate."
        )
