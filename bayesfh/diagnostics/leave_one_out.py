"""Leave-one-out prediction by Pareto-smoothed importance sampling, with exact refits."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayesfh.engines.run import Run
from bayesfh.engines.sample import PosteriorSample, chosen_engine, draw_posterior
from bayesfh.estimates.quantity import UNSTABLE_K
from bayesfh.model.specification import Specification
from bayesfh.prediction.pointwise import pointwise
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_stored_draws


class LeftOut(NamedTuple):
    """Each observation's log score, and how many were refitted and how many stay unreliable."""

    scores: Array
    refitted: int
    unreliable: int
    can_refit: bool


def fair_scorers(specs: list[Specification]) -> list[Specification]:
    """For each model, the one whose likelihood scores it in a ranking.

    If any has gamma or beta sampling, that scores them all. Otherwise the ranking would be one of
    sampling models and not of transformations.
    """
    if skewed := [spec for spec in specs if spec.likelihood.is_skewed]:
        return [skewed[0]] * len(specs)
    return [replace(spec, likelihood=spec.likelihood.for_ranking(spec.data.link)) for spec in specs]


def leave_one_out(sample: PosteriorSample, scorer: Specification, most_refits: int) -> LeftOut:
    """log p(y_i | the other observations), under the `scorer`'s likelihood.

    The weights that remove an observation are those of the model's own likelihood.
    """
    from arviz_stats.base import array_stats

    model, draws = sample.model, sample.draws

    check_stored_draws(len(draws), 3 * len(model.data.y))
    log_likelihood = pointwise(sample)(draws).T  # (observations, draws)
    if model.spec.likelihood_weights is not None:
        log_likelihood *= model.spec.likelihood_weights[:, None]
    with warnings.catch_warnings(action="ignore"):  # a high k is dealt with below
        log_weights, k = array_stats.psislw(log_likelihood, r_eff=1.0, axis=-1)
    log_score = pointwise(sample, scorer)
    scores = logsumexp(log_weights + log_score(draws).T, axis=1) - logsumexp(log_weights, axis=1)

    worst_first = np.argsort(-np.nan_to_num(k, nan=np.inf))
    doubtful = [observation for observation in worst_first if not k[observation] <= UNSTABLE_K]
    can_refit = sample.can_be_refitted and log_score.is_marginal
    refitted = doubtful[:most_refits] if can_refit else []
    run = Run.of(chosen_engine(model, "fast"), sample.run.seed)
    for observation in refitted:
        refit, _ = draw_posterior(model.without(observation), {}, run, progress=False)
        exact = log_score(refit.draws)[:, observation]
        scores[observation] = logsumexp(exact) - np.log(len(exact))
    return LeftOut(scores, len(refitted), len(doubtful) - len(refitted), can_refit)
