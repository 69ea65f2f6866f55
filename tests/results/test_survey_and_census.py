"""What a unit-level model derives from its sample follows the design, and counts what is asked."""

import gc
import pickle
import weakref

import numpy as np
import openpyxl
import pytest
from helpers import assert_within_error, by_area, grid
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support.designs import CENSUS, LINE, SAMPLE, survey, with_replicates

import bayesfh as bf
from bayesfh.diagnostics.estimate_checks import agreement
from bayesfh.errors import collected_warnings
from bayesfh.estimates.estimates import table_of
from bayesfh.estimates.quantity import Quantity

CELLS = CENSUS.groupby(["district", "schooling"]).size().rename("N").reset_index()
ALL = ["mean", "total", "head_count", "gini"]


def model_of(data, **options):
    options = {"area": "district", "transform": "log"} | options
    return bf.NestedError("spending ~ schooling", data, **options)


def posterior_of(data, **options):
    return grid(model_of(data, **options), draws=40)


def saved_and_loaded(fit, folder):
    fit.save(folder / "fit.nc")
    return bf.load(folder / "fit.nc")


def test_a_survey_and_a_census_give_what_the_keywords_give():
    census = CENSUS.assign(k=1 + CENSUS["household"] % 3)
    by_keywords = posterior_of(SAMPLE, weights="w").predict(
        census, ALL, counts="k", weights="persons"
    )
    by_objects = posterior_of(bf.Survey(SAMPLE, weights="w")).predict(
        bf.Census(census, counts="k", size="persons"), ALL
    )
    by_the_survey_alone = posterior_of(bf.Survey(SAMPLE, weights="w", size="persons")).predict(
        census, ALL, counts="k"
    )
    for estimates in (by_objects, by_the_survey_alone):
        assert_frame_equal(estimates.to_frame(), by_keywords.to_frame(), check_exact=True)
        assert estimates.counted == "people"


def test_the_design_changes_the_direct_errors_and_no_estimate():
    plain = posterior_of(SAMPLE, weights="w").predict(CENSUS, ALL).to_frame()
    designed = posterior_of(survey()).predict(CENSUS, ALL).to_frame()
    assert_allclose(designed[["direct", "estimate", "se"]], plain[["direct", "estimate", "se"]])
    assert not np.allclose(designed["direct_se"], plain["direct_se"], rtol=0.2)


@pytest.mark.parametrize("by", ["district", "sex"])
def test_the_line_and_every_direct_column_are_those_of_bf_direct(by):
    """Rows of weight 0 keep their cluster in the design. Sex cuts across the areas."""
    data = survey(SAMPLE.assign(w=SAMPLE["w"] * (SAMPLE["commune"] != 4)), size="persons", fpc="N")
    names = ["mean", "head_count", "median", "gini"]
    estimates = model_of(data).fit_eb().predict(CENSUS, names, by=by, draws=2)
    expected = bf.direct(data, "spending", area=by, indicators=names)
    for name, rows in expected.groupby("indicator"):
        columns = by_area(estimates, name)[["direct", "direct_se", "n"]]
        assert_allclose(columns.fillna(0), rows[["direct", "se", "n"]])  # an error of 0 is missing

    people = data.to_frame().eval("weight = w * persons").sort_values("spending")
    median = people["spending"][people["weight"].cumsum() >= people["weight"].sum() / 2].iloc[0]
    assert expected.attrs["threshold"] == pytest.approx(0.6 * median)
    assert estimates.summary().facts["Threshold"].startswith(f"{0.6 * median:,.7g}, 60%")


def test_a_region_of_one_cluster_or_none_gets_no_error():
    estimates = posterior_of(survey(), area="commune").predict(CENSUS)
    first_three = {1: "a: no cluster", 2: "b: one cluster", 3: "a: no cluster"}
    regions = estimates.aggregate({area: first_three.get(area, "c") for area in estimates.areas})
    table = regions.to_frame()
    assert table["direct"].notna().tolist() == [False, True, True]
    assert table["direct_se"].notna().tolist() == [False, False, True]


def test_row_order_changes_no_bootstrap_error():
    first, second = (
        posterior_of(survey(table, clusters=None)).predict(CENSUS, "gini").to_frame()
        for table in (SAMPLE, SAMPLE.sample(frac=1, random_state=0))
    )
    assert_frame_equal(first, second)


