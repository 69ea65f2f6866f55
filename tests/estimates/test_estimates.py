import numpy as np
import pandas as pd
import pytest
from helpers import area_model, areas, assert_within_error, by_area, grid, milk_model
from numpy.testing import assert_allclose
from scipy import stats

import bayesfh as bf

MILK = bf.datasets.load("milk").set_index("id")


@pytest.fixture(scope="module")
def estimates():
    return grid(milk_model(transform="log")).predict()


def test_questions_have_the_normal_answers_where_areas_are_independent():
    """With precise direct estimates and wide area effects, each posterior is N(direct, se²)."""
    table = pd.DataFrame({"area": list("abcdef"), "y": [100, 100.1, 0, -100, 50, -50], "se": 0.1})
    found = grid(bf.FayHerriot("y ~ 1", table, area="area", se="se"), draws=20_000).predict()
    error, b_higher = 0.5 / np.sqrt(20_000), stats.norm.cdf(1 / np.sqrt(2))
    assert_within_error(found.exceedance(100) - stats.norm.sf(100, table["y"], 0.1), error)
    assert_within_error(found.exceedance(table.set_index("area")["y"]) - 0.5, error)
    difference = found.difference("b", "a")
    assert_allclose(difference[["estimate", "se"]], [0.1, 0.1 * np.sqrt(2)], rtol=0.02)
    ranks = found.ranks(k=1).set_index("area")
    assert_within_error(
        [difference["probability_higher"] - b_higher, ranks["probability_worst"]["b"] - b_higher],
        error,
    )
    assert ranks[["lower", "upper"]].to_numpy().tolist() == [
        [1, 2],
        [1, 2],
        [4, 4],
        [6, 6],
        [3, 3],
        [5, 5],
    ]
    assert found.ranks(k=2, worst="lowest")["probability_worst"].tolist() == [0, 0, 0, 1, 0, 1]


def test_aggregation_keeps_the_correlation_between_areas(estimates):
    regions = estimates.aggregate("region", "n")
    shares = MILK["n"][MILK["region"] == 2] / MILK["n"][MILK["region"] == 2].sum()
    assert_allclose(regions.draws()[2], estimates.draws()[shares.index] @ shares)
    assert by_area(regions)["estimate"][2] == pytest.approx(
        by_area(estimates)["estimate"][shares.index] @ shares
    )
    assert by_area(regions)["se"][2] > 1.1 * np.linalg.norm(
        by_area(estimates)["se"][shares.index] * shares
    )
    assert_allclose(
        estimates.aggregate(MILK["region"].rename(str), MILK["n"].rename(float)).draws(),
        regions.draws(),
    )


@pytest.mark.parametrize("method", ["difference", "ratio", "variance"])
def test_benchmarking_holds_in_every_draw_and_keeps_uncertainty(method, estimates):
    targets = {1: 1.0, 2: 1.1, 3: 1.2, 4: 0.75}
    adjusted = estimates.benchmark(targets, "n", by="region", method=method)
    regions = adjusted.aggregate("region", "n")
    assert_allclose(regions.draws(), np.tile(list(targets.values()), (4000, 1)))
    assert_allclose(by_area(regions)["estimate"], list(targets.values()))
    assert (by_area(adjusted)["se"] / by_area(estimates)["se"]).between(0.6, 1.2).all()


def test_shares_must_match_the_areas(estimates):
    with pytest.raises(bf.BayesFHError, match="no value for 9 labels.*'1' and '01'"):
        estimates.aggregate(shares=MILK["n"].rename("{:02d}".format))
    with pytest.raises(bf.BayesFHError, match="without an estimate: '99'"):
        estimates.aggregate(shares={**MILK["n"], 99: 1})
    with pytest.raises(bf.BayesFHError, match="shares="):
        estimates.aggregate()


def test_flags_follow_adjustable_limits(estimates):
    table = estimates.with_cv_limits(0.1, 0.13).to_frame()
    assert list(table["flag"]) == list(
        pd.cut(table["cv"], [0, 0.1, 0.13, 1], labels=["publish", "caution", "suppress"])
    )
    assert table["flag"].nunique() == 3 and estimates.cv_limits == (0.166, 0.333)


def test_eb_refuses_what_needs_joint_draws():
    found = milk_model().fit_eb().predict()
    for question in (
        lambda: found.exceedance(1),
        found.ranks,
        lambda: found.difference(1, 2),
        found.draws,
    ):
        with pytest.raises(bf.BayesFHError, match="needs joint posterior draws.*fit()"):
            question()


def test_compare(estimates, milk):
    fit = milk_model(milk[::-1].astype({"id": str}), transform="log").fit_eb()
    comparison = bf.compare(
        {"naive": fit.predict("naive"), "posterior": estimates, "EB": fit.predict(mse=None)}
    )
    found = comparison.to_frame().query("method == 'naive' and area == 7").iloc[0]
    ours, theirs = by_area(estimates).loc[7], by_area(fit.predict("naive")).loc["7"]
    gap = theirs["estimate"] - ours["estimate"]
    expected = [
        gap / ours["estimate"],
        gap / ours["se"],
        (theirs["upper"] - theirs["lower"]) / (ours["upper"] - ours["lower"]),
    ]
    assert_allclose(
        found[["relative_difference", "difference_in_sd", "width_ratio"]].astype(float), expected
    )
    assert comparison.reference == "posterior" and len(comparison.to_frame(wide=True)) == 43
    assert list(comparison.summary().to_frame()["method"]) == ["naive", "EB"]
    with pytest.warns(bf.BayesFHWarning, match="Only one of"):
        bf.compare({"all": estimates, "some": milk_model(milk[1:]).fit_eb().predict()})


def test_printing_shows_priors_and_no_false_precision():
    table = areas().assign(
        area=lambda t: "<b>" + t["area"].astype(str),
        y=lambda t: 1e4 * t["y"],
        se=lambda t: 1e4 * t["se"],
    )
    model = area_model(table, transform="box-cox")
    posterior = grid(model)
    assert "Prior of lam" in repr(model) and "Prior of sigma_u" in posterior._repr_html_()
    estimates = posterior.predict()
    assert f"{round(estimates.to_frame()['estimate'][0], -2):,.0f}" in repr(estimates)
    assert "<b>" not in estimates._repr_html_() and "&lt;b&gt;0" in estimates._repr_html_()
