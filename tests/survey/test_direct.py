import numpy as np
import pandas as pd
import pytest
from helpers import EMDI_INDICATORS, EMDI_NAMES, assert_within_error, by_area
from numpy.testing import assert_allclose

import bayesfh as bf

COUNTIES = ["Los Angeles", "Fresno", "San Diego", "Kern", "Alameda"]
STRATIFIED = {"weights": "weight", "strata": "type", "fpc": "stratum_size"}


def schools(data=None, **options):
    data = bf.datasets.load("schools_sample") if data is None else data
    return bf.direct(data, "enrolment", area="county", **options).set_index("county")


def test_points_match_emdi(reference):
    about, expected = (
        reference.cases["emdi_direct_weighted"],
        reference.expected("emdi_direct_weighted"),
    )
    table = bf.direct(
        reference.data("eusilcA_smp"),
        "eqIncome",
        area="district",
        weights="weight",
        indicators=EMDI_INDICATORS,
        replicates=2,
    )
    assert table.attrs["threshold"] == pytest.approx(about["parameters"]["threshold"])
    found = table.pivot(index="district", columns="indicator", values="direct")
    for theirs, ours in EMDI_NAMES.items():
        kept = [
            area
            for area in expected.index
            if theirs not in about["cells_decided_by_rounding"].get(area, [])
        ]
        assert_allclose(found[ours][kept], expected[theirs][kept], rtol=1e-10, err_msg=theirs)


# From svyby(..., svymean) of R's survey 4.1-1, on apistrat.
@pytest.mark.parametrize(
    ("design", "se"),
    [
        (STRATIFIED, [64.0785462457, 84.3342948287, 136.8008890937, 100.8569175196, 72.9215028107]),
        (
            {"weights": "weight"},
            [69.1523742366, 86.5524742300, 141.5518618423, 104.0021219940, 74.1648697206],
        ),
        (
            {"weights": "weight", "strata": "type", "clusters": "district"},
            [99.8119490633, 77.3051951451, 139.1074509599, 103.7184441024, 99.9216741140],
        ),
        (
            STRATIFIED | {"indicators": "head_count", "threshold": 400},
            [0.081791010332, 0.158427176012, 0.128600662713, 0.178064533402, 0.199308160473],
        ),
        (
            STRATIFIED | {"indicators": "poverty_gap", "threshold": 400},
            [
                0.02348237210896,
                0.06022024691857,
                0.00610853147885,
                0.03398099621923,
                0.07605529627757,
            ],
        ),
    ],
)
def test_standard_errors_match_the_survey_package(design, se):
    assert_allclose(schools(**design)["se"][COUNTIES], se, rtol=1e-9)


def test_effective_sample_size_matches_the_survey_packages_design_effect():
    found = schools(**STRATIFIED).loc["Los Angeles"]
    assert found["direct"] == pytest.approx(660.307308311)
    assert found["n_eff"] == pytest.approx(found["n"] / 0.584025958698)


def test_a_stratum_with_one_observation_follows_lonely_psu_adjust():
    sample = bf.datasets.load("schools_sample")
    sample.loc[0, "type"] = "lone"
    with pytest.warns(bf.BayesFHWarning, match="one observation: 'lone'"):
        assert schools(sample, weights="weight", strata="type")["se"][
            "Los Angeles"
        ] == pytest.approx(65.7687309064)


@pytest.mark.parametrize(
    "design", [STRATIFIED, {"weights": "weight", "strata": "type", "clusters": "district"}]
)
def test_the_bootstrap_agrees_with_linearisation(design):
    sample = bf.datasets.load("schools_sample").assign(county="all")
    ratio = (
        schools(sample, **design, variance="bootstrap", replicates=3000)["se"]
        / schools(sample, **design)["se"]
    )
    assert_within_error(
        ratio - 1, np.sqrt(1 / 6000), floor=0.02
    )  # they differ at order 1/n for a ratio


def test_the_bootstrap_gives_the_true_variance_of_a_gini():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": np.arange(150).repeat(150), "y": rng.uniform(1, 9, 22_500)})
    found = bf.direct(table, "y", area="area", strata="area", indicators="gini", replicates=40)
    assert_within_error(np.log(found["variance"].mean() / found["direct"].var()), np.sqrt(2 / 150))


@pytest.mark.parametrize("smooth", [False, True])
def test_the_table_goes_straight_into_the_model(smooth):
    covariates = bf.datasets.load("schools").groupby("county", as_index=False)[["meals"]].mean()
    with pytest.warns(
        bf.BayesFHWarning, match="No variance can be estimated from one unit.*'Amador'"
    ):
        table = schools(**STRATIFIED, covariates=covariates, smooth=smooth).reset_index()
    assert table["variance"][table["n"] == 1].isna().all() != smooth
    found = by_area(
        bf.FayHerriot(
            "direct ~ meals", table, area="county", variance="variance", n="n", transform="log"
        )
        .fit_eb()
        .predict()
    )
    assert len(found) == 57 and found["in_sample"].sum() == 40 and (found["se"] > 0).all()


def test_smoothing_recovers_a_variance_function():
    rng = np.random.default_rng(0)
    y, n = rng.lognormal(5, 1, 4000), rng.integers(10, 100, 4000)
    true = 0.3 * y**1.5 / n
    noisy = np.where(np.arange(4000) < 10, 0, true * rng.chisquare(20, 4000) / 20)
    assert_within_error(
        np.log(bf.smooth_variances(y, noisy, n) / true),
        0.33 * np.sqrt((1 + (np.log(y) - 5) ** 2) / 4000),
    )
    assert bf.smooth_variances([0, 0.5], [0, 0.05], [9, 10], proportion=True)[0] == pytest.approx(
        2 * 0.05 * 0.95 / 9
    )
