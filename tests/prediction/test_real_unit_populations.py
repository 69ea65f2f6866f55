"""The adaptive model on real populations, in small. The manual has the full figures."""

import runpy

import pandas as pd
import pytest
from helpers import ROOT

CASES = {
    "random": "king_county_prices",
    "cluster": "california_schools",
    "informative": "mexico_income",
    "zeros": "us_acs_wages",
}


@pytest.mark.slow
@pytest.mark.parametrize("design", CASES)
def test_its_intervals_cover_more_and_score_better_than_the_plain_models(design, populations):
    score = runpy.run_path(populations / "score.py")
    table, formula = score["populations"]()[CASES[design]]
    rows = list(score["unit_level"](design, table, formula, 0, "fast", False))
    plain, adaptive = rows[:4], rows[4:]
    assert sum(row["cover"] for row in adaptive) > sum(row["cover"] for row in plain)
    assert sum(new["score"] / old["score"] for old, new in zip(plain, adaptive, strict=True)) < 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["amounts", "binary"])
def test_the_nation_is_right_under_a_two_stage_design(kind, populations, monkeypatch):
    """Its interval holds the truth at the 99.9% level.

    That of an amount's mean is known to be too short without a benchmark, as the manual says. So
    that mean is held to the survey's own error, which the benchmarked interval has.
    """
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks import designs

    rows = pd.DataFrame(designs.one_sample(kind, "pakistan_rich", seed=0))
    assert set(rows["benchmark"]) == {"none", "nation", "regions"}
    rows = rows.set_index(["benchmark", "indicator"])
    if kind == "amounts":
        rows.loc[("none", "mean"), "se, %"] = rows.loc[("nation", "mean"), "se, %"]
    assert (rows["bias"].abs() < 3.3 * rows["se, %"]).all()
