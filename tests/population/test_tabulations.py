"""The number of poor, several poverty lines, subgroups, and the entropy measures."""

import numpy as np
import pandas as pd
import pytest
from helpers import by_area, grid, unit_model, units
from numpy.testing import assert_allclose
from scipy import stats

import bayesfh as bf

SAMPLE, CENSUS = (table.assign(people=1 + table["id"] % 4, w=5.0) for table in units(n=12))
SURVEY = bf.Survey(SAMPLE, weights="w", strata="region", size="people")
POVERTY = ["head_count", "poor", "poverty_gap"]


@pytest.fixture(scope="module")
def posterior():
    return grid(unit_model(SURVEY, transform="log"), draws=200)


def test_the_number_of_poor_is_the_rate_times_the_people_and_sums(posterior):
    estimates = posterior.predict(CENSUS, POVERTY, threshold=7)
    people = CENSUS.groupby("area")["people"].sum()
    assert_allclose(estimates.draws("poor"), estimates.draws("head_count") * people)
    assert by_area(estimates, "poor")["flag"].equals(by_area(estimates, "head_count")["flag"])
    nation = posterior.predict(CENSUS, "poor", threshold=7, by=True)
    assert_allclose(estimates.aggregate().draws("poor"), nation.draws())
    expected = (SAMPLE["w"] * SAMPLE["people"] * (SAMPLE["y"] < 7)).sum()
    assert_allclose(bf.direct(SURVEY, "y", indicators="poor", threshold=7)["direct"], expected)


def test_a_benchmarked_number_of_poor_agrees_with_its_rate_and_fits_its_area(posterior):
    people = CENSUS.groupby("area")["people"].sum()
    both = posterior.predict(CENSUS, POVERTY, threshold=7).benchmark(SURVEY)
    alone = posterior.predict(CENSUS, "poor", threshold=7)
    assert_allclose(both.draws("poor"), both.draws("head_count") * people)
    assert_allclose(
        alone.benchmark(SURVEY).to_frame()["estimate"], by_area(both, "poor")["estimate"], 0.01
    )
    nearly_all = alone.benchmark(0.95 * people.sum())
    assert_allclose(nearly_all.draws().sum(axis=1), 0.95 * people.sum())
    assert (nearly_all.draws() <= people + 1e-9).all(axis=None)


def test_an_area_level_rate_becomes_a_number():
    table = bf.direct(SURVEY, "y", area="area", indicators="head_count", threshold=7)
    model = bf.FayHerriot(
        "direct ~ 1", table.assign(size=1000), area="area", n="n", transform="arcsine"
    )
    for rates in (grid(model, draws=100).predict(), model.fit_eb().predict()):
        counts = rates.as_total("size")
        assert counts.indicators == ["poor"]
        expected = 15_000 * rates.aggregate(shares="size").to_frame()[["estimate", "se"]]
        assert_allclose(counts.aggregate().to_frame()[["estimate", "se"]], expected)


@pytest.mark.parametrize("name", ["total", "poor"])
def test_draws_of_totals_are_summed(name):
    draws = pd.DataFrame(np.random.default_rng(0).normal([10, 12, 20], 1, (200, 3)))
    nation = bf.Estimates.from_draws(draws, indicator=name).aggregate()
    assert_allclose(nation.draws().iloc[:, 0], draws.sum(axis=1))


def test_several_lines_are_the_single_calls_side_by_side(posterior):
    together = posterior.predict(CENSUS, [*POVERTY, "mean"], threshold=[5, 7.5])
    assert together.indicators[:2] == ["head_count@5", "head_count@7.5"]
    direct = bf.direct(SURVEY, "y", area="area", indicators=POVERTY, threshold=[5, 7.5])
    for line in (5, 7.5):
        alone = posterior.predict(CENSUS, POVERTY, threshold=line)
        for name in POVERTY:
            rows = by_area(together, f"{name}@{line}").drop(columns="indicator")
            pd.testing.assert_frame_equal(rows, by_area(alone, name).drop(columns="indicator"))
        rates = direct[direct["indicator"] == f"head_count@{line}"]
        assert_allclose(rates["direct"], by_area(alone, "head_count")["direct"])


@pytest.mark.parametrize("lines", [[5, 7.5], [7, 7.05]])
def test_benchmarked_lines_meet_the_survey_and_stay_in_order(posterior, lines):
    estimates = posterior.predict(CENSUS, ["head_count", "poverty_gap"], threshold=lines)
    adjusted = estimates.benchmark(SURVEY)
    nation = adjusted.aggregate().to_frame()
    assert_allclose(nation["estimate"], nation["direct"], rtol=1e-6)
    low, high, low_gap, high_gap = map(adjusted.draws, adjusted.indicators)
    for smaller, larger in [(low, high), (low_gap, high_gap), (low_gap, low), (high_gap, high)]:
        assert (smaller <= larger + 1e-12).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": [5, 5]}, "each once"),
        ({"threshold": [5, "line"]}, "each be one amount"),
        ({"threshold": [-1, 5]}, "positive threshold"),
        ({"by": {0: "a"}}, "use aggregate"),
        ({"by": ["area", "kinds"]}, "Did you mean 'kind'"),
    ],
)
def test_what_has_no_meaning_is_refused(posterior, options, message):
    with pytest.raises(bf.BayesFHError, match=message):
        posterior.predict(CENSUS, POVERTY, **options)


@pytest.mark.parametrize("in_file", [False, True])
def test_subgroups_add_up_to_their_areas_and_have_direct_estimates(posterior, in_file, tmp_path):
    CENSUS.to_parquet(tmp_path / "census.parquet")
    census = tmp_path / "census.parquet" if in_file else CENSUS
    groups = posterior.predict(census, by=["area", "kind"])
    assert len(groups.areas) == 45
    assert_allclose(groups.aggregate("area").draws(), posterior.predict(census).draws())
    direct = bf.direct(SURVEY, "y", area=["area", "kind"]).set_index("area + kind")["direct"]
    assert_allclose(by_area(groups)["direct"].dropna(), direct)

    adjusted = groups.benchmark(SURVEY, by=["region", "kind"]).aggregate(["region", "kind"])
    expected = bf.direct(SURVEY, "y", area=["region", "kind"])["direct"]
    assert_allclose(adjusted.to_frame()["estimate"], expected)


def entropy_measures(y, weights=1.0):
    survey = bf.Survey(pd.DataFrame({"y": y, "w": weights}), weights="w")
    return bf.direct(survey, "y", indicators=["theil", "mean_log_deviation"], replicates=2)[
        "direct"
    ]


def test_entropy_measures_match_their_closed_forms():
    """A gamma's are ψ(k + 1) - log k and log k - ψ(k). For k = 2, ψ(2) = 1 - Euler's constant."""
    y = stats.gamma(2).ppf((np.arange(100_000) + 0.5) / 100_000)
    expected = [1.5 - np.euler_gamma - np.log(2), np.log(2) - 1 + np.euler_gamma]
    assert_allclose(entropy_measures(y), expected, rtol=1e-4)
    assert_allclose(entropy_measures([1e6, 3e6], [2, 1]), entropy_measures([1, 1, 3]))
    assert_allclose(entropy_measures([0, 0, 0, 8]), [np.log(4), np.nan])
    assert entropy_measures([-1, 2, 3]).isna().all()
