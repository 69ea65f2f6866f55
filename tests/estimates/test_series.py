"""Two surveys' estimates as periods."""

import warnings

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from helpers import area_model, areas, boxes, grid, unit_model, units
from numpy.testing import assert_allclose

import bayesfh as bf
from bayesfh.cli import main


def of_areas(seed, bayesian=True, factor=1):
    table = areas(seed).eval(f"y = {factor} * y").eval(f"se = {factor} * se")
    model = area_model(table)
    return (grid(model, draws=200) if bayesian else model.fit_eb()).predict()


def of_units(seed, **options):
    sample, census = units(seed)
    fit = grid(unit_model(sample.assign(k=2), transform="log"), draws=100)
    return fit.predict(census.assign(k=2), ["head_count", "mean"], **options)


@pytest.mark.parametrize("bayesian", [True, False])
def test_the_change_is_that_of_two_independent_fits(bayesian):
    earlier, later = of_areas(0, bayesian), of_areas(1, bayesian)
    both = bf.Estimates.over_time({2024: later, 2019: earlier})
    pd.testing.assert_frame_equal(both.at(2024).to_frame(), later.to_frame())
    columns = ["before", "after", "estimate", "lower", "upper", "probability_rose"]
    assert_allclose(both.change(2019, 2024)[columns], earlier.change(later)[columns])
    for shares in (dict.fromkeys(range(40), 1), "truth"):  # each period has its own column
        nation = both.aggregate(shares=shares).change(2019, 2024)
        expected = earlier.aggregate(shares=shares).change(later.aggregate(shares=shares))
        assert_allclose(nation[columns], expected[columns])


def test_it_has_the_plots_maps_and_report_of_a_change(tmp_path):
    earlier, later = of_units(0, threshold=7), of_units(1, threshold=8)
    with pytest.warns(bf.BayesFHWarning, match="lines differ"):
        both = bf.Estimates.over_time({"spring": earlier, "autumn": later})
    change = both.change("spring", "autumn", indicator="head_count")["estimate"]
    shapes = boxes(range(15))
    assert_allclose(both.map_data(shapes, "change", key="name")["value"], change)
    assert_allclose(both.plot_data("change")["estimate"], np.sort(change))
    assert both.plot("trend").get_xticklabels()[0].get_text() == "autumn"

    bf.report(None, both, tmp_path / "r.html", shapes=shapes, key="name")
    text = BeautifulSoup((tmp_path / "r.html").read_text(encoding="utf-8"), "html.parser").text
    for words in (
        "Change in poverty rate from spring to autumn",
        "spring: 7; autumn: 8",
        "(percentage points). All areas together: ",
        "lines differ",
    ):
        assert words in text


@pytest.mark.parametrize(
    ("pair", "message"),
    [
        (lambda: (of_units(0), of_units(1)), "poverty lines differ"),
        (lambda: (of_units(0, threshold=7), of_units(1, threshold=7, weights="k")), "count units"),
        (lambda: (of_areas(0), of_areas(1, factor=12)), "the same units"),
    ],
)
def test_what_makes_a_difference_no_change_is_warned_of(pair, message):
    earlier, later = pair()
    with pytest.warns(bf.BayesFHWarning, match=message):
        earlier.change(later)
    assert any(message in note for note in bf.Estimates.over_time({1: earlier, 2: later}).notes)


def test_comparable_surveys_draw_no_warning_and_others_are_refused():
    earlier, later = of_units(0, threshold=7), of_units(1, threshold=7)
    with warnings.catch_warnings(action="error"):
        earlier.change(later)
    for given, message in [
        ({1: earlier, 2: earlier}, "one fit"),
        ({1: earlier}, "two or more"),
        ({1: of_areas(0), 2: of_areas(1, bayesian=False)}, "all posteriors"),
    ]:
        with pytest.raises(bf.BayesFHError, match=message):
            bf.Estimates.over_time(given)


def test_the_command_reports_the_change_between_saved_estimates(tmp_path):
    earlier, later = of_areas(0), of_areas(1)
    earlier.save(tmp_path / "a.nc")
    later.save(tmp_path / "b.nc")
    files = [str(tmp_path / name) for name in ("a.nc", "b.nc")]
    main(
        ["change", *files, "--periods", "2019", "2024", "--out", str(tmp_path), "--language", "fr"]
    )
    found = pd.read_csv(tmp_path / "change.csv")
    assert_allclose(found["upper"], earlier.change(later)["upper"])
    assert "entre 2019 et 2024" in (tmp_path / "report.html").read_text(encoding="utf-8")
