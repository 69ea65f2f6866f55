"""Counts with an exposure, against lme4, a textbook model, SciPy and a real disease."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ROOT,
    assert_same_posterior,
    assert_same_variable,
    assert_within_error,
    by_area,
    grid,
    sample_textbook,
)
from numpy.testing import assert_allclose
from scipy import stats
from support.counts import disease

import bayesfh as bf
from bayesfh.survey.laws.poisson import PoissonLaw

LME4 = pd.read_csv(ROOT / "tests/fixtures/r-lme4.csv", index_col=["case", "parameter"])


def model_of(table=None, **options):
    table = disease() if table is None else table
    return bf.FayHerriot("deaths ~ x", table, area="area", **{"exposure": "expected"} | options)


def assert_as_lme4(model, case):
    """Both maximise the likelihood by quadrature, to about four digits."""
    intercept, slope, variance = model.fit_eb("ml").params.iloc[:3]
    assert_allclose([intercept, slope, np.sqrt(variance)], LME4.loc[case, "estimate"], atol=1e-3)


def test_maximum_likelihood_is_lme4s():
    assert (disease()["deaths"] == 0).sum() > 2
    assert_as_lme4(model_of(transform="log", sampling="poisson"), "disease")


def test_the_law_is_scipys():
    counts, exposure = np.array([0, 1, 7, 400]), np.array([0.3, 2.0, 5.5, 380.0])
    law, means = PoissonLaw(counts / exposure, exposure), np.geomspace(1e-3, 30, 400)[:, None]
    reference = stats.poisson(exposure * means)
    assert_allclose(law.log_peak() - law.deviance(means) / 2, reference.logpmf(counts), atol=1e-9)
    assert_allclose(law.tail(means), [reference.cdf(counts - 1), reference.cdf(counts)], atol=1e-12)
    for deviance in (0.5, 10, 80):
        low, high = law.means_within(np.full(4, deviance))
        assert (law.deviance(means) > deviance)[(means < low) | (means > high)].all()


def test_the_exposures_unit_only_scales_the_rates_and_row_order_changes_nothing():
    table = disease()
    ratios = by_area(grid(model_of(table), draws=400).predict())
    rescaled = table.assign(expected=1000 * table["expected"]).sample(frac=1, random_state=0)
    rates = by_area(grid(model_of(rescaled), draws=400).predict()).loc[ratios.index]
    assert_allclose(ratios["direct"], table["deaths"] / table["expected"])
    assert_allclose(1000 * rates["estimate"], ratios["estimate"], rtol=1e-4)


@pytest.mark.parametrize("expected", [0.5, 8.0])
def test_intervals_cover_and_exceedance_is_calibrated_even_if_most_counts_are_0(expected):
    table = disease(seed=1, count=600, expected=expected)
    post = grid(model_of(table), draws=500)
    estimates = post.predict()
    found, truth = by_area(estimates), table["truth"]
    covers = (found["lower"] <= truth) & (truth <= found["upper"])
    # The areas share σ_u, whose own error moves their coverage together.
    sigma_u = post.summary().to_frame().loc["sigma_u"]
    shared = 2 * 1.96 * stats.norm.pdf(1.96) * sigma_u["sd"] / sigma_u["mean"]
    assert_within_error(covers.mean() - 0.95, np.hypot(np.sqrt(0.95 * 0.05 / 600), shared))
    chances = estimates.exceedance(1.2)
    is_likely = chances > 0.5
    gaps = (truth > 1.2)[is_likely] - chances[is_likely]
    assert_within_error(gaps.mean(), 2 * gaps.sem())  # doubled, as they share β too


def test_it_has_every_output(tmp_path):
    table = disease().assign(region=lambda t: t["area"] // 20)
    table.loc[3, ["deaths", "expected"]] = np.nan
    model = model_of(table)
    post = grid(model, draws=1000)
    estimates = post.predict()
    assert not by_area(estimates).loc[3, "in_sample"]
    assert not {"residuals", "predictive check"} & set(post.diagnose().warnings)
    assert post.check().passed
    assert post.contrast({"x": (0, 1)}).to_frame().loc[0, "percent"] > 0
    assert np.isfinite(by_area(model.fit_eb().predict(mse="analytic"))["se"]).all()
    assert bf.select(model).formula == "deaths ~ x"
    assert len(bf.compare_transforms(model, ["log", "box-cox"], refits=0)) == 2
    bf.report(post, estimates, tmp_path / "report.html")
    post.save(tmp_path / "fit.nc")
    assert bf.load(tmp_path / "fit.nc").predict().to_frame().equals(estimates.to_frame())


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"deaths": 0.5}, {}, "whole counts.*not their rate"),
        ({"deaths": -1}, {}, "whole counts"),
        ({"deaths": 2, "expected": 0}, {}, "missing or 0.*which have a count"),
        ({"expected": np.nan}, {}, "missing or 0"),
        ({"expected": -1}, {}, "negative exposure"),
        ({}, {"exposure": None, "sampling": "poisson"}, "Pass exposure="),
        ({}, {"sampling": "gamma"}, "goes with sampling=.poisson"),
        ({}, {"se": "truth"}, "leave se= out"),
        ({}, {"transform": "identity"}, "such as .log."),
        ({}, {"shift": 1}, "no shift"),
    ],
)
def test_what_is_no_count_is_refused(change, options, message):
    table = disease().astype({"deaths": float})
    table.loc[0, list(change)] = list(change.values())
    with pytest.raises(bf.BayesFHError, match=message):
        model_of(table, **options)


def test_an_area_with_no_one_at_risk_is_predicted_and_a_category_with_no_case_is_refused():
    table = disease()
    table.loc[0, ["deaths", "expected"]] = 0
    with pytest.warns(bf.BayesFHWarning, match="exposure is 0 for 1 area"):
        model_of(table)
    table = disease().assign(x=lambda t: (t["deaths"] == 0).astype(float))
    with pytest.raises(bf.BayesFHError, match="no finite estimate"):
        grid(model_of(table))


@pytest.mark.slow
@pytest.mark.long
def test_both_engines_match_the_textbook_model():
    table = disease()
    x = np.c_[np.ones(len(table)), table["x"]]
    textbook = sample_textbook(
        "fay_herriot_poisson", table["deaths"].to_numpy(), table["expected"].to_numpy(), x
    )
    by_grid, by_nuts = grid(model_of()), model_of().fit(seed=1)
    for name in ("beta", "sigma_u", "mean"):
        assert_same_variable(textbook, by_grid.idata, name)
    assert_same_posterior(by_grid.predict(), by_nuts.predict())


@pytest.fixture
def sids(populations):
    return pd.read_csv(populations / "nc_sids.csv.gz")


def sids_model(table, **options):
    return bf.FayHerriot(
        "deaths ~ nonwhite_share", table, area="area", exposure="births", **options
    )


def test_maximum_likelihood_is_lme4s_for_infant_deaths(sids):
    assert_as_lme4(sids_model(sids.query("time == 1974")), "sids")


@pytest.mark.slow
@pytest.mark.long
def test_half_the_infant_deaths_predict_the_other_half_in_space_and_time(sids, populations):
    """Thinning a Poisson count gives two independent ones with the same rate."""
    rng = np.random.default_rng(0)
    half = sids.assign(deaths=rng.binomial(sids["deaths"], 0.5), births=sids["births"] / 2)
    held_out = (sids["deaths"] - half["deaths"]).to_numpy()
    post = sids_model(half, time="time", neighbours=populations / "nc_sids_neighbours.csv").fit(
        seed=1
    )
    assert not {"convergence", "residuals"} & set(post.diagnose().warnings)
    expected = post.predict().draws().to_numpy() * half["births"].to_numpy()

    def squared_error(predicted):
        return np.sum((held_out - predicted) ** 2 / half["births"])

    overall = half["births"] * half["deaths"].sum() / half["births"].sum()
    rivals = squared_error(half["deaths"]), squared_error(overall)
    assert squared_error(expected.mean(axis=0)) < min(rivals)
    below = stats.poisson.cdf(held_out - 1, expected).mean(axis=0)
    mass = stats.poisson.pmf(held_out, expected).mean(axis=0)
    assert stats.kstest(below + rng.random(len(mass)) * mass, "uniform").pvalue > 1e-4
