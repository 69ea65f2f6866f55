"""`Estimates.from_draws`: draws from any source get what a posterior's get."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import assert_within_error, by_area, grid, milk_model
from numpy.testing import assert_allclose
from scipy import stats

import bayesfh as bf

MEANS = pd.Series({"=a": 10.0, "b": 11.0, "<c>": 20.0})
SIZES = {"b": 300, "<c>": 100, "=a": 100}


@pytest.fixture
def draws():
    values = np.random.default_rng(0).normal(MEANS, 1, (4000, 3))
    return pd.DataFrame(values, columns=MEANS.index)


def test_summaries_are_those_of_the_draws(draws):
    estimates = bf.Estimates.from_draws(draws, level=0.8, direct={"b": 12.0}, n={"b": 5})
    table = by_area(estimates)
    assert_allclose(table["estimate"], draws.mean())
    assert_allclose(table["se"], draws.std(), rtol=1 / 4000)
    assert_allclose(table[["lower", "upper"]], draws.quantile([0.1, 0.9]).T)
    assert table["in_sample"].tolist() == [False, True, False]
    assert table["direct"]["b"] == 12


def test_what_was_not_given_is_missing(draws):
    table = bf.Estimates.from_draws(draws).to_frame()
    assert table[["in_sample", "n", "direct", "direct_se"]].isna().all().all()


def test_ranks_have_their_known_probabilities(draws):
    ranks = bf.Estimates.from_draws(draws).ranks(k=1, worst="lowest").set_index("area")
    chance = stats.norm.cdf(1 / np.sqrt(2))
    assert_within_error(
        ranks["probability_worst"]["=a"] - chance, np.sqrt(chance * (1 - chance) / 4000)
    )


def test_benchmarks_hold_in_every_draw(draws):
    adjusted = bf.Estimates.from_draws(draws, sizes=SIZES).benchmark(13.0).draws()
    assert_allclose(adjusted @ [0.2, 0.6, 0.2], 13)


def test_a_posteriors_draws_give_its_answers():
    posterior = grid(milk_model(transform="log"), draws=500, chains=2)
    own = posterior.predict()
    variable = posterior.idata["posterior"]["mean"]
    for source in (own.draws(), variable, variable.transpose("area", "draw", "chain")):
        again = bf.Estimates.from_draws(source)
        assert_allclose(again.to_frame()[["lower", "upper"]], own.to_frame()[["lower", "upper"]])
        pd.testing.assert_frame_equal(again.ranks(k=5), own.ranks(k=5))


def test_indicators_are_lined_up_by_area(draws):
    estimates = bf.Estimates.from_draws({"mean": draws, "median": 2 * draws.iloc[:, ::-1]})
    assert_allclose(by_area(estimates, "median")["estimate"], 2 * draws.mean())
    with pytest.raises(bf.BayesFHError, match="median"):
        estimates.benchmark(13.0, SIZES, indicator="median")


def test_the_monte_carlo_error_allows_for_a_chains_autocorrelation(draws):
    sticky = draws.iloc[np.repeat(np.arange(400), 10)]
    errors = by_area(bf.Estimates.from_draws(sticky))["mcse"]
    assert (errors > 2 / np.sqrt(4000)).all()  # the truth is 1/√400, which is 3.2/√4000


def test_maps_excel_and_the_report_need_no_fit(draws, tmp_path):
    estimates = bf.Estimates.from_draws(draws, outcome="income")
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [[[i, 0], [i + 1, 0], [i, 1], [i, 0]]]},
        }
        for i, name in enumerate(MEANS.index)
    ]
    shapes = {"type": "FeatureCollection", "features": features}
    assert_allclose(estimates.map_data(shapes, key="name")["value"], draws.mean())

    estimates.to_excel(tmp_path / "estimates.xlsx")
    cell = openpyxl.load_workbook(tmp_path / "estimates.xlsx").worksheets[0]["A2"]
    assert (cell.value, cell.data_type) == ("=a", "s")

    bf.report(None, estimates, tmp_path / "report.html", shapes=shapes, key="name")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "estimates of income" in page
    assert "&lt;c&gt;" in page and "<c>" not in page
    assert "Map:" in page


def test_missing_draws_are_flagged(draws):
    draws.loc[:99, "b"] = np.nan
    with pytest.warns(bf.BayesFHWarning, match="missing for .*'b'"):
        estimates = bf.Estimates.from_draws(draws)
    assert by_area(estimates)["estimate"]["b"] == pytest.approx(draws["b"].mean())
    assert by_area(estimates)["flag"]["b"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.to_numpy(), {}, "pd.DataFrame\\(array"),
        (lambda d: d.T, {}, "areas in columns"),
        (lambda d: d.assign(chain=0), {}, "'chain' belong to the sampler"),
        (lambda d: d.set_axis(["a", "a", "b"], axis=1), {}, "repeat the areas 'a'"),
        (lambda d: d.astype({"b": str}), {}, "must be numbers.*'b'"),
        (lambda d: d.assign(b=np.inf), {}, "infinite.*'b'"),
        (lambda d: {"mean": d, "gini": d[["b"]]}, {}, "other areas"),
        (lambda d: d, {"indicator": "head_count"}, "outside 0 to 1"),
        (lambda d: d, {"direct": {"B": 1}}, "not among the draws' areas: 'B'"),
        (lambda d: d, {"sizes": {"b": 1}}, "sizes has no value"),
        (lambda d: d, {"n": [1, 2, 3]}, "indexed by area"),
        (lambda d: d, {"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_draws_are_refused(draws, change, options, message):
    with pytest.raises(bf.BayesFHError, match=message):
        bf.Estimates.from_draws(change(draws), **options)
