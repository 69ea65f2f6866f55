"""The adaptive model on real populations, in small. The manual has the full figures."""

import runpy

import pytest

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
