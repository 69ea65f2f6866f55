"""Exact counts of successes out of each area's sample size."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import gammaln

from bayesfh.data.areas import AreaData, DirectColumns, DirectEvidence
from bayesfh.data.labels import name_areas
from bayesfh.errors import BayesFHError, warn
from bayesfh.model.likelihoods.area.base import SamplingModel
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.model.likelihoods.separation import check_separation
from bayesfh.runtime.arrays import Array
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.survey.laws.rate import CountLaw
from bayesfh.survey.variances import known as variances
from bayesfh.transforms.ops import ops_for


class Binomial(SamplingModel):
    """n_i y_i ~ Binomial(n_i, κ(θ_i))."""

    option = "binomial"
    name = "sampling='binomial'"
    description = "binomial"
    default_transform = "logit"
    is_discrete = True

    def read(self, given: DirectColumns, modelled: bool, notes: list[str]) -> DirectEvidence:
        if modelled:
            raise BayesFHError(
                "Exact counts have no variances to model. Leave variances= out, or use "
                'sampling="beta".'
            )
        if not (given.options.n and given.family.domain == (0, 1)):
            raise BayesFHError(
                'sampling="binomial" needs n= and a transformation of proportions, such as "logit".'
            )
        if given.options.precision_column:
            message = (
                f'sampling="binomial" takes the counts as exact, and does not use the column '
                f'{given.options.precision_column!r}. sampling="beta" uses it.'
            )
            notes.append(warn(message))
        above_one = bool((given.direct > 1).any())
        given = replace(given, direct=_exact_shares(given))
        # The likelihood needs no variance. These set the priors' scale and precondition the
        # sampler.
        points = variances.inner_points(given, move=given.n > 0)
        variance = variances.binomial_variances(given, points)
        sizes = np.where(given.n > 0, given.n, np.nan)
        return DirectEvidence(
            direct=given.direct,
            stated_variance=given.direct * (1 - given.direct) / sizes,
            variance=variances.fitted_variances(given, variance, notes),
            y=points,
            slope_points=points,
            denominator=given.options.n if above_one else None,
        )

    def inputs(self, data: AreaData) -> dict[str, Array]:
        n = data.n[data.sample]
        successes = (data.observed * n).round()
        failures = n - successes
        log_choices = gammaln(n + 1) - gammaln(successes + 1) - gammaln(failures + 1)
        counts = {"successes": successes, "failures": failures, "log_choices": log_choices}
        return super().inputs(data) | counts

    def law(self, data: AreaData) -> SamplingLaw:
        return CountLaw(data.observed, data.n[data.sample], (0.0, 1.0))

    def check_coefficients(self, data: AreaData) -> None:
        check_separation(data)

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        xp = ops_for(at.mean)
        share = xp.clip(at.mean, 1e-300, 1 - 1e-16)  # so that a count of 0 times its log is 0
        of_successes = inputs["successes"] * xp.log(share)
        of_failures = inputs["failures"] * xp.log1p(-share)
        return inputs["log_choices"] + (of_successes + of_failures)

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        n = inputs["successes"] + inputs["failures"]
        return rng.binomial(n.astype(int), at.mean) / n


def _exact_shares(given: DirectColumns) -> Array:
    """Exact proportions from counts, or from proportions rounded to three decimals or more."""
    outcome, n = given.direct, given.n
    seen = np.isfinite(outcome) & (n > 0)
    are_counts = given.options.counts
    if are_counts is None:
        is_binary = np.isin(outcome[seen], (0, 1)).all()
        one_is_ambiguous = (n[seen & (outcome == 1)] > 1).any()
        if is_binary and one_is_ambiguous:
            raise BayesFHError(
                "Every outcome is 0 or 1, which could be counts or proportions. Pass counts=True "
                "or False."
            )
        are_counts = bool((outcome[seen] > 1).any())
    successes = outcome if are_counts else outcome * n
    rounding = 1e-6 if are_counts else 1e-6 + 5e-4 * n
    fractional = (np.abs(successes - successes.round()) > rounding) | (n % 1 != 0)
    wrong = seen & (fractional | (successes < 0) | (successes > n))
    if wrong.any():
        raise BayesFHError(
            'sampling="binomial" needs a whole number of successes from 0 to a whole n, which '
            f"fails for {name_areas(given.labels, wrong)}. Give counts or proportions, not "
            'percentages. For weighted proportions, use sampling="beta".'
        )
    shares = np.full(len(n), np.nan) if are_counts else outcome.copy()
    return np.divide(successes.round(), n, out=shares, where=seen)
