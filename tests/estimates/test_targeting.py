"""Which areas hold the most poor."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, with_known_errors
from numpy.testing import assert_allclose
from scipy.optimize import milp

import bayesfh as bf

RNG = np.random.default_rng(0)
SIZES = pd.Series(RNG.integers(100, 2000, 10).astype(float))
DRAWS = pd.DataFrame(RNG.beta(RNG.uniform(2, 12, 10), 15, (500, 10)))
RATES = bf.Estimates.from_draws(DRAWS, indicator="head_count", sizes=SIZES)
POOR = DRAWS * SIZES


def test_a_number_of_areas_gets_those_with_the_most_poor_and_not_the_highest_rates():
    result = RATES.targeting(k=3)
    chosen = POOR.mean().nlargest(3).index
    assert list(result.areas) == list(chosen) != list(DRAWS.mean().nlargest(3).index)
    shares = POOR[chosen].sum(axis=1) / POOR.sum(axis=1)
    expected = [shares.mean(), shares.std(), *shares.quantile([0.025, 0.975])]
    assert_allclose(result.reached.loc["share"], expected)
    is_among_most = POOR.rank(axis=1, ascending=False) <= 3
    table = result.to_frame().set_index("area").sort_index()
    assert_allclose(table["probability_chosen"], is_among_most.mean())
    best = (POOR * is_among_most).sum(axis=1) / POOR.sum(axis=1)
    assert_allclose(result.reached.loc["best_share", "estimate"], best.mean())
    assert f"{shares.mean():.1%} (interval" in repr(result)


@pytest.mark.parametrize("costs", [None, 1e9 * (SIZES + 500)])
@pytest.mark.parametrize("share", [0.1, 0.35, 0.8])
def test_a_budget_gets_the_best_of_all_choices(costs, share):
    of_areas = SIZES if costs is None else costs
    budget = share * of_areas.sum()
    choices = np.array(list(product([0, 1], repeat=10)))
    affordable = choices[choices @ of_areas <= budget]
    best = affordable[np.argmax(affordable @ POOR.mean())]
    result = RATES.targeting(budget=budget, costs=costs)
    assert sorted(result.areas) == np.flatnonzero(best).tolist()
    assert result.reached.loc["best_share", "estimate"] >= result.reached.loc["share", "estimate"]


def test_among_many_areas_the_choice_is_as_good_as_an_integer_programmes():
    rng = np.random.default_rng(2)
    sizes, draws = rng.lognormal(6, 1, 1000), pd.DataFrame(rng.beta(2, 5, (10, 1000)))
    poor, budget = sizes * draws.mean().to_numpy(), sizes.sum() / 5
    best = milp(-poor, constraints=(sizes, 0, budget), integrality=1, bounds=(0, 1))
    estimates = bf.Estimates.from_draws(draws, indicator="head_count", sizes=pd.Series(sizes))
    chosen = estimates.targeting(budget=budget).areas
    assert sizes[chosen].sum() <= budget
    assert poor[chosen].sum() == pytest.approx(-best.fun, rel=1e-4)  # the solver's own gap


def test_the_interval_holds_the_true_share_although_the_areas_were_chosen_by_the_data():
    """The rates are beta and the samples binomial, so the posterior is exact."""
    rng, covered = np.random.default_rng(1), []
    for _ in range(300):
        truth = rng.beta(3, 7, 10)
        poor = rng.binomial(8, truth)
        draws = pd.DataFrame(rng.beta(3 + poor, 15 - poor, (400, 10)))
        result = bf.Estimates.from_draws(draws, indicator="head_count", sizes=SIZES).targeting(k=3)
        share = (truth * SIZES)[result.areas].sum() / (truth @ SIZES)
        covered.append(
            result.reached.loc["share", "lower"] <= share <= result.reached.loc["share", "upper"]
        )
    assert_within_error(np.mean(covered) - 0.95, np.sqrt(0.95 * 0.05 / 300))


@pytest.mark.parametrize(
    ("estimates", "options", "message"),
    [
        (RATES, {}, "either k="),
        (RATES, {"k": 11}, "more than the 10 areas"),
        (RATES, {"budget": 5}, "covers no area"),
        (RATES, {"budget": 5, "costs": 0 * SIZES}, "must be positive"),
        (with_known_errors([5, 6], 0.1), {"k": 1}, "needs a rate"),
        (with_known_errors([0.5, 0.6], 0.01), {"k": 1}, "population="),
    ],
)
def test_a_question_without_an_answer_is_refused(estimates, options, message):
    with pytest.raises(bf.BayesFHError, match=message):
        estimates.targeting(**options)
