"""Two-stage samples, and studies of regions and the nation."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, units
from numpy.testing import assert_allclose
from scipy import stats

import bayesfh as bf
from bayesfh.studies import EB, Direct, Posterior, Sampling, Study
from bayesfh.studies.two_stage import inclusion_probabilities

DESIGN = {"area": "area", "strata": "region", "clusters": "village", "per_cluster": 4}


@pytest.fixture(scope="module")
def population():
    """Villages of very unequal size. The rich respond less."""
    _, census = units(count=12, size=120)
    village = np.sqrt(census["id"] % 120).astype(int) + 100 * census["area"]
    return census.assign(village=village, chance=np.where(census["y"] > 8, 0.5, 0.9))


def samples(scenario, count):
    rng = np.random.default_rng(0)
    return [scenario(rng).data.to_frame() for _ in range(count)]


def test_large_clusters_are_certain_and_the_rest_share_what_is_left():
    found = inclusion_probabilities(np.array([100.0, 12, 1, 2, 3, 4]), 3)
    assert_allclose(found, [1, 1, 0.1, 0.2, 0.3, 0.4])
    assert_allclose(inclusion_probabilities(np.array([1.0, 5]), 2), 1)


def test_clusters_are_drawn_by_size_and_each_stratum_has_its_number(population):
    drawn = samples(Sampling(population, "y", n={0: 5, 1: 8, 2: 8}, by_size=True, **DESIGN), 300)
    for sample in drawn:
        assert sample.groupby("region")["village"].nunique().tolist() == [5, 8, 8]
        assert sample.groupby("village").size().max() == 4
    sizes = population[population["region"] == 1].groupby("village").size()
    expected = 8 * sizes / sizes.sum()
    shares = pd.concat(sample.drop_duplicates("village") for sample in drawn)["village"]
    shares = shares.value_counts().reindex(sizes.index, fill_value=0) / 300
    assert_within_error(shares - expected, np.sqrt(expected * (1 - expected) / 300))


@pytest.mark.parametrize("by_size", [False, True, "y"])
def test_the_weights_are_unbiased_only_if_the_chances_to_respond_are_known(population, by_size):
    design = {"n": 12, "by_size": by_size, "response": "chance", **DESIGN}
    gaps = {}
    for is_known in (True, False):
        drawn = samples(Sampling(population, "y", response_known=is_known, **design), 150)
        assert "chance" not in drawn[0]
        totals = np.array([sample["weight"] @ sample["y"] for sample in drawn])
        gaps[is_known] = totals.mean() - population["y"].sum(), stats.sem(totals)
    assert_within_error(*gaps[True])
    assert gaps[False][0] < -5 * gaps[False][1]


def test_a_study_reports_areas_regions_and_the_nation(population, tmp_path):
    options = {"indicators": ["mean", "gini"], "regions": "region", "by_size": True}
    scenario = Sampling(population, "y", n=20, **options, **DESIGN)
    model = {"formula": "y ~ x + kind", "area": "area", "transform": "log"}

    def by_areas(case):
        table = bf.direct(case.data, "y", area="area")
        return bf.FayHerriot("direct ~ 1", table, area="area", se="se", n="n").fit_eb().predict()

    estimators = {
        "direct": Direct("y", area="area"),
        "posterior": Posterior(**model, fit={"draws": 200}),
        "area level": by_areas,
    }
    study = Study("designs", {"two stages": scenario}, estimators)
    results = study.run(4, workers=1, out=tmp_path)
    assert results.failures().empty

    rows = results.replicates().query("replicate == 0").set_index(["geography", "estimator"])
    rows = rows.sort_index()
    nation = rows.loc["all", "posterior"].set_index("indicator")
    assert_allclose(nation.loc["mean", "truth"], population["y"].mean())
    assert nation[["estimate", "lower"]].notna().all(axis=None)
    regions = rows.loc["region", "area level"].query("indicator == 'mean'")
    assert_allclose(regions["truth"], population.groupby("region")["y"].mean())
    areas = rows.loc["area", "area level"].query("indicator == 'mean'")
    assert_allclose(regions["estimate"], areas.groupby(areas["area"] % 3)["estimate"].mean())

    overall = results.overall().query("estimator == 'posterior' and indicator == 'mean'")
    assert overall["geography"].tolist() == ["area", "region", "all"]
    assert overall["rmse"].is_monotonic_decreasing
    assert len(results.paired("direct")) == 2 * 3 * 2
    assert len(results.plot_data("coverage", geography="all")) == 3
    assert study.run(4, workers=1, out=tmp_path).replicates().equals(results.replicates())


def test_an_eb_arm_says_why_it_has_no_coverage(population):
    scenario = {"simple": Sampling(population, "y", area="area", n=100, regions=True)}
    model = {"formula": "y ~ x", "area": "area", "transform": "log"}
    with pytest.warns(bf.BayesFHWarning, match="'EBP' has no coverage.*parametric"):
        results = Study("eb", scenario, {"EBP": EB(**model)}).run(2, workers=1)
    assert "no coverage for 'EBP'" in str(results)
    bootstrap = {"mse": "parametric", "replicates": 10, "draws": 20}
    results = Study("eb", scenario, {"EBP": EB(**model, predict=bootstrap)}).run(2, workers=1)
    assert results.overall()["coverage"].notna().tolist() == [True, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 45}, "number of clusters in"),
        ({"clusters": None}, "need clusters="),
        ({"response": 80}, "chance above 0 and up to 1"),
        ({"by_size": "x"}, "positive"),
        ({"regions": "kind"}, "must lie in one region"),
    ],
)
def test_an_impossible_design_is_refused(population, options, message):
    with pytest.raises(bf.BayesFHError, match=message):
        Sampling(population, "y", **{"n": 5, **DESIGN, **options})
