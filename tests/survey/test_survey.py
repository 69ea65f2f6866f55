"""`Survey` and `bf.direct`: the ways to state a design, and what is refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support.designs import CENSUS, DESIGN, LONELY, SAMPLE, survey

import bayesfh as bf
from bayesfh.errors import collected_warnings


def by_district(data, outcome="spending", **options):
    return bf.direct(data, outcome, area="district", **options)


def test_the_keywords_a_frame_and_a_file_give_the_same_table(tmp_path):
    SAMPLE.to_csv(tmp_path / "sample.csv", index=False)
    expected = by_district(survey(fpc="N"), indicators=["mean", "gini"], replicates=5)
    for data, keywords in [
        (SAMPLE, DESIGN | {"fpc": "N"}),
        (survey(), {"fpc": "N", "weights": "w"}),
        (survey(tmp_path / "sample.csv", fpc="N"), {}),
        (survey(SAMPLE.sample(frac=1, random_state=0), fpc="N"), {}),
        (survey(SAMPLE.eval("f = 6 / N"), fpc="f"), {}),
    ]:
        table = by_district(data, indicators=["mean", "gini"], replicates=5, **keywords)
        assert_frame_equal(table, expected, check_dtype=False)


def test_a_files_area_codes_keep_their_zeros(tmp_path):
    coded = SAMPLE.assign(district=SAMPLE["district"].map("{:02}".format))
    coded.to_csv(tmp_path / "sample.csv", index=False)
    assert by_district(survey(tmp_path / "sample.csv"))["district"][0] == "00"


def test_later_changes_to_the_frame_pass_a_survey_by():
    table = SAMPLE.copy()
    stated = survey(table)
    table["w"] = 1.0
    assert_frame_equal(by_district(stated), by_district(survey()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "wt"}, "no column 'wt'"),
        ({"strata": ["zone", "halves"]}, "no column 'halves'"),
        ({"weights": SAMPLE["w"]}, "takes a column's name"),
        ({"size": "half"}, "sizes in column 'half' must be positive"),
        ({"fpc": 5}, "fpc=5 must hold.*no fewer than were sampled"),
        ({"fpc": "w"}, "Column 'w' must hold.*the same in every row"),
        ({"fpc": 0}, "population size or a fraction"),
        ({"lonely_psu": "averge"}, "Did you mean 'average'"),
        ({"fay": 0.5}, "replicate_weights="),
    ],
)
def test_a_wrong_design_is_refused_when_it_is_stated(options, message):
    with pytest.raises(bf.BayesFHError, match=message):
        survey(**options)


def test_an_object_in_the_wrong_place_or_at_odds_with_a_keyword_is_refused():
    with pytest.raises(bf.BayesFHError, match="has weights='w', but this call has 'N'"):
        by_district(survey(), weights="N")
    with pytest.raises(bf.BayesFHError, match="Survey cannot go here.*bf.direct's table"):
        bf.FayHerriot("spending ~ 1", survey(), area="district", se="w")
    with pytest.raises(bf.BayesFHError, match="Census cannot go here.*predict"):
        by_district(bf.Census(CENSUS))


def test_a_lonely_cluster_draws_a_warning_unless_a_rule_was_chosen():
    with pytest.warns(bf.BayesFHWarning, match="one cluster: '0-0'.*lonely_psu="):
        by_default = by_district(survey(LONELY))
    with collected_warnings() as warnings:
        assert_frame_equal(by_district(survey(LONELY, lonely_psu="adjust")), by_default)
    assert not warnings
    with pytest.raises(bf.BayesFHError, match="one cluster: '0-0'. Such a stratum has no variance"):
        survey(LONELY, lonely_psu="fail")


@pytest.mark.parametrize("rule", ["adjust", "average", "certainty"])
def test_the_bootstrap_follows_the_rule_for_a_lonely_cluster(rule):
    """A total's bootstrap is unbiased for its linearised variance."""
    options = {"indicators": "total", "replicates": 4000}
    linearised, resampled = (
        bf.direct(survey(LONELY, lonely_psu=rule), "spending", variance=method, **options)
        for method in ("linearisation", "bootstrap")
    )
    assert_within_error(resampled["variance"] / linearised["variance"] - 1, np.sqrt(2 / 4000))


