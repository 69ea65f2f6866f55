"""An outcome that is often exactly 0: whether it is, and how large it is if not (Cragg 1971)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from bayesfh.choices import PriorPreset
from bayesfh.data.units import UnitData
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.model.likelihoods.unit.base import (
    AdditiveErrors,
    NormalisedPoint,
    Scores,
    UnitLikelihood,
)
from bayesfh.model.likelihoods.unit.bernoulli import bernoulli_log_density
from bayesfh.model.priors import Prior
from bayesfh.population.simulation.superpopulation import OutcomeDraw
from bayesfh.population.simulation.unit_errors import UnitErrors
from bayesfh.runtime.arrays import Array


class Hurdle(UnitLikelihood):
    """The "zero" predictor is the log odds of y = 0. Any other outcome follows `amount`."""

    name = 'zeros="hurdle"'
    scales = AdditiveErrors.scales

    def __init__(self, amount: AdditiveErrors) -> None:
        self.amount = amount
        self.fits_skewness = amount.fits_skewness

    def inputs(self, data: UnitData) -> dict[str, Array]:
        return self.amount.inputs(data) | {"is_zero": (data.observed == 0).astype(float)}

    def has_density(self, inputs: Inputs) -> Array:
        return inputs["is_zero"] == 0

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
        found = {name: (1 - is_zero) * values for name, values in of_amount.items()}
        return found | {"zero": np.full(len(is_zero), is_zero.var())}

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        amounts = self.amount.simulate(inputs, at, normals, rng)
        return _with_zeros(amounts, at.others, rng.random(amounts.shape))

    def normal_scores(self, inputs: Inputs, at: Predictor, rng: np.random.Generator) -> Array:
        """Those of the amounts. A zero has none, and gets one from the model itself."""
        scores = self.amount.normal_scores(inputs, at, rng)
        return np.where(inputs["is_zero"], rng.standard_normal(scores.shape), scores)

    def error_variance(self, inputs: Inputs, log_slopes: Any, parameters: Mapping[str, Any]) -> Any:
        return self.amount.error_variance(inputs, log_slopes, parameters)

    def census_errors(self, parameters: Mapping[str, Array], sets: int) -> UnitErrors:
        return self.amount.census_errors(parameters, sets)

    def outcome_draw(self) -> OutcomeDraw:
        return _with_zeros

    def default_priors(self, preset: PriorPreset) -> dict[str, Prior]:
        return self.amount.default_priors(preset)

    def check(self, data: UnitData, z: Array) -> None:
        self.amount.check(data, z)

    def facts(self, data: UnitData) -> dict[str, str]:
        share = np.mean(data.observed == 0)
        zeros = f"{share:.1%} of the sample; a logistic model gives each unit's chance of 0"
        return self.amount.facts(data) | {"Zeros": zeros}


def _with_zeros(amounts: Array, predictors: Mapping[str, Array], uniforms: Array) -> Array:
    return np.where(uniforms < expit(predictors["zero"]), 0, amounts)
