"""Replicate weights reveal their clusters, strata and type, also when rounded or calibrated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import hadamard
from support.designs import SAMPLE, with_replicates

import bayesfh as bf
from bayesfh.errors import collected_warnings

# Areas of 1 to 9 clusters, some of which share a stratum with another area.
TABLE = SAMPLE.assign(
    area=np.searchsorted([2, 6, 12, 14, 24, 40, 58, 72, 90], SAMPLE["commune"]),
    one=0,
    six=(SAMPLE["commune"] - 1) // 12,
    uneven=np.searchsorted([4, 10, 30, 60], SAMPLE["commune"]),
    pair=(SAMPLE["commune"] - 1) // 4,
)
METHODS = {
    "jackknife": ("jackknife", "one", {}),
    "stratified jackknife": ("jackknife", "uneven", {}),
    "paired jackknife": ("paired", "pair", {}),
    "brr": ("brr", "pair", {}),
    "fay": ("brr", "pair", {"fay": 0.5}),
    "bootstrap": ("bootstrap", "six", {}),
    "unstratified bootstrap": ("bootstrap", "one", {"count": 30}),
}


def replicated(method, table=TABLE):
    kind, strata, options = METHODS[method]
    return with_replicates(table, kind, strata, **options)


def rounded(table):
    return table.assign(**table.filter(regex=r"^(rep\d+|w)$").round())


def only_the_replicates_rounded(table):
    return table.assign(**table.filter(regex=r"^rep\d+$").round())


def calibrated(table):
    """Each replicate is post-stratified to the full sample's totals by sex."""
    weights = table.filter(regex=r"^rep\d+$")
    totals = table.groupby("sex")["w"].transform("sum").to_numpy()[:, None]
    return table.assign(**weights * totals / weights.groupby(table["sex"]).transform("sum"))


@pytest.mark.parametrize("blur", [pd.DataFrame, rounded, only_the_replicates_rounded, calibrated])
@pytest.mark.parametrize("method", METHODS)
def test_they_give_the_degrees_of_freedom_and_verdict_of_their_clusters(method, blur):
    table, design = replicated(method)
    clusters = {"weights": "w", "strata": METHODS[method][1], "clusters": "commune"}
    expected = bf.direct(table, "spending", area="area", **clusters)
    with collected_warnings() as warnings:
        result = bf.direct(blur(table), "spending", area="area", **design)
    assert_array_equal(result["df"], expected["df"])
    assert_array_equal(result["se"].isna(), expected["se"].isna())
    assert result["se"].isna().sum() == 2
    assert (result["n_eff"][result["se"].isna()] <= 8).all()
    assert "one cluster: 2 areas (0, 3)" in warnings[0]
    assert not [text for text in warnings if "look like" in text or "factors" in text]


def test_a_jackknife_whose_raise_is_lost_to_rounding_is_still_a_plain_one():
    table, design = replicated("jackknife", TABLE.assign(w=10.0))
    assert bf.direct(rounded(table), "spending", **design)["df"].item() == 47


def test_rounding_that_outweighs_a_large_stratums_raise_splits_no_cluster():
    """A weight of 2.45 is written as 2, and as 3 when it is raised by a 23rd."""
    table = TABLE.assign(w=np.where(TABLE["household"] % 8, 30, 2.45), half=TABLE["commune"] > 48)
    table, design = with_replicates(table, "jackknife", "half")
    with collected_warnings() as warnings:
        result = bf.direct(rounded(table), "spending", area="commune", **design)
    assert result["se"].isna().all() and len(warnings) == 1


def test_a_bootstrap_of_few_replicates_is_not_taken_for_another_type():
    table, design = with_replicates(
        TABLE.eval("three = (commune - 1) // 6"), "bootstrap", "three", count=5
    )
    assert bf.direct(table, "spending", **design)["df"].item() == 4


def test_smoothing_takes_the_hidden_clusters_as_it_would_named_ones():
    table, design = replicated("brr")
    options = {"area": "district", "indicators": "total", "smooth": True, "weights": "w"}
    expected = bf.direct(table, "spending", strata="pair", clusters="commune", **options)
    assert_allclose(bf.direct(table, "spending", **design | options)["se"], expected["se"])


