"""A 0/1 outcome: the logistic mixed model."""

from typing import Any, Self

import numpy as np
from scipy.special import expit, logit

from bayesfh.data.units import GivenOutcome, UnitData
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.model.likelihoods.separation import check_unit_separation
from bayesfh.model.likelihoods.unit.base import NormalisedPoint, Scores
from bayesfh.model.likelihoods.unit.discrete import DiscreteLikelihood
from bayesfh.population.simulation.superpopulation import CellDraw
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import ops_for

_WIDEST_LOGIT = 20.0


def bernoulli_log_density(is_one: Any, log_odds: Any) -> Any:
    """For arrays or tensors."""
    return is_one * log_odds - ops_for(log_odds).logaddexp(0, log_odds)


def _binomial_shares(probabilities: Array, trials: Array, uniforms: Array) -> Array:
    from bayesfh.population.fast.binomial import binomial_shares  # which loads numba

    return binomial_shares(np.ascontiguousarray(probabilities), trials, uniforms)


class UnitBernoulli(DiscreteLikelihood):
    """P(y_ij = 1) = 1/(1 + exp(-θ_ij))."""

    name = "a 0/1 outcome"

    @classmethod
    def for_outcome(cls, given: GivenOutcome) -> Self | None:
        is_binary = given.family.name == "logit" and np.isin(given.values, (0, 1)).all()
        return cls() if is_binary else None

    def stand_ins(self, given: GivenOutcome) -> Array:
        """One logit for each standard deviation from the mean, so the priors' s is one logit."""
        rate = given.values.mean()
        standardised = (given.values - rate) / given.values.std()
        return expit(np.clip(logit(rate) + standardised, -_WIDEST_LOGIT, _WIDEST_LOGIT))

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        return bernoulli_log_density(inputs["y"], at.theta)

    def variance(self, mean: Any) -> Any:
        return mean * (1 - mean)

    def from_uniforms(self, means: Array, uniforms: Array) -> Array:
        return (uniforms < means).astype(means.dtype)

    def cell_draw(self) -> CellDraw:
        return _binomial_shares

    def mass_limits(self, y: Array, means: Array) -> tuple[Array, Array]:
        """A 0 has the mass from 0 up to 1 - p, and a 1 that from 1 down to there."""
        return y, 1 - means

    def scores(self, inputs: Inputs, at: NormalisedPoint) -> Scores:
        log_odds = at.centre + at.spread * at.predictors["theta"]
        by_theta = at.spread * (inputs["y"] - expit(log_odds))
        return Scores(bernoulli_log_density(inputs["y"], log_odds), {"theta": by_theta})

    def information(self, inputs: Inputs, residual_sd: float | Array) -> dict[str, Array]:
        return {"theta": self.variance(inputs["overall_mean"]) * residual_sd**2}

    def check_coefficients(self, data: UnitData) -> None:
        check_unit_separation(data, side=(data.observed == 1).astype(int) - (data.observed == 0))

    def facts(self, data: UnitData) -> dict[str, str]:
        return {"Outcome": "0 or 1, with θ the log odds of 1"}
