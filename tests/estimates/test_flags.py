"""The rules that flag an estimate."""

import numpy as np
import pandas as pd
import pytest
from helpers import with_known_errors

import bayesfh as bf

# Rate, standard error, the flag by the CV alone, and the default one.
RATES = [
    (0.0015, 0.0004, "caution", "publish"),
    (0.10, 0.024, "caution", "publish"),  # a width of 9.4 points
    (0.10, 0.027, "caution", "caution"),  # 10.6
    (0.40, 0.06, "publish", "publish"),
    (0.40, 0.10, "caution", "caution"),
]


def flags(estimates):
    return estimates.to_frame()["flag"].tolist()


@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("whole", [1, 100])
def test_a_rate_gets_the_kinder_of_its_cv_and_its_width(whole, level):
    rate, se, by_cv, expected = map(np.array, zip(*RATES, strict=True))
    estimates = with_known_errors(whole * rate, whole * se, limits=(0, whole), level=level)
    assert flags(estimates) == list(expected)
    assert flags(estimates.with_cv_limits(*estimates.cv_limits)) == list(by_cv)
    assert flags(with_known_errors(rate, se)) == list(by_cv)  # it is not known to be a rate


def test_a_rate_near_zero_is_published_if_its_interval_is_narrow():
    rng = np.random.default_rng(0)
    draws = {"known": rng.beta(1, 650, 2000), "vague": rng.beta(1, 8, 2000)}
    estimates = bf.Estimates.from_draws(pd.DataFrame(draws), indicator="head_count")
    assert flags(estimates) == ["publish", "suppress"]
    assert flags(estimates.with_cv_limits(0.166, 0.333)) == ["suppress", "suppress"]
    assert "interval-width limits 0.03" in str(estimates)  # the mean rate is about 5.6%


@pytest.mark.parametrize(
    ("usual", "flag"), [(0.3, "publish"), (0.08, "caution"), (0.02, "suppress")]
)
def test_a_width_excuses_less_the_rarer_the_rates_are(usual, flag):
    """The first has a CV of 40% and a width of 7.8 points, whatever the others are."""
    draws = pd.DataFrame(np.random.default_rng(0).normal(usual, 0.001, (2000, 20)))
    draws[0] = np.random.default_rng(1).beta(5.9, 112, 2000)
    estimates = bf.Estimates.from_draws(draws, indicator="head_count")
    assert flags(estimates)[0] == flag


def test_own_rules():
    estimates = with_known_errors([100, 100, 1000], [1, 3, 20], sizes={0: 1, 1: 1, 2: 1})
    in_turn = ["publish", "caution", "suppress"]
    assert flags(estimates.with_flags(se=(2, 10))) == in_turn
    assert flags(estimates.with_flags(width=(8, 40))) == in_turn
    either = estimates.with_flags(se=(2, 10), cv=(0.025, 0.026))
    assert flags(either) == ["publish", "caution", "publish"]
    assert flags(estimates.with_flags(se=(2, 10)).aggregate()) == ["caution"]  # its se is 8


def test_a_rule_in_units_is_for_one_indicator():
    draws = with_known_errors([10, 10], [1, 3]).draws()
    both = bf.Estimates.from_draws({"mean": draws, "median": draws})
    with pytest.raises(bf.BayesFHError, match="different units.*indicator="):
        both.with_flags(se=(0.1, 0.2))
    changed = both.with_flags(se=(0.1, 0.2), indicator="median")
    assert flags(changed) == ["publish", "suppress", "caution", "suppress"]
    assert set(flags(changed.with_cv_limits(1, 2))) == {"publish"}


@pytest.mark.parametrize(
    "limits", [{}, {"se": 0.1}, {"width": (0.2, 0.1)}, {"cv": (0, 1)}, {"se": (1, np.nan)}]
)
def test_limits_that_make_no_rule_are_refused(limits):
    with pytest.raises(bf.BayesFHError, match="limits|finite"):
        with_known_errors([1, 2], 0.1).with_flags(**limits)
