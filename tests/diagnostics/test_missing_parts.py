"""Telling users when their model is not enough: the checks at fitting, and validation."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, grid, milk_model
from scipy import stats
from support.surveys import fair, model_of, survey

import bayesfh as bf

INDICATORS = ["mean", "median", "gini"]
FAULTS = {
    "unequal spread": ({"spread": 0.5}, "adaptive=", {"adaptive": "spread"}, {"mean", "gini"}),
    "varying slopes": ({"slopes": 0.2}, "adaptive=", {"adaptive": "slopes"}, {"gini"}),
    "residuals": ({"tails": True}, "adaptive=", {"adaptive": "errors"}, {"median", "gini"}),
    "clustering": ({"village": 0.25}, "subarea='village'", {"subarea": "village"}, {*INDICATORS}),
}


def cautioned(estimates):
    frame = estimates.with_cv_limits(10, 20).to_frame()
    return set(frame["indicator"][frame["flag"] != "publish"])


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_found_flagged_and_mended_by_the_option_that_is_named(name, tmp_path):
    has, option, cure, affected = FAULTS[name]
    sample, census = survey(count=40, **has)
    with pytest.warns(bf.BayesFHWarning, match=f"flagged caution at best.*{option}"):
        fit = grid(model_of(sample, transform="log"), draws=200)
    assert name in fit.diagnose().warnings
    estimates = fit.predict(census, INDICATORS)
    assert cautioned(estimates) >= affected
    details = estimates.details()
    assert set(details["indicator"][details["doubts"].str.contains(name)]) == affected
    assert name in model_of(sample, transform="log").fit_eb().diagnose().warnings

    fit.save(tmp_path / "fit.nc")  # which does not keep the column of villages
    assert cautioned(bf.load(tmp_path / "fit.nc").predict(census, INDICATORS)) == cautioned(
        estimates
    )
    mended = fair(model_of(sample, transform="log", **cure))
    assert not set(mended.diagnose().warnings) & set(FAULTS)


def test_a_caution_outlasts_aggregation_and_benchmarking():
    sample, census = survey(village=0.3)
    estimates = grid(model_of(sample), draws=100).predict(census)
    regions = {area: area % 2 for area in range(20)}
    for derived in (estimates.aggregate(regions), estimates.benchmark(9.0)):
        assert cautioned(derived) == {"mean"}


@pytest.mark.slow
@pytest.mark.parametrize("n", [(2, 2), (3, 5)])
def test_the_checks_rarely_fire_where_the_model_is_right(n):
    """Five checks at the level 0.002 each."""
    fired = 0
    for seed in range(150):
        fit = model_of(survey(seed, n=n)[0], transform="log", weights="w").fit_eb()
        fired += any(check.failed for check in fit._checks)
    assert fired <= stats.binom.isf(1e-4, 150, 0.01)


def test_a_covariate_that_was_left_out_is_not_taken_for_clusters():
    sample = survey()[0].drop(columns="village").eval("sex = id % 2").eval("y = y * (1 + sex)")
    checks = model_of(sample).fit_eb().diagnose().to_frame().set_index("check")
    assert checks.loc["clustering", "status"] == "skipped"
    afresh = survey(village=0.3)[0].eval("PSU = village % 6").drop(columns="village")
    assert "subarea='PSU'" in " ".join(model_of(afresh).fit_eb().notes)


@pytest.mark.slow
@pytest.mark.parametrize("hold_out", ["units", "areas"])
def test_validation_covers_where_the_model_is_right(hold_out):
    tables = [
        bf.validate(
            model_of(survey(seed)[0], transform="log"),
            ["mean", "gini"],
            hold_out=hold_out,
            level=0.8,
        )
        for seed in range(5)
    ]
    table = pd.concat(tables).groupby("indicator").sum()
    assert (table["cases"] == 5 * 19 * (3 if hold_out == "units" else 1)).all()
    assert_within_error(table["coverage"] / 5 - 0.8, np.sqrt(0.16 / table["cases"]))


@pytest.mark.slow
def test_validation_shows_a_wrong_model_and_prefers_the_right_one():
    sample = survey(count=40, size=40, n=(3, 30), spread=0.6)[0]
    plain = bf.validate(model_of(sample, transform="log"), "gini", folds=2).loc["gini"]
    assert plain["coverage"] < 0.95 - 4 * plain["coverage_se"]
    model = model_of(sample.query("area < 13"), transform="log", adaptive="spread")
    mended = bf.validate(model, "gini", folds=2).loc["gini"]
    assert mended["score"] < plain["score"] and mended["coverage"] > plain["coverage"]


def test_validation_keeps_the_only_unit_of_a_category_in_the_fit():
    sample = survey()[0].eval("rare = id == 90")
    model = bf.NestedError("y ~ x + rare", sample, area="area", transform="log")
    assert bf.validate(model).loc["mean", "cases"] == 3 * 19
    assert bf.validate(model, hold_out="areas").loc["mean", "cases"] == 18


def test_validation_refuses_what_it_cannot_do():
    with pytest.raises(bf.BayesFHError, match="takes a NestedError"):
        bf.validate(milk_model())
    with pytest.raises(bf.BayesFHError, match="No area has 2 units to hold out"):
        bf.validate(model_of(survey(n=(1, 3))[0]))
