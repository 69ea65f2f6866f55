"""`Survey` against R's survey package 4.1, whose figures tools/survey_figures.py stores."""

import pandas as pd
import pytest
from helpers import ROOT, by_area, grid
from numpy.testing import assert_allclose, assert_array_equal
from support.designs import CENSUS, LINE, LONELY, SAMPLE, survey, with_replicates

import bayesfh as bf

FIGURES = pd.read_csv(ROOT / "tests/fixtures/r-survey.csv")
JACKKNIFED, JACKKNIFE = with_replicates(SAMPLE.eval("s = 2 * zone + half"), "jackknife", "s")
HEAD_COUNT = {"indicators": "head_count", "threshold": LINE}

# By R's case: the survey, and the indicator.
CASES = {
    "clusters": (survey(), {}),
    "head count": (survey(), HEAD_COUNT),
    "people": (survey(size="persons"), {}),
    "people's head count": (survey(size="persons"), HEAD_COUNT),
    "fpc column": (survey(fpc="N"), {}),
    "fpc fraction": (survey(fpc=0.25), {}),
    "fpc number": (survey(fpc=40), {}),
    "jackknife": (bf.Survey(JACKKNIFED, **JACKKNIFE), {}),
    **{
        f"lonely {rule}": (survey(LONELY, lonely_psu=rule), {})
        for rule in ("adjust", "average", "certainty", "remove")
    },
}


def assert_as_in_r(case, geography, direct, se, df=None):
    expected = FIGURES.query("case == @case and geography == @geography")
    assert_allclose(direct, expected["direct"], rtol=1e-10)
    assert_allclose(se, expected["se"], rtol=1e-9)
    if df is not None:
        # R gives replicate weights their rank less 1, which misses strata that an area only enters.
        case = "clusters" if case == "jackknife" else case
        assert_array_equal(df, FIGURES.query("case == @case and geography == @geography")["df"])


each_geography = pytest.mark.parametrize("geography", ["district", "province", "all"])


def direct(data, outcome, geography, **options):
    return bf.direct(data, outcome, area=None if geography == "all" else geography, **options)


@each_geography
@pytest.mark.parametrize("case", CASES)
def test_direct_estimates(case, geography):
    data, options = CASES[case]
    table = direct(data, "spending", geography, **options)
    assert_as_in_r(case, geography, table["direct"], table["se"], table["df"])


@each_geography
def test_weights_that_the_population_sizes_imply(geography):
    table = direct(survey(weights=None, fpc="N"), "spending", geography, indicators="total")
    assert_as_in_r("implied weights", geography, table["direct"], table["se"])


@each_geography
def test_a_categorys_share_and_count(geography):
    table = direct(survey(), "level", geography, indicators=["mean", "total"])
    for case, indicator in (("share of low", "mean"), ("count of low", "total")):
        rows = table[(table["category"] == "low") & (table["indicator"] == indicator)]
        assert_as_in_r(case, geography, rows["direct"], rows["se"], rows["df"])


@each_geography
def test_each_period_is_a_survey_of_its_own(geography):
    table = direct(survey(), "spending", geography, time="year").query("year == 2021")
    assert_as_in_r("year 2021", geography, table["direct"], table["se"], table["df"])


@pytest.mark.parametrize("case", CASES)
def test_the_direct_columns_beside_a_model_for_every_geography(case):
    """Also where they come from aggregating, once or twice, which has no sample to go back to."""
    data, options = CASES[case]
    model = bf.NestedError("spending ~ schooling", data, area="district", transform="log")
    posterior = grid(model, draws=10)
    districts = posterior.predict(CENSUS, **options)
    provinces = districts.aggregate("province")
    for geography, estimates in [
        ("district", districts),
        ("province", posterior.predict(CENSUS, by="province", **options)),
        ("province", provinces),
        ("all", posterior.predict(CENSUS, by=True, **options)),
        ("all", districts.aggregate()),
        ("all", provinces.aggregate()),
    ]:
        table = by_area(estimates, options.get("indicators", "mean")).query("n > 0")
        se = table["direct_se"].mask(table["direct"] == 0, 0)  # where no unit is poor it is missing
        assert_as_in_r(case, geography, table["direct"], se)