def test_sizes_that_one_side_lacks_are_never_passed_over():
    posterior = posterior_of(SAMPLE.drop(columns="persons"), weights="w")
    with pytest.warns(bf.BayesFHWarning, match="for people.*no direct.*line is that of its units"):
        estimates = posterior.predict(CENSUS, "head_count", weights="persons")
    assert estimates.to_frame()["direct"].isna().all()

    posterior = posterior_of(survey(size="persons"))
    renamed = CENSUS.rename(columns={"persons": "members"})
    with pytest.raises(bf.BayesFHError, match="for people, but the census has no column 'persons'"):
        posterior.predict(renamed)
    with pytest.raises(bf.BayesFHError, match="covariate means cannot give"):
        posterior.predict(means=CENSUS.groupby("district", as_index=False)["schooling"].mean())
    estimates = posterior.predict(bf.Census(renamed, size="members"))
    assert_frame_equal(estimates.to_frame(), posterior.predict(CENSUS).to_frame())


def test_a_larger_survey_can_stand_for_the_population():
    larger = CENSUS.assign(pw=2.0 + CENSUS["zone"] + CENSUS["household"] % 2)
    posterior = posterior_of(survey(size="persons"))
    estimates = posterior.predict(bf.Survey(larger, weights="pw", size="persons"), ALL)
    expected = posterior.predict(larger.eval("persons = persons * pw"), ALL)
    assert_allclose(table_of(estimates).sizes, table_of(expected).sizes)
    # The same weighted units, but for the survey's sampling error and that of the simulation.
    found, expected = estimates.to_frame(), expected.to_frame()
    assert (abs(found["estimate"] - expected["estimate"]) < found["se"] + expected["se"]).all()


@pytest.mark.parametrize("is_posterior", [True, False])
def test_a_model_and_its_saved_fit_remember_the_counts(is_posterior, tmp_path):
    model = model_of(SAMPLE, census=CELLS, counts="N")
    fit = grid(model, draws=40) if is_posterior else model.fit_eb()
    expected = fit.predict().to_frame()
    for again in (fit, saved_and_loaded(fit, tmp_path)):
        assert_frame_equal(again.predict(CELLS).to_frame(), expected)
    assert_allclose(fit.predict(CENSUS).to_frame()["estimate"], expected["estimate"])
    with pytest.warns(bf.BayesFHWarning, match="has counts='N'.*taken to be one unit"):
        fit.predict(bf.Census(CELLS))

    # Given as weights, the same column must not count twice.
    totals = fit.predict(CELLS, "total", weights="N").to_frame()["estimate"]
    means = fit.predict(CELLS, ["mean", "gini"], weights="N")
    assert_allclose(totals, by_area(means)["estimate"] * CENSUS.groupby("district").size())


@pytest.mark.parametrize("design", ["implied weights", "zero weights", "replicates"])
def test_a_saved_fit_keeps_the_whole_design(design, tmp_path):
    table, replicates = with_replicates(SAMPLE, "jackknife", "zone")
    data = {
        "implied weights": lambda: survey(weights=None, fpc="N", size="persons"),
        "zero weights": lambda: survey(SAMPLE.eval("w = w * (commune != 4)"), size="persons"),
        "replicates": lambda: bf.Survey(table, size="persons", **replicates),
    }[design]()
    fit = posterior_of(data)
    loaded = saved_and_loaded(fit, tmp_path)
    assert_frame_equal(loaded.predict(CENSUS, ALL).to_frame(), fit.predict(CENSUS, ALL).to_frame())
    assert str(loaded) == str(fit)
    assert "people, by the sizes in column 'persons'" in loaded.summary().facts["Counted"]