@pytest.mark.parametrize(
    ("name", "design", "clusters"),
    [
        ("jk1", {"replicate_type": "jackknife"}, {"clusters": "district"}),
        ("brr", {"replicate_type": "brr"}, {"strata": "stratum", "clusters": "psu"}),
        ("fay", {"replicate_type": "fay", "fay": 0.3}, {"strata": "stratum", "clusters": "psu"}),
    ],
)
def test_the_clusters_behind_rs_own_replicates(extensions, name, design, clusters):
    table = extensions.data(f"rep_{name}")
    table = table.assign(**table.filter(regex=r"^rep\d+$").round())
    common = {"area": "county", "weights": "weight"}
    result = bf.direct(table, "api00", replicate_weights="rep", **common, **design)
    assert_array_equal(result["df"], bf.direct(table, "api00", **common, **clusters)["df"])


def successive_differences():
    signs = hadamard(64)[1 + np.arange(len(TABLE) + 1) % 63]
    factors = 1 + (signs[:-1] - signs[1:]) / 2**1.5
    weights = pd.DataFrame(factors * TABLE[["w"]].to_numpy()).add_prefix("rep")
    return TABLE.join(weights), {"weights": "w", "replicate_weights": "rep"}


@pytest.mark.parametrize(
    ("method", "wrong", "advice"),
    [
        ("fay", {"replicate_type": "brr"}, '"fay" with fay=0.5.*0.25 times'),
        ("fay", {"replicate_type": "fay", "fay": 0.3}, '"fay" with fay=0.5.*0.51 times'),
        ("fay", {"replicate_type": "bootstrap"}, '"fay" with fay=0.5'),
        ("brr", {"replicate_type": "fay", "fay": 0.5}, '"brr".*4 times'),
        ("brr", {"replicate_type": "jackknife"}, '"brr".*31 times'),
        ("jackknife", {"replicate_type": "bootstrap"}, 'like replicate_type="jackknife"'),
        ("paired jackknife", {"replicate_type": "jackknife"}, "stratified.*replicate_scale="),
        ("bootstrap", {"replicate_type": "sdr"}, 'like replicate_type="bootstrap"'),
        ("sdr", {"replicate_type": "brr"}, 'like replicate_type="sdr"'),
        ("sdr", {"replicate_type": "bootstrap"}, 'like replicate_type="sdr"'),
    ],
)
def test_the_wrong_type_is_refused_with_the_right_one(method, wrong, advice):
    table, _ = successive_differences() if method == "sdr" else replicated(method)
    with pytest.raises(bf.BayesFHError, match=advice):
        bf.Survey(rounded(table), weights="w", replicate_weights="rep", **wrong)


def test_factors_that_the_weights_belie_draw_a_warning():
    table, design = replicated("brr")
    with pytest.warns(bf.BayesFHWarning, match="about 4 times the right one"):
        bf.direct(table, "spending", **design, replicate_scale=4 / 32)
    table, design = replicated("stratified jackknife")
    design["replicate_scale"].reverse()
    with pytest.warns(bf.BayesFHWarning, match="in the order of the replicates"):
        bf.direct(table, "spending", **design)


def test_replicates_are_taken_by_their_numbers():
    table, design = replicated("stratified jackknife")
    expected = bf.direct(table, "spending", **design)["se"]
    assert_allclose(bf.direct(table.sort_index(axis=1), "spending", **design)["se"], expected)
    with_full_weight = table.assign(rep0=table["w"])
    assert_allclose(bf.direct(with_full_weight, "spending", **design)["se"], expected)
    with pytest.raises(bf.BayesFHError, match="'rep1' and 'rep01' have the same"):
        bf.Survey(table.assign(rep01=table["rep1"]), **design)

    table, design = replicated("bootstrap")
    with pytest.warns(bf.BayesFHWarning, match="run to number 200, but lack 37"):
        bf.direct(table.drop(columns="rep37"), "spending", **design)


def test_a_stratum_that_was_taken_whole_has_the_factor_0():
    table, design = replicated("stratified jackknife", TABLE.eval("f = 0.1 + 0.9 * (uneven == 1)"))
    design["replicate_scale"] *= 1 - table.groupby("commune")["f"].first().to_numpy()
    clusters = {"weights": "w", "strata": "uneven", "clusters": "commune", "fpc": "f"}
    totals = [bf.direct(table, "spending", indicators="total", **way) for way in (design, clusters)]
    assert_allclose(totals[0]["variance"], totals[1]["variance"])
