"""Cases out of n at unit level, against the same rows written out, lme4 and a textbook model."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_same_variable, assert_within_error, by_area, sample_textbook
from numpy.testing import assert_allclose
from scipy import stats
from support.counts import clusters

import bayesfh as bf

LME4 = pd.read_csv(ROOT / "tests/fixtures/r-lme4.csv", index_col=["case", "parameter"])


def model_of(sample, **options):
    return bf.NestedError("cases ~ x", sample, area="area", **{"trials": "n"} | options)


def fast(model):
    return model.fit(engine="fast", seed=1)


def written_out(sample):
    units = sample.loc[sample.index.repeat(sample["n"])]
    is_case = units.groupby("cluster").cumcount() < units["cases"]
    return units.assign(cases=is_case.astype(int)).reset_index(drop=True)


def test_the_posterior_and_the_direct_estimates_are_those_of_the_single_trials():
    sample, frame = clusters(areas=12)
    sample["w"] = 1.0 + sample["cluster"] % 3
    surveys = [
        bf.Survey(table, weights="w", clusters="cluster") for table in (sample, written_out(sample))
    ]
    totals = fast(model_of(surveys[0]))
    singles = fast(model_of(surveys[1], trials=None, transform="logit"))
    for name in ("beta", "sigma_u", "u"):
        assert_same_variable(totals.idata, singles.idata, name)

    census = bf.Census(frame, counts="people")
    estimates = [fit.predict(census) for fit in (totals, singles)]
    first, second = map(by_area, estimates)
    assert_allclose(first[["direct", "direct_se"]], second[["direct", "direct_se"]])
    first, second = (
        by_area(some.benchmark(survey).aggregate())
        for some, survey in zip(estimates, surveys, strict=True)
    )
    assert_allclose(first["estimate"], second["estimate"], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:The sample is clustered")
@pytest.mark.parametrize(("case", "subarea"), [("totals", None), ("clustered totals", "cluster")])
def test_the_posterior_lies_about_lme4s_estimates(case, subarea):
    """With 30 areas a posterior mean and a likelihood's peak differ by about 1/√30 of an sd.

    A scale's differ by more, since its posterior is skewed.
    """
    sample, _ = clusters(sigma_v=0.5)
    found = fast(model_of(sample, subarea=subarea)).summary().to_frame()
    names = {"intercept": "Intercept", "slope": "x", "area": "sigma_u", "cluster": "sigma_v"}
    lme4 = LME4.loc[case].rename(names)
    gaps = (found["mean"] - lme4["estimate"]).dropna() / found["sd"]
    assert len(gaps.dropna()) == len(lme4)
    assert gaps[["Intercept", "x"]].abs().max() < 0.25 and gaps.abs().max() < 0.75
    assert_allclose(found.loc[["Intercept", "x"], "sd"], lme4["se"].dropna(), rtol=0.15)


def test_the_log_likelihood_is_binomial():
    sample, _ = clusters(areas=8)
    idata = fast(model_of(sample)).idata
    draw = idata["posterior"].isel(chain=0, draw=0)
    intercept, slope = draw["beta"].to_numpy()
    log_odds = intercept + slope * sample["x"] + draw["u"].to_numpy()[sample["area"]]
    expected = stats.binom.logpmf(sample["cases"], sample["n"], 1 / (1 + np.exp(-log_odds)))
    assert_allclose(idata["log_likelihood"]["cases"][0, 0], expected)


def test_overdispersion_is_found_and_effects_for_the_rows_restore_coverage():
    sample, frame = clusters(areas=100, sigma_v=0.8)
    census, truth = bf.Census(frame, counts="people"), frame.groupby("area")["rate"].mean()
    with pytest.warns(bf.BayesFHWarning, match="times as much as binomial counts.*subarea="):
        plain = fast(model_of(sample))
    assert "publish" not in set(by_area(plain.predict(census, draws=200))["flag"])
    found = by_area(fast(model_of(sample, subarea="cluster")).predict(census, draws=400))
    covers = (found["lower"] <= truth) & (truth <= found["upper"])
    assert_within_error(covers.mean() - 0.95, np.sqrt(0.95 * 0.05 / 100))


def test_it_has_every_output(tmp_path):
    sample, frame = clusters(areas=12)
    census = bf.Census(frame, counts="people")
    post = fast(model_of(sample, adaptive=True, census=census))
    estimates = post.predict(indicators=["mean", "total"], draws=200)
    assert not {"residuals", "predictive check"} & set(post.diagnose(estimates).warnings)
    assert post.contrast({"x": (0, 1)}, draws=50).to_frame().loc[0, "estimate"] > 0
    bf.report(post, estimates, tmp_path / "report.html")
    for microdata in (True, False):
        post.save(tmp_path / "fit.nc", microdata=microdata)
        again = bf.load(tmp_path / "fit.nc").predict(census, ["mean", "total"], draws=200)
        assert_allclose(again.to_frame()["estimate"], estimates.to_frame()["estimate"])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"cases": 0.5}, {}, "whole numbers of cases"),
        ({"cases": 99}, {}, r"fails in 1 row \(0\)"),
        ({"cases": 0, "n": 0}, {}, "rows with no trial"),
        ({"n": np.nan}, {}, "'n'"),
        ({}, {"transform": "log"}, "logit"),
        ({}, {"unit": "cluster"}, "Leave unit= out"),
        ({}, {"top_code": 5}, "trials= or top_code=, not both"),
        ({}, {"trials": None, "transform": "logit"}, "name its column with trials="),
    ],
)
def test_what_is_no_total_is_refused(change, options, message):
    sample = clusters(areas=8)[0].astype({"cases": float, "n": float})
    sample.loc[0, list(change)] = list(change.values())
    with pytest.raises(bf.BayesFHError, match=message):
        model_of(sample, **options)


@pytest.mark.slow
@pytest.mark.long
def test_both_engines_match_the_textbook_model():
    sample, _ = clusters(areas=15, sigma_v=0.5)
    x = np.c_[np.ones(len(sample)), sample["x"]]
    cases, trials, area = sample[["cases", "n", "area"]].to_numpy().T
    textbook = sample_textbook("nested_error_binomial", cases, trials, x, area)
    for engine in ("fast", "nuts"):
        ours = model_of(sample, subarea="cluster").fit(engine=engine, seed=1).idata
        for name in ("beta", "sigma_u", "sigma_v", "u"):
            assert_same_variable(textbook, ours, name)
