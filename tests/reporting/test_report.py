"""What the report says."""

import re

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from helpers import area_model, areas, boxes, grid, unit_model, units, with_known_errors

import bayesfh as bf


def page_of(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


def first_page(path):
    return " ".join(page_of(path).find(id="summary").get_text(" ").split())


@pytest.mark.parametrize("bayesian", [True, False])
@pytest.mark.parametrize("level", ["area", "unit"])
def test_every_kind_of_fit_can_be_reported(level, bayesian, tmp_path):
    sample, census = units()
    is_area_level = level == "area"
    model = unit_model(sample, transform="box-cox")
    if is_area_level:
        model = area_model(areas(), transform="log")
    fit = grid(model, draws=300) if bayesian else model.fit_eb()
    if is_area_level:
        estimates = fit.predict().benchmark(3.2, "truth")
    else:
        estimates = fit.predict(census, ["mean", "gini"])
    bf.report(fit, estimates, tmp_path / "report.html")
    estimates.to_excel(tmp_path / "book.xlsx")
    page = page_of(tmp_path / "report.html")
    assert len(page.select("table.areas")) == len(estimates.indicators)
    assert ("mean gap in sd" in page.text) == bayesian
    assert len(pd.read_excel(tmp_path / "book.xlsx", engine="openpyxl")) == len(
        estimates.to_frame()
    )


def test_the_first_page_gives_the_right_findings(tmp_path):
    labels = ["North", "South", "East", "West", "Isle"]
    rates = with_known_errors(
        [0.1, 0.2, 0.3, 0.28, 0.45],
        [0.0101, 0.0101, 0.0101, 0.05, 0.11],
        labels,
        indicator="head_count",
        n=dict.fromkeys(labels[:4], 30),
        sizes=dict(zip(labels, [100, 400, 300, 150, 50], strict=True)),
    ).with_flags(se=(0.03, 0.1))
    words = {"outcome": "income", "unit": "euros", "when": 2024, "where": "Ruritania"}
    bf.report(None, rates, tmp_path / "r.html", poverty_line=9500, source="HBS", **words)
    text = first_page(tmp_path / "r.html")
    for expected in (
        "What Poverty rate (%) Where Ruritania: 5 areas When 2024 Poverty line 9,500 euros",
        "highest in East, at 30.0% (range 28.0% to 32.0%), and lowest in North, at 10.0%",
        "Poverty rate. All areas together: 24.5% (range",  # 0.01 + 0.08 + 0.09 + 0.042 + 0.0225
        "It is clearly above the overall figure in 1 area, and below it in 2 areas",
        "For 1 area there is no usable sample",
        "Poverty rate 3 1 1",
    ):
        assert expected in text
    assert "Isle" not in text


def test_advice_is_technical_and_each_warning_comes_once(tmp_path):
    sample, schools = bf.datasets.load("schools_sample"), bf.datasets.load("schools")
    fit = grid(bf.NestedError("enrolment ~ meals", sample, area="county"), draws=300)
    estimates = fit.predict(schools, ["head_count", "gini"])
    bf.report(fit, estimates, tmp_path / "r.html")
    text = first_page(tmp_path / "r.html")
    assert "60% of the sample's median" in text
    assert f"failed {len(fit.diagnose(estimates).warnings)} of its automatic checks" in text
    assert not re.search(r"bf\.|\w=|\(\)|_|λ|posterior", text)
    whole = page_of(tmp_path / "r.html").text
    assert whole.count("adaptive=True") == whole.count("The errors are not normal") == 1
    assert whole.count("does not reproduce the data's shape") == 1


def test_an_area_level_report_knows_what_its_direct_estimates_were(tmp_path):
    sample, _ = units()
    table = bf.direct(sample, "y", area="area", indicators="head_count", threshold=7.5)
    fit = bf.FayHerriot("direct ~ 1", table, area="area", n="n", transform="arcsine").fit_eb()
    bf.report(fit, fit.predict(), tmp_path / "r.html")
    text = first_page(tmp_path / "r.html")
    assert "estimates of y" in text and "Poverty rate (%)" in text and "Poverty line 7.5" in text


@pytest.mark.slow
def test_a_numpy_integer_is_a_number_of_classes_for_every_indicator(tmp_path):
    sample, census = units()
    estimates = grid(unit_model(sample), draws=50).predict(census, ["mean", "gini"])
    keys = []
    for breaks in (2, np.int64(2)):
        shapes = boxes(census["area"].unique())
        bf.report(None, estimates, tmp_path / "r.html", shapes=shapes, key="name", breaks=breaks)
        keys.append([key.text for key in page_of(tmp_path / "r.html").select(".map .key")])
    assert len(keys[0]) > 2 and keys[0] == keys[1]


def test_the_map_puts_each_area_in_its_class(tmp_path):
    rates = with_known_errors([0.1, 0.25, 0.3, 0.5], [0.01, 0.01, 0.05, 0.12], limits=(0, 1))
    rates = rates.with_flags(se=(0.03, 0.1))
    bf.report(
        None, rates, tmp_path / "r.html", shapes=boxes(range(5)), key="name", breaks=[0, 0.2, 1]
    )
    figure = page_of(tmp_path / "r.html").select_one("#summary .map")
    key = [item.text for item in figure.select(".key li")]
    assert key == ["0% to 20%", "20% to 100%", "use with caution", "suppressed", "no estimate"]
    low, high = (item["style"].split(":")[1] for item in figure.select(".key [style]"))
    fills = [figure.select_one(f"use[href='#s{shape}']").parent["fill"] for shape in range(5)]
    assert fills == [low, high, "url(#lead-2)", "url(#suppressed)", "url(#missing)"]
    assert figure.select_one("#lead-2 path")["fill"] == high


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"breaks": 4}, "shapes="),
        ({"breaks": {"gini": 4}}, "indicator='gini'"),
        ({"poverty_line": float("nan")}, "finite"),
    ],
)
def test_arguments_that_would_do_nothing_are_refused(options, message, tmp_path):
    with pytest.raises(bf.BayesFHError, match=message):
        bf.report(None, with_known_errors([1, 2], 0.1), tmp_path / "r.html", **options)


