"""The default model on real populations with known truth, by the score that comes with them."""

import runpy

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error

pytestmark = pytest.mark.slow
SAMPLES = 6


@pytest.fixture(scope="module")
def scored(populations):
    score = runpy.run_path(populations / "score.py")
    tables = score["populations"]()

    def rows(design, name):
        samples = range(1000, 1000 + SAMPLES)
        runs = [score["area_level"](design, *tables[name], seed, "grid", False) for seed in samples]
        found = pd.DataFrame([row for run in runs for row in run]).drop(columns="indicator")
        return [found.query(f"method == '{method}'") for method in ("candidate", "baseline")]

    return rows


def assert_at_least(values, least):
    error = values.std(ddof=1) / np.sqrt(SAMPLES)
    assert_within_error(min(values.mean() - least, 0), error)


def test_chilean_incomes_are_no_longer_a_third_too_low(scored):
    """The delta method was 38% too low here, and covered 35%."""
    candidate, baseline = scored("area", "chile_income")
    assert_at_least(candidate["bias"], -5)
    assert_at_least(candidate["cover"], 89)
    assert candidate["mse"].mean() < baseline["mse"].mean()
    assert candidate["score"].mean() < baseline["score"].mean()


def test_poverty_rates_with_many_zeros(scored):
    candidate, baseline = scored("area-rates", "swiss_built_area")
    assert_at_least(candidate["cover"], 93)
    assert_at_least(baseline["score"].to_numpy() - candidate["score"].to_numpy(), 0)
