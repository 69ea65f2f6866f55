"""Benchmarking to a survey, and rates that must stay within their range and their order."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, grid, with_known_errors
from numpy.testing import assert_allclose
from scipy.special import logit
from support.surveys import designed, model_of, two_stage

import bayesfh as bf
from bayesfh.cli import main

LINE = 800
MEASURES = ["head_count", "poverty_gap", "poverty_severity"]
INDICATORS = ["mean", "total", *MEASURES, "q25", "median", "gini"]
METHODS = ["ratio", "logit", "difference", "variance"]


@pytest.fixture(scope="module")
def office():
    """The plain model ignores the design, so it is well off the survey."""
    sample, census = (table.assign(people=1 + table.index % 4) for table in two_stage(0))
    survey = designed(sample, size="people")
    model = model_of(survey, transform="log", census=census)
    return survey, model, grid(model, draws=1000).predict(None, INDICATORS, threshold=LINE)


def direct(survey, name, **options):
    return bf.direct(survey, "y", indicators=name, threshold=LINE, **options)


@pytest.mark.parametrize("by", [None, "region"])
@pytest.mark.parametrize("name", ["mean", *MEASURES])
def test_regions_take_the_surveys_figures_and_its_errors(office, name, by):
    survey, _, estimates = office
    regions = estimates.benchmark(survey, by=by).aggregate(by, indicator=name).to_frame()
    expected = direct(survey, name, area=by)
    assert_allclose(regions["estimate"], expected["direct"], rtol=1e-8)
    # t/z is under 1.25 from six degrees of freedom on.
    assert (regions["se"] / expected["se"]).between(0.97, 1.25).all()


def test_the_indicators_errors_are_correlated_as_the_surveys_are(office):
    """Against a bootstrap of the villages within their strata."""
    survey, _, estimates = office
    sample, rng = survey.to_frame(), np.random.default_rng(0)
    weights = sample["w"] * sample["people"]
    sums = pd.DataFrame(
        {"w": weights, "y": weights * sample["y"], "p": weights * (sample["y"] < LINE)}
    )
    strata = [
        rows.to_numpy()
        for _, rows in sums.groupby([sample["poor"], sample["village"]]).sum().groupby(level=0)
    ]
    totals = sum(
        rows[rng.integers(len(rows), size=(4000, len(rows)))].sum(axis=1) for rows in strata
    )
    expected = np.corrcoef(totals[:, 1:].T / totals[:, 0])[0, 1]

    adjusted = estimates.benchmark(survey)
    nation = [adjusted.aggregate(indicator=name).draws()["all"] for name in ("mean", "head_count")]
    assert_within_error(
        np.arctanh(np.corrcoef(nation)[0, 1]) - np.arctanh(expected), 1 / np.sqrt(800)
    )


@pytest.mark.parametrize("method", METHODS)
def test_indicators_stay_coherent_in_every_draw(office, method):
    survey, _, estimates = office
    adjusted = estimates.benchmark(survey, by="region", method=method)
    draws = {name: adjusted.draws(name).to_numpy() for name in INDICATORS}
    count, gap, severity = (draws[name] for name in MEASURES)
    assert ((severity >= 0) & (severity <= gap) & (gap <= count) & (count <= 1)).all()
    sizes = estimates.draws("total") / estimates.draws("mean")
    assert_allclose(draws["total"], draws["mean"] * sizes)
    assert (draws["q25"] <= draws["median"]).all()
    assert (draws["q25"][count > 0.25] <= LINE).all() and (draws["q25"][count < 0.25] >= LINE).all()
    assert adjusted.draws("gini").equals(estimates.draws("gini"))


def test_a_given_head_count_takes_the_gap_along_unless_that_has_its_own_target(office):
    estimates = office[2]
    lower = estimates.benchmark(0.02, indicator="head_count", method="logit")
    depths = [item.draws("poverty_gap") / item.draws("head_count") for item in (estimates, lower)]
    assert_allclose(*depths)
    assert lower.draws("mean").equals(estimates.draws("mean"))

    both = estimates.benchmark(0.1, indicator="poverty_gap").benchmark(0.3, indicator="head_count")
    for name, target in {"poverty_gap": 0.1, "head_count": 0.3}.items():
        assert_allclose(both.aggregate(indicator=name).draws(), target)
    with pytest.raises(bf.BayesFHError, match="Benchmark that one first"):
        lower.benchmark(0.1, indicator="poverty_gap")


def test_the_gap_is_reported_and_a_large_one_keeps_the_flags_down(office):
    survey, _, estimates = office
    with pytest.warns(bf.BayesFHWarning, match=r"far from the survey: mean -\d+\.\d%"):
        adjusted = estimates.benchmark(survey)
    before = estimates.aggregate(indicator="head_count").to_frame().iloc[0]
    gap = f"head_count {before['estimate'] / before['direct'] - 1:+.1%}"
    assert gap in adjusted.summary().facts["Model over survey, before"]
    doubts = adjusted.details()["doubts"]
    is_large = doubts.str.contains("large benchmark")
    assert is_large.any() and "publish" not in set(adjusted.to_frame()["flag"][is_large])
    assert not doubts.str.contains("national").any()
    assert any("whole population" in note for note in estimates.notes)
    assert not any("whole population" in note for note in adjusted.notes)


def test_empirical_bayes_a_pickle_and_the_nation_alone_take_a_survey_too(office):
    survey, model, estimates = office
    options = {"indicators": ["mean", *MEASURES[:2]], "threshold": LINE}
    tables = [
        model.fit_eb().predict(mse="parametric", replicates=5, draws=5, **options),
        pickle.loads(pickle.dumps(estimates)),
        grid(model, draws=100).predict(by=True, **options),
    ]
    for table in tables:
        for name in options["indicators"]:
            nation = table.benchmark(survey).aggregate(indicator=name).to_frame()
            assert_allclose(nation["estimate"], direct(survey, name)["direct"], rtol=1e-8)
            assert_allclose(nation["se"], direct(survey, name)["se"], rtol=0.1)


def test_an_area_level_model_takes_the_survey_that_its_table_came_from(office):
    survey = office[0]
    table = direct(survey, "head_count", area="area").assign(population=900)
    model = bf.FayHerriot("direct ~ 1", table, area="area", n="n_eff", transform="arcsine")
    nation = grid(model).predict().benchmark(survey, "population").aggregate(shares="population")
    assert_allclose(nation.to_frame()["estimate"], direct(survey, "head_count")["direct"])


def test_a_region_that_the_survey_cannot_speak_for_keeps_its_estimates(office):
    survey, _, estimates = office
    rows = survey.to_frame()
    one_village = rows["village"] == rows.query("region == 0")["village"].iloc[0]
    thin = designed(rows[(rows["region"] == 1) | one_village], size="people")
    with pytest.warns(bf.BayesFHWarning, match="no figure with an error for 'mean' in 0, 2"):
        adjusted = estimates.benchmark(thin, by="region")
    is_kept = estimates.areas % 3 != 1
    for name in ("mean", *MEASURES):
        assert_allclose(adjusted.draws(name).loc[:, is_kept], estimates.draws(name).loc[:, is_kept])
        assert not np.allclose(adjusted.draws(name), estimates.draws(name))


def test_a_survey_that_does_not_match_is_refused(office):
    survey, model, estimates = office
    rows = survey.to_frame()
    relative = grid(model, draws=20).predict(None, "head_count", threshold=lambda y, weights: 700.0)
    for call, cause in [
        (lambda: estimates.benchmark(survey, se=1), "Leave se= out"),
        (lambda: estimates.benchmark(survey, indicator="gini"), "not an average"),
        (lambda: estimates.benchmark(designed(rows.drop(columns="y"))), "no column 'y'"),
        (lambda: estimates.benchmark(designed(rows.drop(columns="people"))), "count people"),
        (lambda: estimates.benchmark(designed(rows.eval("area = area + 100"))), "same codes"),
        (lambda: relative.benchmark(survey), "no fixed poverty line"),
    ]:
        with pytest.raises(bf.BayesFHError, match=cause):
            call()


@pytest.fixture(scope="module")
def rates():
    draws = np.random.default_rng(0).beta([0.3, 1, 4, 30, 40], [60, 40, 20, 10, 1], (500, 5))
    draws[:50, 0] = 0
    sizes = dict(enumerate([5, 1, 1, 2, 1]))
    return bf.Estimates.from_draws(pd.DataFrame(draws), indicator="head_count", sizes=sizes)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("target", "se"), [(0.025, 0.015), (0.9, 0.08), (0.3, 0), (0, 0), (1, 0)])
def test_a_benchmark_of_rates_never_fails_for_their_range(rates, method, target, se):
    adjusted = rates.benchmark(target, se=se, method=method)
    draws, nation = adjusted.draws().to_numpy(), adjusted.aggregate().to_frame().iloc[0]
    assert draws.min() >= 0 and draws.max() <= 1
    assert nation["estimate"] == pytest.approx(target, abs=1e-9)
    assert_within_error(nation["se"] - se, se * np.sqrt(2 / 500) + 1e-9)
    was_stopped = adjusted.details()["out_of_range"] > 0
    assert not (adjusted.to_frame()["flag"][was_stopped] == "publish").any()
    assert was_stopped.any() == any("stop at its end" in note for note in adjusted.notes)


def test_a_vague_positive_target_suits_a_ratio_even_without_known_limits():
    estimates = with_known_errors([0.02, 0.05], [0.004, 0.01], sizes={0: 1, 1: 1})
    assert estimates.benchmark(0.025, se=0.012).draws().to_numpy().min() > 0


def test_the_logit_method_moves_every_areas_log_odds_alike(rates):
    before, after = (
        logit(item.draws().iloc[:, 1:4]) for item in (rates, rates.benchmark(0.1, method="logit"))
    )
    assert_allclose((after - before).std(axis=1), 0, atol=1e-7)


def test_what_is_no_rate_or_no_target_for_one_is_refused(rates):
    with pytest.raises(bf.BayesFHError, match="cannot lie outside the range 0 to 1"):
        rates.benchmark(25)
    amounts = with_known_errors([5, 50], [1, 1], sizes={0: 1, 1: 1}, limits=(0, np.inf))
    with pytest.raises(bf.BayesFHError, match="is for rates"):
        amounts.benchmark(0.5, method="logit")
    with pytest.raises(bf.BayesFHError, match="outside the range 0 to inf"):
        amounts.benchmark(10, method="difference")


@pytest.mark.parametrize("method", ["ratio", "difference"])
def test_undefined_draws_stay_in_their_own_area(method):
    draws = pd.DataFrame(np.random.default_rng(0).normal([10, 12, 20], 1, (500, 3)))
    draws.iloc[:10, 0] = np.nan
    sizes = {0: 1, 1: 2, 2: 7}
    adjusted = bf.Estimates.from_draws(draws, sizes=sizes).benchmark(17.0, method=method)
    assert adjusted.draws().isna().sum().tolist() == [10, 0, 0]
    assert adjusted.to_frame()["estimate"] @ [0.1, 0.2, 0.7] == pytest.approx(17)
    draws.iloc[:300, 0] = np.nan
    with pytest.raises(bf.BayesFHError, match="undefined for 1 area"):
        bf.Estimates.from_draws(draws, sizes=sizes).benchmark(17.0)


def test_the_command_line_benchmarks_to_its_survey(tmp_path, capsys):
    sample, census = two_stage(0)
    sample.to_csv(tmp_path / "sample.csv", index=False)
    census.to_csv(tmp_path / "census.csv", index=False)
    flags = "--area area --weights w --strata poor --clusters village --transform log --seed 1"
    flags += " --engine grid --draws 100 --benchmark survey --extremes cut"
    files = [str(tmp_path / "sample.csv"), "--population", str(tmp_path / "census.csv")]
    assert not main(["ner", *files, "--formula", "y ~ x", *flags.split()])
    (tmp_path / "out.csv").write_text(capsys.readouterr().out, encoding="utf-8")
    estimate = pd.read_csv(tmp_path / "out.csv")["estimate"].mean()
    assert estimate == pytest.approx(np.average(sample["y"], weights=sample["w"]))


@pytest.mark.parametrize("method", ["logit", "ratio"])
@pytest.mark.parametrize("target", [0.4, 0.6])
def test_a_rate_of_exactly_0_stays_inside_its_interval(method, target):
    draws = np.random.default_rng(0).binomial(10, [0.05, 0.5, 0.95], (1000, 3)) / 10
    estimates = bf.Estimates.from_draws(pd.DataFrame(draws), indicator="head_count", limits=(0, 1))
    table = estimates.benchmark(target, dict.fromkeys(range(3), 1), method=method).to_frame()
    assert table["lower"][0] == 0 and (method == "ratio" or table["upper"][2] == 1)
