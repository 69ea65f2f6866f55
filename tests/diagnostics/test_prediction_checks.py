"""Whatever is known against an estimate reaches its flag, with a warning, in `predict`."""

import numpy as np
import pandas as pd
import pytest
from helpers import area_model, areas, by_area, grid
from numpy.testing import assert_allclose
from support.surveys import brief, designed, model_of, survey, two_stage

import bayesfh as bf
from bayesfh.errors import AT_BEST_CAUTION
from bayesfh.population.indicators.heaps import Heap

FITS = {"posterior": lambda model: grid(model, draws=200), "EB": bf.NestedError.fit_eb}


def doubted(estimates, name):
    """The rows that have this doubt. None is published, and a note says that flags are lowered."""
    details = estimates.details()
    rows = estimates.with_cv_limits(10, 20).to_frame()[details["doubts"].str.contains(name)]
    assert "publish" not in set(rows["flag"])
    assert rows.empty or any(AT_BEST_CAUTION in note for note in estimates.notes)
    return rows


@pytest.mark.parametrize("seed", range(5))
def test_nothing_is_doubted_where_the_model_is_right(seed):
    sample, census = survey(seed)
    estimates = grid(model_of(sample, transform="log"), draws=200).predict(census, "all")
    assert set(estimates.details()["doubts"]) == {""}
    assert not any(AT_BEST_CAUTION in note for note in estimates.notes)


def test_chains_that_have_not_converged_lower_every_flag_even_after_saving(tmp_path):
    sample, census = survey()
    with pytest.warns(bf.BayesFHWarning, match=f"Raise draws. {AT_BEST_CAUTION}"):
        fit = brief(model_of(sample, adaptive="errors"), draws=50)
    fit.save(tmp_path / "fit.nc")
    for estimates in (fit.predict(census), bf.load(tmp_path / "fit.nc").predict(census)):
        assert len(doubted(estimates, "convergence")) == 20
        assert len(doubted(estimates.benchmark(9.0).aggregate(), "convergence")) == 1


def test_chains_that_are_far_apart_suppress(monkeypatch):
    monkeypatch.setattr("bayesfh.results.posterior._HOPELESS_R_HAT", 1.0)
    sample, census = survey()
    with pytest.warns(bf.BayesFHWarning, match="Every estimate is suppressed"):
        fit = brief(model_of(sample, adaptive="errors"))
    assert set(fit.predict(census).to_frame()["flag"]) == {"suppress"}


def test_an_area_variance_of_zero_is_a_doubt():
    estimates = area_model(areas(sigma_u=0).eval("se = 3 * se"), transform="log").fit_eb().predict()
    assert len(doubted(estimates, "no area variance")) == 40


@pytest.mark.parametrize("fit", FITS)
def test_a_census_that_differs_from_the_sample_is_named(fit):
    sample, census = survey()
    with pytest.warns(bf.BayesFHWarning, match="census differs from the sample.*'x'"):
        estimates = FITS[fit](model_of(sample, transform="log")).predict(census.eval("x = x - 0.5"))
    assert len(doubted(estimates.benchmark(9.0), "against census")) == 20


@pytest.mark.parametrize("fit", FITS)
def test_a_nation_far_from_the_surveys_is_doubted_and_diagnose_agrees(fit):
    sample, census = two_stage(0)
    fitted = FITS[fit](model_of(designed(sample), transform="log"))
    with pytest.warns(bf.BayesFHWarning, match=r"-\d+% for 'mean', \+\d+% for 'head_count'"):
        estimates = fitted.predict(census, ["mean", "head_count", "gini"], threshold=800)
    assert set(doubted(estimates, "national figure")["indicator"]) == {"mean", "head_count"}
    assert "agreement with direct" in fitted.diagnose(estimates).warnings


def test_an_uneven_sample_without_weights_is_not_taken_for_the_nation():
    census = survey(count=30, size=40)[1]
    level = census.groupby("area")["y"].transform("mean")
    sample = census[census["id"] % np.where(level > level.median(), 3, 30) == 0]
    estimates = grid(model_of(sample, transform="log"), draws=200).predict(census)
    nation = estimates.aggregate().to_frame().iloc[0]
    assert sample["y"].mean() > 1.1 * nation["estimate"]
    assert doubted(estimates, "national figure").empty