def test_results_and_reports_say_what_they_count(tmp_path):
    people = model_of(survey(size="persons")).fit_eb()
    units = model_of(survey()).fit_eb()
    table = bf.direct(survey(size="persons"), "spending", area="district", indicators="head_count")
    of_areas = bf.FayHerriot("direct ~ 1", table, area="district", se="se", n="n").fit_eb()
    for fit, census, words in [
        (people, [CENSUS], "People: each"),
        (units, [CENSUS], "each counts once"),
        (saved_and_loaded(of_areas, tmp_path), [], "People: each"),
    ]:
        bf.report(fit, fit.predict(*census), tmp_path / "report.html")
        assert words in (tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.warns(bf.BayesFHWarning, match="count people and the second units"):
        people.predict(CENSUS).change(units.predict(CENSUS))


def status(fit, name, census=CENSUS):
    return fit.diagnose(fit.predict(census)).to_frame().set_index("check").loc[name]


def test_the_designs_clusters_are_checked_and_the_advice_works():
    fit = model_of(survey(), area="province").fit_eb()
    check = status(fit, "clustering")
    assert check["status"] == "warning" and "subarea='zone + half + psu'" in check["advice"]
    mended = model_of(survey(), area="province", subarea="zone + half + psu").fit_eb()
    assert len(mended.subarea_effects()) == 48


@pytest.mark.slow
def test_the_sample_is_held_against_the_census_by_its_design_and_for_people():
    """Clusters that share a covariate, which also goes with size, fooled the unit-level test."""
    rng = np.random.default_rng(0)
    shared = rng.normal(0, 3, 97)[CENSUS["commune"]]
    census = CENSUS.assign(schooling=shared + CENSUS["persons"], w=1.0, district=CENSUS["zone"])
    population = bf.Census(census, size="persons")
    alarms = {"design": 0, "weights alone": 0}
    for _ in range(12):
        sample = census[census["commune"].isin(rng.choice(np.arange(1, 97), 30, replace=False))]
        for name, design in (("design", {"clusters": "commune"}), ("weights alone", {})):
            fit = model_of(bf.Survey(sample, weights="w", **design)).fit_eb()
            alarms[name] += status(fit, "sample against census", population)["status"] == "warning"
    assert alarms["design"] == 0 and alarms["weights alone"] >= 3


def test_a_direct_variance_from_few_clusters_does_not_fail_a_right_estimate():
    rng, areas = np.random.default_rng(0), 2000
    columns = {
        "estimate": np.zeros(areas),
        "se": np.zeros(areas),
        "direct": rng.standard_normal(areas),
        "direct_se": np.sqrt(rng.chisquare(2, areas) / 2),
        "direct_df": np.full(areas, 2.0),
    }
    check = agreement(Quantity(columns, True, (-np.inf, np.inf)), np.ones(areas, bool))
    statistic = float(check.finding.split()[3])
    assert_within_error(statistic - areas, np.sqrt(2 * areas))


def test_validation_holds_out_whole_clusters_and_counts_people():
    options = {"engine": "grid", "folds": 2, "threshold": LINE}
    implied = model_of(survey(weights=None, fpc="N", size="persons"))
    table = SAMPLE.eval("w = N / 6 * persons")
    expected = bf.validate(model_of(survey(table)), "head_count", **options)
    result = bf.validate(implied, "head_count", **options)
    assert_allclose(result[["bias", "rmse"]], expected[["bias", "rmse"]])
    by_units = bf.validate(model_of(table, weights="w"), "head_count", **options)
    assert result["rmse"].item() > 1.2 * by_units["rmse"].item()


def test_a_study_of_a_census_with_sizes_is_for_people():
    studies = bf.studies
    census = bf.Census(CENSUS, size="persons")
    scenario = studies.Sampling(census, "spending", area="district", n=len(CENSUS))
    estimators = {
        "direct": studies.Direct("spending", area="district", weights="weight"),
        "EB": studies.EB("spending ~ 1", area="district", unit="household", predict={"draws": 2}),
    }
    results = studies.Study("all", {"all": scenario}, estimators).run(2, workers=1).replicates()
    totals = CENSUS.eval("amount = spending * persons").groupby("district")[["amount", "persons"]]
    truth = totals.sum().eval("amount / persons")
    assert_allclose(results["truth"], truth[results["area"]])
    assert_allclose(results["estimate"], results["truth"])


@pytest.mark.parametrize("kind", ["posterior", "EB", "EBLUP"])
def test_pickled_estimates_hold_no_microdata_and_lose_nothing(kind, tmp_path):
    model = model_of(survey(size="persons"), transform="identity" if kind == "EBLUP" else "log")
    fit = grid(model, draws=40) if kind == "posterior" else model.fit_eb()
    options = {"mse": "parametric", "replicates": 3, "draws": 2} if kind == "EB" else {}
    estimates = fit.predict(CENSUS, **options)
    content = pickle.dumps(estimates)
    assert not any(np.float64(value).tobytes() in content for value in SAMPLE["spending"])
    assert b"female" not in content and b"bayesfh.model" not in content

    again = pickle.loads(content)
    assert_frame_equal(
        again.aggregate("province").to_frame(), estimates.aggregate("province").to_frame()
    )
    again.to_excel(tmp_path / "again.xlsx")
    assert {"parameters", "diagnostics"} <= set(
        openpyxl.load_workbook(tmp_path / "again.xlsx").sheetnames
    )
    assert fit.diagnose(again).to_frame().equals(fit.diagnose(estimates).to_frame())

    reference = weakref.ref(fit)
    del fit
    gc.collect()
    assert reference() is None


def test_a_fit_and_its_estimates_that_were_pickled_together_can_be_reported(tmp_path):
    fit = posterior_of(SAMPLE)
    with collected_warnings():
        bf.report(*pickle.loads(pickle.dumps((fit, fit.predict(CENSUS)))), tmp_path / "report.html")
    assert "Give compare_with=" in (tmp_path / "report.html").read_text(encoding="utf-8")
