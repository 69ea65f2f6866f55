"""A 0/1 outcome: the logistic mixed model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from bayesfh.data.table import name_rows
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.model.likelihoods.separation import separated
from bayesfh.model.likelihoods.unit.base import NormalisedPoint, Scores, UnitLikelihood
from bayesfh.population.simulation.superpopulation import OutcomeDraw
from bayesfh.population.simulation.unit_errors import NoErrors
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import ops_for


def bernoulli_log_density(is_one: Any, log_odds: Any) -> Any:
    """For arrays or tensors."""
    return is_one * log_odds - ops_for(log_odds).logaddexp(0, log_odds)


class UnitBernoulli(UnitLikelihood):
    """P(y_ij = 1) = 1/(1 + exp(-θ_ij))."""

    name = "a 0/1 outcome"
    is_discrete = True

    def inputs(self, data: UnitData) -> dict[str, Array]:
        return {"is_one": data.observed, "rate": data.slope_points}

    def has_density(self, inputs: Inputs) -> Array:
        return np.zeros(len(inputs["is_one"]), bool)

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        return bernoulli_log_density(inputs["is_one"], at.theta)

    def scores(self, inputs: Inputs, at: NormalisedPoint) -> Scores:
        log_odds = at.centre + at.spread * at.predictors["theta"]
        by_theta = at.spread * (inputs["is_one"] - expit(log_odds))
        return Scores(bernoulli_log_density(inputs["is_one"], log_odds), {"theta": by_theta})

    def information(self, inputs: Inputs, residual_sd: float | Array) -> dict[str, Array]:
        return {"theta": inputs["rate"] * (1 - inputs["rate"]) * residual_sd**2}

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        return (rng.random(at.theta.shape) < at.mean).astype(float)

    def normal_scores(self, inputs: Inputs, at: Predictor, rng: np.random.Generator) -> Array:
        """Each outcome is put at a random place within its own mass (Dunn and Smyth 1996)."""
        place = rng.random(at.theta.shape)
        share = np.where(inputs["is_one"], 1 - place * at.mean, place * (1 - at.mean))
        return ndtri(np.clip(share, 1e-12, 1 - 1e-12))

    def error_variance(self, inputs: Inputs, log_slopes: Any, parameters: Mapping[str, Any]) -> Any:
        """By the delta method, at the overall rate."""
        slope = ops_for(log_slopes).exp(log_slopes[0])
        return slope**2 * inputs["rate"][0] * (1 - inputs["rate"][0])

    def census_errors(self, parameters: Mapping[str, Array], sets: int) -> NoErrors:
        return NoErrors(np.ones(sets))

    def outcome_draw(self) -> OutcomeDraw:
        return _bernoulli_draw

    def check_coefficients(self, data: UnitData) -> None:
        apart = separated(data.x_observed, side=2 * data.observed - 1)
        if apart.any():
            rows = name_rows(data.table, apart[np.argsort(data.rows)])
            raise BayesFHError(
                f"The covariates predict the outcome perfectly in {rows}, so a coefficient has no "
                "finite estimate. Merge their category with another, drop that covariate, or give "
                '"beta" a prior.'
            )

    def facts(self, data: UnitData) -> dict[str, str]:
        return {"Outcome": "0 or 1, with θ the log odds of 1"}


def _bernoulli_draw(
    probabilities: Array, predictors: Mapping[str, Array], uniforms: Array
) -> Array:
    return (uniforms < probabilities).astype(probabilities.dtype)