def test_an_area_far_from_its_precise_direct_estimate_is_doubted_alone():
    table = areas(count=300, sigma_u=0.03, sd=0.05)
    table.loc[7, ["y", "se"]] *= 1.5
    with pytest.warns(bf.BayesFHWarning, match=r"For 1 area \(7\) the estimate is further"):
        estimates = grid(area_model(table.assign(n=100), transform="log")).predict()
    assert doubted(estimates, "its direct estimate")["area"].tolist() == [7]
    assert estimates.aggregate(shares="n").to_frame()["flag"].item() == "publish"


@pytest.mark.parametrize("fit", FITS)
def test_a_covariate_far_beyond_the_sample_is_named_and_can_be_cut(fit):
    sample, census = survey()
    fitted = FITS[fit](model_of(sample, transform="log"))
    stray = census.assign(x=census["x"].mask(census["id"] == 100, 22))
    with pytest.warns(bf.BayesFHWarning, match="1 census unit, 'x' lies beyond.*extremes=\"cut\""):
        kept = fitted.predict(stray, ["mean", "median"])
    rows = doubted(kept, "beyond the sample")
    assert rows[["area", "indicator"]].to_numpy().tolist() == [[1, "mean"]]
    assert len(doubted(kept.aggregate(indicator="mean"), "beyond the sample")) == 1
    assert "covariates beyond the sample" in fitted.diagnose(kept).warnings

    with pytest.warns(bf.BayesFHWarning, match="cut back"):
        cut = fitted.predict(stray, extremes="cut")
    by_hand = fitted.predict(stray.assign(x=stray["x"].replace(22, sample["x"].max())))
    assert_allclose(by_area(cut)["estimate"], by_area(by_hand)["estimate"], rtol=1e-6)
    assert doubted(cut, "beyond the sample").empty


@pytest.mark.parametrize("is_sampled", [False, True])
def test_the_adaptive_model_cuts_unless_told_otherwise(is_sampled):
    sample, census = survey()
    census.loc[91, "x"] = 22
    sample = census.loc[sample.index if is_sampled else sample.index.drop(91)]
    fit = brief(model_of(sample, transform="log", adaptive=True, census=census))
    truth = census.query("area == 1")["y"].mean()
    means = [by_area(fit.predict(extremes=how))["estimate"][1] for how in ("auto", "keep")]
    assert means[0] < 1.3 * truth < 2 * truth < means[1]


def test_a_heap_stands_for_the_outcomes_that_are_rounded_to_it():
    y = np.random.default_rng(0).uniform(0, 100, 100_000)
    y[np.abs(y - 40) < 5] = np.where(np.arange(len(y)) % 2, 40, y)[np.abs(y - 40) < 5]

    def heap_at(line):
        return Heap.at_line(Heap.all_in(y, None), line)

    heap = heap_at(40)
    assert (heap.value, heap.low, heap.high) == pytest.approx((40, 37.5, 42.5), abs=0.15)
    assert heap.misplaced(40) == pytest.approx(0.025, abs=0.001)
    assert heap_at(45) is None
    y[y > 97], y[0] = 98, 1e6  # a heap beside a stray value must not reach far
    assert heap_at(90) is None and heap_at(98).low > 90


@pytest.mark.parametrize("line", [6, 6 + 1e-6])
def test_a_line_on_a_heap_is_fitted_by_the_adaptive_model_and_doubted_by_the_plain_one(line):
    sample, census = (t.assign(y=(t["y"] / 2).round() * 2) for t in survey(count=60, n=(6, 5)))
    sample = sample[sample["y"] > 0]
    options = {"indicators": ["head_count", "mean"], "threshold": line, "by": True}
    with pytest.warns(bf.BayesFHWarning, match="line lies on a heap.*exactly 6"):
        plain = grid(model_of(sample), draws=100).predict(census, **options)
    assert doubted(plain, "heap")["indicator"].tolist() == ["head_count"]

    adaptive = brief(model_of(sample, adaptive="errors")).predict(census, **options)
    truth = np.mean(census["y"] < line)
    rates = [by_area(item, "head_count").iloc[0] for item in (plain, adaptive)]
    errors = [abs(rate["estimate"] - truth) / rate["se"] for rate in rates]
    assert errors[1] < 3.3 < errors[0] and doubted(adaptive, "heap").empty


