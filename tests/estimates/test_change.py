"""Changes, and errors after aggregating and benchmarking."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import area_model, areas, assert_within_error, by_area, grid, unit_model, units
from numpy.testing import assert_allclose
from scipy.special import ndtr
from support.lattices import model_of, observed, panel, rook, with_gaps

import bayesfh as bf


@pytest.fixture(scope="module")
def in_time():
    table = with_gaps(panel(rook(4, 5))).assign(size=100.0, region=lambda rows: rows["area"] // 10)
    fit = model_of(table, time="year").fit_eb()
    return table, fit, fit.predict(replicates=40)


def test_two_fits_with_one_seed_are_still_independent():
    first, second = (grid(area_model(areas(seed))).predict() for seed in (0, 1))
    change = first.change(second)
    se = np.hypot(first.to_frame()["se"], second.to_frame()["se"])
    assert ((second.draws() - first.draws()).std().to_numpy() < 0.7 * se).mean() > 0.5
    assert_allclose(change["se"], se)
    widths = (change["upper"] - change["lower"]) / (2 * 1.96 * se)
    assert_within_error(widths - 1, 1 / np.sqrt(4000))
    assert_within_error(change["probability_rose"] - ndtr(change["estimate"] / se), 0.5 / 4000**0.5)


def test_a_change_matches_areas_by_label_and_names_the_rest():
    table = areas()
    first = area_model(table).fit_eb().predict()
    later = area_model(table.assign(y=table["y"] + 1)[:0:-1]).fit_eb().predict()
    with pytest.warns(bf.BayesFHWarning, match="no change for 1 area .* lacks: .?0"):
        change = first.change(later).set_index("area")
    assert_allclose(change["after"], by_area(later)["estimate"][change.index])
    with pytest.raises(bf.BayesFHError, match="not independent"):
        first.change(first)


def replicated(measure, count):
    """The means over replicates of what `measure(rng)` returns, with their standard errors."""
    found = np.array([measure(np.random.default_rng(seed)) for seed in range(count)])
    return found.mean(axis=0), found.std(axis=0) / np.sqrt(count)


def survey(rng):
    table = observed(rng, rng.normal(0, 0.2, 120), 0.25, area=range(120))
    return table.assign(size=rng.uniform(1, 3, 120), region=table["area"] // 10)


def regional_truth(table):
    totals = table.assign(total=table["truth"] * table["size"]).groupby("region").sum()
    return totals["total"] / totals["size"]


def standardised_square(estimates, truth):
    rows = estimates.to_frame()
    return np.mean(((rows["estimate"] - truth.to_numpy()) / rows["se"]) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ratio", "difference", "variance"])
def test_eb_errors_are_right_after_aggregating_and_benchmarking(method):
    def measure(rng):
        table = survey(rng)
        estimates, truth = model_of(table).fit_eb().predict(), regional_truth(table)
        targets = truth + rng.normal(0, 0.1, 12)
        options = {"shares": "size", "by": "region", "method": method}
        return [
            standardised_square(estimates.aggregate("region", "size"), truth),
            standardised_square(estimates.benchmark(truth, **options), table["truth"]),
            standardised_square(estimates.benchmark(targets, se=0.1, **options), table["truth"]),
        ]

    means, errors = replicated(measure, 60)
    assert_within_error(means - 1, errors)


@pytest.mark.slow
def test_a_benchmark_with_its_standard_error_restores_coverage():
    def measure(rng):
        table = survey(rng)
        estimates = grid(model_of(table), draws=1000).predict()
        direct = regional_truth(table.assign(truth=table["y"]))
        sums = table.assign(square=(table["size"] * table["se"]) ** 2).groupby("region").sum()
        for se in (None, np.sqrt(sums["square"]) / sums["size"]):
            rows = estimates.benchmark(direct, "size", by="region", se=se).to_frame()
            assert_allclose(regional_truth(table.assign(truth=rows["estimate"])), direct)
            yield table["truth"].between(rows["lower"], rows["upper"]).mean()

    (as_exact, with_se), errors = replicated(lambda rng: list(measure(rng)), 40)
    assert as_exact < 0.95 - 4 * errors[0]
    assert_within_error(with_se - 0.95, errors[1])


def test_unit_level_eb_keeps_an_mse_after_aggregating():
    sample, census = units()
    fit = unit_model(sample, transform="log").fit_eb()
    options = {"mse": "parametric", "replicates": 200, "draws": 20, "seed": 1}
    regions = census.groupby("area")["region"].first()
    found = fit.predict(census, **options).aggregate(regions).to_frame()
    expected = fit.predict(census, by="region", **options).to_frame()
    assert_within_error(np.log(found["se"] / expected["se"]), 1 / np.sqrt(200))


def test_regions_and_benchmarks_go_by_period(in_time):
    table, _, estimates = in_time
    targets = {year: 3 + (year - 2020) / 50 for year in estimates.periods}
    whole = estimates.benchmark(targets, "size", se=0.02).aggregate(None, "size").to_frame()
    assert_allclose(whole["estimate"], whole["time"].map(targets))
    assert_allclose(whole["se"], 0.02)
    regions = estimates.aggregate("region", "size")
    rows = table.assign(estimate=estimates.to_frame()["estimate"].to_numpy())
    expected = rows.groupby(["region", "year"])["estimate"].mean()
    assert_allclose(regions.to_frame()["estimate"], expected)
    assert "more areas in some periods" in regions.notes[-1]
    with pytest.raises(bf.BayesFHError, match="by period"):
        estimates.benchmark(3, "size")


def test_periods_reach_plots_the_workbook_and_the_report(in_time, tmp_path):
    _, fit, estimates = in_time
    trend = estimates.plot_data("trend", areas=[0])
    assert trend.loc[trend["shown"], "time"].tolist() == [2020, 2021, 2022, 2024]
    assert (
        "from 2020 to 2023"
        in estimates.plot("change").get_xlabel() + estimates.plot("change").get_ylabel()
    )
    estimates.to_excel(tmp_path / "book.xlsx")
    assert {"by period", "changes"} < set(openpyxl.load_workbook(tmp_path / "book.xlsx").sheetnames)
    wide = pd.read_excel(tmp_path / "book.xlsx", "by period", engine="calamine").set_index("area")
    expected = by_area(estimates.at(2021))["estimate"]
    assert_allclose(wide.rename(columns=str).loc[expected.index, "2021"], expected)
    bf.report(fit, estimates, tmp_path / "report.html")
    assert "from 2020 to 2023" in (tmp_path / "report.html").read_text(encoding="utf-8")