def reported(tmp_path, estimates, **options):
    bf.report(None, estimates, tmp_path / "r.html", **options)
    return first_page(tmp_path / "r.html"), page_of(tmp_path / "r.html")


@pytest.mark.parametrize("quotable", [0, 2])
def test_if_little_can_be_quoted_that_comes_first_and_nothing_is_ranked(quotable, tmp_path):
    errors = [0.1] * quotable + [20] * (6 - quotable)
    estimates = with_known_errors(
        [11, 12, 13, 14, 15, 16], errors, sizes=dict.fromkeys(range(6), 1)
    )
    text, page = reported(tmp_path, estimates, shapes=boxes(range(6)), key="name")
    assert f"average the outcome ({quotable} of 6 areas)" in page.select_one("h1 + p").text
    assert "All areas together: too uncertain to quote." in text
    assert not re.search(r"highest|lowest|1[1-6]", text) and not page.select(
        "#summary :is(.map, img)"
    )
    assert len(page.select("#estimates .map")) == bool(quotable)


def test_a_rate_is_never_given_as_certainly_none_or_all(tmp_path):
    rates = with_known_errors(
        [0, 0.2, 0.3, 0.4, 1], [0, 0.01, 0.01, 0.01, 0], indicator="head_count"
    )
    text, page = reported(tmp_path, rates)
    assert "highest in area 4, at >99.99%, and lowest in area 0, at <0.01%." in text
    assert "0% to 0" not in page.text and "<0.01%<0.01%" in page.find(id="levels-1").text


def test_an_author_names_the_indicator_and_the_units(tmp_path):
    sample, census = units()
    estimates = grid(unit_model(sample), draws=50).predict(census, "head_count", threshold=7)
    words = {"labels": {"head_count": "share of small schools"}, "counted": "schools"}
    text, page = reported(tmp_path, estimates, unit="pupils", **words)
    assert (
        "What Share of small schools (%)" in text and "Counted Schools Threshold 7 pupils" in text
    )
    assert "povert" not in page.text.lower()


def test_withholding_takes_a_total_with_its_mean_and_leaves_the_other_flags(tmp_path):
    """The default widths for rates follow the areas' mean, which withholding would change."""
    sizes = {0: 100, 1: 100, 2: 100}
    rates = with_known_errors([0.03, 0.03, 0.6], [0.009, 0.001, 0.01], sizes=sizes).draws()
    estimates = bf.Estimates.from_draws(
        {"head_count": rates.clip(0), "poor": 100 * rates.clip(0)}, sizes=sizes
    )
    assert (estimates.to_frame()["flag"] == "publish").all()
    stricter = estimates.with_flags(se=(0.5, 0.95), indicator="poor")
    text, _ = reported(tmp_path, stricter, withhold=True)
    assert "Poverty rate 2 0 1 Number of poor 1 1 1" in text