def test_figures_for_people_are_those_of_a_table_with_a_row_for_each():
    people = SAMPLE.loc[SAMPLE.index.repeat(SAMPLE["persons"])]
    options = {"indicators": ["mean", "total", "head_count", "median", "gini"], "replicates": 5}
    table = by_district(survey(size="persons"), **options)
    expected = by_district(survey(people), **options)
    assert_allclose(table[["direct", "se", "df"]], expected[["direct", "se", "df"]])
    assert table.attrs == expected.attrs | {"size": "persons"}


@pytest.mark.parametrize("threshold", [None, lambda y: np.median(y) / 2])
def test_a_subsets_poverty_line_is_the_whole_samples(threshold):
    data = survey(SAMPLE.eval("is_large = persons > 5"))
    options = {"indicators": "head_count", "threshold": threshold}
    line = by_district(data, **options).attrs["threshold"]
    table = by_district(data, subset="is_large", **options)
    assert_frame_equal(table, by_district(data, subset="is_large", **options | {"threshold": line}))
    assert table.attrs["threshold"] == line


def test_a_line_that_lacks_the_rows_outside_the_subset_says_so():
    table = SAMPLE.eval("is_large = persons > 5")
    table["spending"] = table["spending"].where(table["is_large"])
    with pytest.warns(bf.BayesFHWarning, match="whole sample's median.*outside the subset lack"):
        by_district(survey(table), subset="is_large", indicators="head_count")


def test_categories_keep_their_order_and_their_shares_add_up():
    levels = pd.Categorical(SAMPLE["level"], ["low", "mid", "high"])
    table = by_district(survey(SAMPLE.assign(level=levels)), "level", smooth=True)
    assert list(table["category"].unique()) == ["low", "mid", "high"]
    assert_allclose(table.groupby("district")["direct"].sum(), 1)
    assert (table["se"] > 0).all()
    coded = by_district(survey(SAMPLE.assign(level=levels.codes)), "C(level)", smooth=True)
    assert_allclose(coded[["direct", "se"]], table[["direct", "se"]])
    with pytest.raises(bf.BayesFHError, match="holds categories"):
        by_district(survey(), "level", indicators="gini")


@pytest.mark.parametrize(
    "texts", [["1", "2", "n/a"], ["1,5", "2,5", "3"], ["12 kg", "9 kg", "7 kg"]]
)
def test_numbers_with_stray_text_are_not_taken_for_categories(texts):
    with pytest.raises(bf.BayesFHError, match="must hold numbers"):
        by_district(survey(SAMPLE.assign(amount=texts * 128)), "amount")


def test_periods_have_their_own_weights_and_lines_and_go_into_a_model():
    implied = {"weights": None, "clusters": None, "fpc": "M"}
    sample = SAMPLE.assign(M=1000 * (1 + SAMPLE["zone"]) + SAMPLE["year"])
    sample = sample[(sample["district"] > 0) | (sample["year"] == 2020)]
    options = {"indicators": "head_count", "strata": ["zone", "half"], "fpc": "M"}
    covariates = CENSUS.groupby("district", as_index=False)["schooling"].mean()
    table = by_district(sample, time="year", covariates=covariates, **options)
    for year, rows in sample.groupby("year"):
        alone = by_district(survey(rows, **implied), covariates=covariates, **options)
        columns = ["direct", "se", "n", "df", "schooling"]
        assert_allclose(table.query("year == @year")[columns], alone[columns])
        assert table.attrs["threshold"][str(year)] == alone.attrs["threshold"]

    columns = {"area": "district", "time": "year", "variance": "variance", "n": "n"}
    estimates = bf.FayHerriot("direct ~ schooling", table, **columns).fit_eb().predict(mse=None)
    assert list(estimates.periods) == [2020, 2021]
    assert estimates.to_frame()["in_sample"].sum() == 23


def test_ordered_periods_keep_their_order():
    season = pd.Categorical.from_codes(SAMPLE["year"] % 2, ["spring", "autumn"], ordered=True)
    table = by_district(survey(SAMPLE.assign(season=season)), time="season")
    assert table["season"].dtype == season.dtype
    assert table["season"][:2].tolist() == ["spring", "autumn"]


@pytest.mark.parametrize("role", ["area", "time"])
@pytest.mark.parametrize("name", ["n", "se", "direct", "indicator"])
def test_labels_are_never_overwritten_by_a_column_of_the_result(role, name):
    with pytest.raises(bf.BayesFHError, match=f"needs the name '{name}'"):
        bf.direct(SAMPLE.rename(columns={"year": name}), "spending", **{role: name})
