"""Cases out of n: rows that are totals of 0/1 outcomes with the same covariates."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.special import bdtr, expit, gammaln, ndtri

from bayesfh.data.units import GivenOutcome, UnitData
from bayesfh.errors import BayesFHError
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.model.likelihoods.unit.base import NormalisedPoint, Scores
from bayesfh.model.likelihoods.unit.bernoulli import UnitBernoulli, bernoulli_log_density
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import ops_for


class UnitBinomial(UnitBernoulli):
    """n_ij y_ij ~ Binomial(n_ij, 1/(1 + exp(-θ_ij))). The census's units are single trials.

    Its priors are those of a 0/1 outcome, and so is its posterior if the rows are written out.
    """

    name = "trials="
    prior_spread = 1.0

    @classmethod
    def for_outcome(cls, given: GivenOutcome) -> Self | None:
        if not given.options.outcome_form.trials:
            return None
        if given.family.name != "logit":
            raise BayesFHError(
                'Cases out of trials= have the transformation "logit". Leave transform= out.'
            )
        return cls()

    def read(self, given: GivenOutcome, notes: list[str]) -> tuple[Array, Array]:
        stand_ins, _ = super().read(given, notes)
        return stand_ins, np.full(len(stand_ins), _overall_share(given))

    def stand_ins(self, given: GivenOutcome) -> Array:
        """Each share, with one more trial at the overall share."""
        trials = np.asarray(given.reported.trials)
        return (trials * given.values + _overall_share(given)) / (trials + 1)

    def inputs(self, data: UnitData) -> dict[str, Array]:
        trials = np.asarray(data.reported.trials)
        cases = np.round(trials * data.observed)
        log_choices = gammaln(trials + 1) - gammaln(cases + 1) - gammaln(trials - cases + 1)
        return super().inputs(data) | {"trials": trials, "log_choices": log_choices}

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        by_trial = bernoulli_log_density(inputs["y"], at.theta)
        return inputs["log_choices"] + inputs["trials"] * by_trial

    def scores(self, inputs: Inputs, at: NormalisedPoint) -> Scores:
        by_trial, trials = super().scores(inputs, at), inputs["trials"]
        by_theta = trials * by_trial.derivatives["theta"]
        return Scores(trials * by_trial.log_density, {"theta": by_theta})

    def information(self, inputs: Inputs, residual_sd: float | Array) -> dict[str, Array]:
        return {"theta": inputs["trials"] * self.variance(inputs["overall_mean"])}

    def error_variance(self, inputs: Inputs, log_slopes: Any, parameters: Mapping[str, Any]) -> Any:
        """That of a row with the mean number of trials."""
        of_one_trial = super().error_variance(inputs, log_slopes, parameters)
        return of_one_trial / ops_for(inputs["trials"]).mean(inputs["trials"])

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        return rng.binomial(inputs["trials"].astype(int), expit(at.theta)) / inputs["trials"]

    def normal_scores(self, inputs: Inputs, at: Predictor, rng: np.random.Generator) -> Array:
        trials, probabilities = inputs["trials"].astype(int), expit(at.theta)
        cases = np.round(trials * inputs["y"])
        below = np.where(cases > 0, bdtr(np.maximum(cases - 1, 0), trials, probabilities), 0)
        up_to = bdtr(cases, trials, probabilities)
        share = below + rng.random(at.theta.shape) * (up_to - below)
        return ndtri(np.clip(share, 1e-12, 1 - 1e-12))

    def facts(self, data: UnitData) -> dict[str, str]:
        total = f"{np.sum(np.asarray(data.reported.trials)):,.0f} in all"
        trials = data.options.outcome_form.trials
        return {"Outcome": f"cases out of {trials!r} ({total}), with θ the log odds of a case"}


def _overall_share(given: GivenOutcome) -> float:
    return float(np.average(given.values, weights=given.reported.trials))
