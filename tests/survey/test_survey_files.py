"""Replicate weights, subpopulations, totals and units' own poverty lines."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, by_area, grid, unit_model, units
from numpy.testing import assert_allclose

import bayesfh as bf

SAMPLE, CENSUS = units(unsampled=2)
SAMPLE["w"] = 5.0 + SAMPLE["id"] % 4
CASES = {
    "jk1": ("jk1", "meals_band", {"replicate_type": "jackknife"}),
    "brr": ("brr", "meals_band", {"replicate_type": "brr"}),
    "fay": ("fay", "county", {"replicate_type": "fay", "fay": 0.3, "replicate_centre": "estimate"}),
    "boot": ("boot", "meals_band", {"replicate_type": "bootstrap"}),
    "boot_sparse": ("boot", "county", {"replicate_type": "bootstrap"}),
    "sdr": ("sdr", "county", {"replicate_type": "sdr"}),
}
STATISTICS = {
    "mean": ("api00", {}),
    "total": ("api00", {"indicators": "total"}),
    "share_low": ("low", {}),
    "ratio": ("api00", {"denominator": "api99"}),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("statistic", STATISTICS)
def test_replicate_weights_against_survey(extensions, case, statistic):
    """survey drops a replicate that leaves an area empty, and gives one unit the variance 0."""
    (name, area, design), (outcome, options) = CASES[case], STATISTICS[statistic]
    table, expected = extensions.data(f"rep_{name}"), extensions.expected(f"survey_rep_{case}")
    design = design | {"weights": "weight", "replicate_weights": "rep"}
    found = (
        bf.direct(table, outcome, area=area, **design, **options)
        .set_index(area)
        .loc[expected["area"]]
    )
    assert_allclose(found["direct"], expected[statistic], 1e-10)
    variance = expected[f"var_{statistic}"]
    if statistic != "total":
        count = extensions.cases[f"survey_rep_{case}"]["parameters"]["replicates"]
        variance = (variance * count / (count - expected["empty_replicates"])).where(
            expected["n"] > 1
        )
    assert_allclose(found["variance"], variance, 1e-9, 1e-20)


def jackknifed(table, strata):
    """Leaving out each unit in turn, with the weights of its stratum scaled up."""
    same = np.equal.outer(strata, strata)
    sizes = same.sum(axis=0)
    factors = np.where(same, sizes / (sizes - 1), 1) * (1 - np.eye(len(table)))
    weights = pd.DataFrame(factors * table[["w"]].to_numpy(), table.index).add_prefix("r")
    return table.join(weights), (sizes - 1) / sizes


def test_a_stratified_jackknife_gives_a_totals_exact_variance():
    table, scales = jackknifed(SAMPLE, SAMPLE["region"].to_numpy())
    common = {"area": "kind", "weights": "w", "indicators": "total"}
    replicates = {"replicate_weights": "r", "replicate_type": "jackknife"}
    found = bf.direct(table, "y", **common, **replicates, replicate_scale=scales)
    assert_allclose(found["variance"], bf.direct(table, "y", **common, strata="region")["variance"])
    assert_allclose(found["direct"], table.eval("w * y").groupby(table["kind"]).sum())
    for wrong, message in [
        (replicates, "stratified.*replicate_scale="),
        ({"replicate_weights": "r"}, "replicate_type="),
        (replicates | {"replicate_type": "fay"}, "fay="),
        (replicates | {"strata": "region"}, "take the place of"),
        (replicates | {"replicate_weights": "q"}, "two or more columns"),
    ]:
        with pytest.raises(bf.BayesFHError, match=message):
            bf.direct(table, "y", **common, **wrong)


def test_a_subpopulation_keeps_the_whole_design():
    table = SAMPLE.assign(chosen=SAMPLE["kind"] == "a")
    design = {"weights": "w", "clusters": "area", "indicators": ["mean", "total"]}
    expected = bf.direct(table, "y", area=["region", "kind"], **design)
    expected = expected[expected["region + kind"].str.endswith("a")]
    table["y"] = table["y"].where(table["chosen"])
    by_subset = bf.direct(table, "y", area="region", subset="chosen", **design)
    by_weights = bf.direct(table.eval("w = w * chosen"), "y", area="region", **design)
    for found in (by_subset, by_weights):
        assert_allclose(found[["direct", "variance", "n"]], expected[["direct", "variance", "n"]])


def test_a_ratio_to_ones_is_the_mean():
    found = bf.direct(SAMPLE.assign(two=2), "y", area="area", weights="w", denominator="two")
    expected = bf.direct(SAMPLE, "y", area="area", weights="w")
    assert_allclose(2 * found[["direct", "se"]], expected[["direct", "se"]])


def test_a_model_leaves_out_units_of_weight_zero():
    sample = SAMPLE.assign(w=SAMPLE["w"].where(SAMPLE["id"] % 60 > 0, 0))
    with pytest.warns(bf.BayesFHWarning, match="Left out 13 rows"):
        fit = unit_model(sample, weights="w").fit_eb()
    assert fit.params.equals(unit_model(sample.query("w > 0"), weights="w").fit_eb().params)


def with_lines(table):
    return table.assign(line=np.where(table["region"] == 0, 6.0, 9.0))


POVERTY = ["head_count", "poverty_gap", "poverty_severity"]


def test_direct_poverty_with_a_column_of_lines():
    table = SAMPLE.assign(line=6.0 + SAMPLE["id"] % 3)
    common = {"area": "area", "weights": "w", "indicators": POVERTY}
    found = bf.direct(table, "y", **common, threshold="line")
    expected = bf.direct(table.eval("y = y / line"), "y", **common, threshold=1)
    assert_allclose(found[["direct", "se"]], expected[["direct", "se"]], atol=1e-12)


def test_predictions_with_a_column_of_lines():
    fit = grid(unit_model(with_lines(SAMPLE), transform="log"), draws=50)
    found = fit.predict(with_lines(CENSUS), POVERTY, threshold="line").to_frame()
    for line, rows in ((6, found["area"] % 3 == 0), (9, found["area"] % 3 > 0)):
        expected = fit.predict(CENSUS, POVERTY, threshold=line).to_frame()
        columns = ["estimate", "se", "direct", "direct_se"]
        assert_allclose(found.loc[rows, columns], expected.loc[rows, columns], atol=1e-12)


def test_totals_are_summed_and_benchmarked():
    estimates = grid(unit_model(SAMPLE, transform="log"), draws=50).predict(
        CENSUS, ["mean", "total"]
    )
    columns = ["estimate", "se", "direct", "direct_se"]
    assert_allclose(by_area(estimates, "total")[columns], 60 * by_area(estimates)[columns])
    regions = estimates.aggregate("region")
    assert_allclose(by_area(regions, "total")[columns], 300 * by_area(regions)[columns])
    for method in ("ratio", "difference", "variance"):
        moved = estimates.benchmark(9000, method=method, indicator="total")
        assert by_area(moved, "total")["estimate"].sum() == pytest.approx(9000)


def test_regions_by_a_census_column_keep_their_direct_estimates(tmp_path):
    CENSUS.to_parquet(tmp_path / "census.parquet")
    fit = grid(unit_model(SAMPLE, transform="log", weights="w"), draws=50)
    estimates = fit.predict(tmp_path / "census.parquet")
    columns = ["estimate", "direct", "direct_se", "n"]
    expected = by_area(fit.predict(CENSUS, by="region"))
    assert_allclose(by_area(estimates.aggregate("region"))[columns], expected[columns])
    moved = estimates.benchmark({0: 9, 1: 9, 2: 9}, by="region")
    assert_allclose(by_area(moved)["direct"], by_area(estimates)["direct"])
    with pytest.raises(bf.BayesFHError, match="'kind' has several values within"):
        estimates.aggregate("kind")


def test_every_direct_indicator_has_the_bootstraps_standard_error():
    sample, census = units(count=4, size=120, n=100)
    sample["w"] = 5.0 + sample["id"] % 4
    chosen = ["median", "gini", "quintile_share"]
    fit = unit_model(sample, transform="log", weights="w").fit_eb()
    found = fit.predict(census, chosen, draws=2).to_frame().sort_values(["indicator", "area"])
    design = {"area": "area", "weights": "w", "strata": "area", "replicates": 400}
    expected = bf.direct(sample, "y", indicators=chosen, **design).sort_values(
        ["indicator", "area"]
    )
    assert_allclose(found["direct"], expected["direct"])
    gaps = np.log(found["direct_se"].to_numpy() / expected["se"].to_numpy())
    assert_within_error(gaps, np.sqrt(1 / 400 + 1 / 800))