def hours(tie=40.1, share=0.6):
    sample, census = survey(count=30)
    is_tied = np.random.default_rng(0).random(len(census)) < share
    census["y"] = np.where(is_tied, tie, 3 * census["y"])
    return census.loc[sample.index], census


def test_the_adaptive_model_gives_a_dominant_tie_its_own_probability(tmp_path, monkeypatch):
    monkeypatch.setattr("bayesfh.population.simulation.run.SINGLE_PRECISION_UNITS", 1)
    sample, census = hours()
    with pytest.warns(bf.BayesFHWarning, match="tie at exactly 40.1. So the model gives"):
        fit = brief(model_of(sample, adaptive=True, census=census), draws=50)
    fit.save(tmp_path / "fit.nc")
    options = {"indicators": ["mean", "head_count"], "threshold": 40.1}
    estimates = bf.load(tmp_path / "fit.nc").predict(census, **options)
    assert estimates.to_frame().equals(fit.predict(**options).to_frame())
    for name, values in {"mean": census["y"], "head_count": census["y"] < 40.1}.items():
        rows, truth = by_area(estimates, name), values.groupby(census["area"]).mean()
        assert truth.between(rows["lower"], rows["upper"]).mean() > 0.95 - 3.3 * np.sqrt(
            0.95 * 0.05 / 30
        )


def test_ties_that_cannot_be_fitted_are_refused_with_an_option_that_works():
    sample, census = hours()
    with pytest.raises(bf.BayesFHError, match='transform="logit"'):
        model_of(sample.eval("y = y > 40"), transform="identity", adaptive="errors")
    sample.loc[sample["id"] % 4 == 0, "y"] = 0
    with pytest.raises(bf.BayesFHError, match=r'exactly 40.1.*adaptive=\["context", "slopes"\]'):
        model_of(sample, zeros="hurdle", adaptive="errors")
    model = model_of(sample, zeros="hurdle", adaptive=["context", "slopes"], census=census)
    nation = by_area(brief(model).predict(by=True)).iloc[0]
    assert abs(nation["estimate"] - nation["direct"]) < 3.3 * nation["direct_se"]


ALL_BUT_SAFE = {"mean", "median", "head_count", "poverty_gap", "gini"}
FAULTS = {
    "tied outcomes": (
        lambda y: y.mask(y.index % 5 < 3, 8),
        "60% .* exactly 8.*adaptive=True",
        ALL_BUT_SAFE,
    ),
    "top code": (lambda y: y.clip(upper=18), "top value, 18", {"mean", "gini"}),
    "bottom code": (lambda y: y.clip(lower=3), "bottom value, 3", {"poverty_gap", "gini"}),
    "stray outcome": (
        lambda y: y.mask(y.index == 91, 1000 * y),
        r"1 row \(91\) far beyond",
        ALL_BUT_SAFE,
    ),
}


@pytest.mark.parametrize("name", FAULTS)
def test_faults_of_the_outcome_are_named_before_fitting(name):
    spoil, words, affected = FAULTS[name]
    sample, census = survey()
    with pytest.warns(bf.BayesFHWarning, match=words):
        model = model_of(sample.assign(y=spoil(sample["y"])), transform="log")
    fit = grid(model, draws=50)
    estimates = fit.predict(census, sorted(ALL_BUT_SAFE))
    assert set(doubted(estimates, name)["indicator"]) == affected
    assert name in fit.diagnose().warnings


def test_long_real_tails_are_not_taken_for_stray_values(populations):
    """Of five populations' incomes, only Argentina's has one, of 1.54 million pesos."""
    with_strays = []
    for path in sorted(populations.glob("*_income.csv.gz")):
        model = bf.NestedError("y ~ 1", pd.read_csv(path, usecols=["area", "y"]), area="area")
        with_strays += [path.name for note in model.summary().notes if "far beyond" in note]
    assert with_strays == ["argentina_income.csv.gz"]
