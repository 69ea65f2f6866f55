"""The one call: its routes, its choices, and that its explicit calls give the same figures."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import by_area, units
from numpy.testing import assert_allclose
from support.surveys import COVARIATES, rich

import bayesfh as bf
from bayesfh.engines.hamiltonian import draws as hamiltonian

SAMPLE, POPULATION = rich(areas=16)
CENSUS = POPULATION.drop(columns="y")
SURVEY = bf.Survey(SAMPLE, weights="w", strata="area")
PLACES = {"area": "area", "regions": "region", "seed": 1}
AREAS = CENSUS.groupby(["area", "region"], as_index=False)[["x", "rooms", "noise"]].mean()


pytestmark = pytest.mark.usefixtures("short_chains")


def decided(analysis, topic):
    return analysis.decisions.to_frame().set_index("topic").loc[topic, "decision"]


def repeated(analysis, **inputs):
    exec(analysis.decisions.code, inputs)
    return inputs


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())


def villages():
    table = CENSUS.groupby(["area", "region", "village"], as_index=False)["x"].mean()
    sample = SAMPLE.drop(columns="x").merge(table[["village", "x"]])
    survey = bf.Survey(sample, weights="w", clusters="village")
    return survey, bf.Census(table.assign(homes=10.4), counts="homes")


def cells():
    table = CENSUS.groupby(["area", "region", "roof"]).size().rename("n").reset_index()
    survey = bf.Survey(SAMPLE.eval("y = y < 250"), weights="w")
    return survey, bf.Census(table.eval("n = n * 100000"), counts="n")


ROUTES = {
    "simulates every unit": lambda: (SURVEY, CENSUS),
    "as a village or a grid square": villages,
    "post-stratification": cells,
    "A larger survey": lambda: (SURVEY, bf.Survey(CENSUS[::2].assign(v=2), weights="v")),
}


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_meets_the_survey_adds_up_and_is_repeated_by_its_code(route):
    survey, census = ROUTES[route]()
    analysis = bf.estimate("y", survey, census, indicators=["mean", "total"], **PLACES)
    assert route in decided(analysis, "Route")
    table = analysis.to_frame()
    assert table["geography"].unique().tolist() == analysis.geographies == ["all", "region", "area"]

    means = table.query("indicator == 'mean'").eval("total = estimate * population")
    sums = means.groupby("geography")[["population", "total"]].sum()
    assert_allclose(sums, np.tile(sums.iloc[0], (3, 1)))
    assert_allclose(table.query("indicator == 'total'")["estimate"], means["total"])
    assert_allclose(means["estimate"].iloc[0], bf.direct(survey, "y")["direct"])

    names = repeated(analysis, survey=survey, census=census)
    for geography, name in {"all": "nation", "region": "by_region", "area": "by_area"}.items():
        assert_same(analysis[geography], names[name])


@pytest.mark.parametrize("benchmark", ["nation", "regions", None])
def test_quantiles_of_regions_come_from_the_units(benchmark):
    indicators = ["median", "head_count", "mean", {"top": lambda y: y.max()}]
    options = {"indicators": indicators, "threshold": 250, "benchmark": benchmark}
    analysis = bf.estimate("y", SURVEY, CENSUS, **options, **PLACES)
    names = repeated(analysis, survey=SURVEY, census=CENSUS, indicators=indicators)
    regions = analysis["region"]
    assert regions.indicators == ["median", "head_count", "mean", "top"]
    assert_allclose(regions.draws("median"), names["by_region"].draws("median"))
    rates = analysis["area"].aggregate("region", indicator="head_count")
    assert_allclose(regions.draws("head_count"), rates.draws())

    highest = analysis["area"].draws("top").T.groupby(np.arange(16) // 4).max().T
    assert_allclose(regions.draws("top"), highest)
    means = by_area(regions).dropna(subset="direct")
    assert np.allclose(means["estimate"], means["direct"]) == (benchmark == "regions")


@pytest.mark.parametrize(
    ("change", "words", "call"),
    [
        (lambda y: y, "is positive", "transform='box-cox'"),
        (lambda y: y.mask(y < 200, 0), "logistic model says who has 0", "zeros='hurdle'"),
        (lambda y: y - 200, "0 or less", "transform='yeo-johnson'"),
        (lambda y: np.where(y < 200, "yes", "no"), "is 0 or 1", "transform='logit'"),
    ],
)
def test_the_family_suits_the_outcome(change, words, call):
    analysis = bf.estimate("y", SAMPLE.assign(y=change(SAMPLE["y"])), CENSUS, area="area", seed=1)
    assert words in decided(analysis, "Outcome") and call in analysis.decisions.code
    assert "has no weights" in decided(analysis, "Benchmark")
    assert np.isfinite(analysis.to_frame()[["estimate", "lower", "upper"]]).all(axis=None)


def test_what_is_not_comparable_is_left_out_once_and_suggests_drift():
    census = CENSUS.eval("rooms = 10 * rooms").eval("lights = area / 3")
    with pytest.warns(bf.BayesFHWarning) as caught:
        analysis = bf.estimate("y", SURVEY, census, covariates=[*COVARIATES, "y"], **PLACES)
    messages = [str(item.message) for item in caught]
    assert len(set(messages)) == len(messages) and {item.filename for item in caught} == {__file__}
    assert any("'rooms' differs" in text and "'y' is the outcome" in text for text in messages)
    assert analysis.screening.usable == ["x", "roof", "noise"]
    assert "drift=True" in analysis.decisions.code and "'rooms'" in decided(analysis, "Drift")
    fixed = bf.estimate("y", SURVEY, census, drift=False, **PLACES)
    assert "drift" not in fixed.decisions.code
    assert "lacks 'lights'" in decided(fixed, "Only in the census")


def test_a_sampler_that_diverges_is_run_again(monkeypatch):
    def diverging_unless_careful(model, run, progress):
        draws, _ = usual(model, run, progress)
        draws.stats["diverging"][:] = run.target_accept < 0.95
        return draws, False

    usual = hamiltonian.hamiltonian_draws
    monkeypatch.setattr(hamiltonian, "hamiltonian_draws", diverging_unless_careful)
    with pytest.warns(bf.BayesFHWarning) as caught:
        analysis = bf.estimate("y", SURVEY, CENSUS, **PLACES)
    assert not any("diverged" in str(item.message) for item in caught)
    assert analysis.decisions.code.count("model.fit(") == 1 and decided(analysis, "Sampler")
    assert_same(analysis["area"], repeated(analysis, survey=SURVEY, census=CENSUS)["by_area"])


def test_odd_names_files_and_no_covariates(tmp_path):
    names = {"y": "ingreso p.c.", "x": "años's"}
    for name, table in (("survey", SAMPLE), ("census", CENSUS)):
        table.rename(columns=names).eval("d = area % 4").to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    survey, census = bf.Survey(tmp_path / "survey.csv", weights="w"), tmp_path / "census.csv"
    options = {"area": ["region", "d"], "regions": "region", "seed": 1}
    analysis = bf.estimate("ingreso p.c.", survey, census, **options)
    assert analysis.screening.usable == ["años's", "rooms", "roof", "noise"]
    assert_same(analysis["region + d"], repeated(analysis, survey=survey, census=census)["by_area"])
    with pytest.warns(bf.BayesFHWarning, match="No covariate is usable"):
        bare = bf.estimate("ingreso p.c.", survey, census, covariates=[], **options)
    assert len(bare.to_frame()) == 1 + 4 + 16


def test_it_prints_shows_progress_and_its_results_go_everywhere(tmp_path, capsys):
    analysis = bf.estimate("y", SURVEY, CENSUS, progress=True, **PLACES)
    assert "Sampling" in capsys.readouterr().err
    assert "analysis['area'] has the areas" in repr(analysis)
    assert analysis.decisions.code in repr(analysis.decisions)
    assert "<pre>import bayesfh" in analysis.decisions._repr_html_()
    bf.report(analysis.fit, analysis["area"], tmp_path / "report.html")
    assert_same(pickle.loads(pickle.dumps(analysis["region"])), analysis["region"])
    with pytest.raises(bf.BayesFHError, match="Choose from 'all', 'region', 'area'"):
        analysis["province"]


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_figures(cluster):
    local = bf.estimate("y", SURVEY, CENSUS, **PLACES)
    assert_same(bf.estimate("y", SURVEY, CENSUS, client=cluster, **PLACES), local)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"census": None}, "Give a census"),
        ({"areas": AREAS}, "and not both"),
        ({"census": CENSUS.drop(columns="region")}, "no column 'region', which regions= names"),
        ({"regions": None, "benchmark": "regions"}, "needs regions="),
        ({"benchmark": "national"}, "Did you mean 'nation'"),
        ({"covariates": ["romos"]}, "Did you mean 'rooms'"),
        ({"outcome": "z"}, "no column 'z' in the survey"),
        ({"regions": "area"}, "two columns"),
        ({"survey": SAMPLE.eval("y = y > 200"), "indicators": "gini"}, "outcome is 0 or 1"),
        ({"census": None, "areas": AREAS}, "name it with population="),
        ({"census": None, "areas": CENSUS}, "Give each area one row"),
        (
            {"census": None, "areas": AREAS, "indicators": "total"},
            "'total' needs each area's population",
        ),
        ({"census": None, "areas": AREAS, "subarea": "village"}, "need a census"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(options, message):
    with pytest.raises(bf.BayesFHError, match=message):
        bf.estimate(**{"outcome": "y", "survey": SURVEY, "census": CENSUS} | PLACES | options)


def test_a_stratum_named_as_a_covariate_is_left_out_and_the_way_to_use_it_works():
    tables = [table.assign(town=table["village"] % 2) for table in (SAMPLE, CENSUS)]
    survey = bf.Survey(tables[0], weights="w", strata="town")
    with pytest.warns(bf.BayesFHWarning, match="'town' is the stratum.*decisions.code"):
        analysis = bf.estimate(
            "y", survey, tables[1], area="area", covariates=["x", "town"], seed=1
        )
    names = {"survey": survey, "census": tables[1]}
    exec(analysis.decisions.code.replace("['x']", "['x', 'town']"), names)
    assert "town" in repr(names["fit"].summary())
    assert "town" not in repr(analysis.fit.summary())


def test_without_populations_the_weights_stand_in():
    areas = AREAS.loc[AREAS["region"] > 0, ["area", "region"]]
    analysis = bf.estimate("y", SURVEY, areas=areas, area="area", covariates=[], seed=1)
    assert_allclose(analysis.to_frame()["population"], [12 * 80] + [80] * 12)
    assert_allclose(analysis["all"].to_frame()["estimate"], bf.direct(SURVEY, "y")["direct"])
    assert_same(analysis["all"], repeated(analysis, survey=SURVEY, areas=areas)["nation_mean"])


def test_a_table_of_areas_gets_a_model_for_each_indicator():
    areas = AREAS.assign(people=80, twice=2 * AREAS["x"], name="d" + AREAS["area"].astype(str))
    options = {"indicators": ["mean", "head_count", "median"], "threshold": 250}
    analysis = bf.estimate("y", SURVEY, areas=areas, population="people", **options, **PLACES)
    assert analysis["area"].indicators == list(analysis.fits) == options["indicators"]
    assert analysis["region"].indicators == ["mean", "head_count"]
    assert "4 of 5 candidates" in decided(analysis, "Covariates")
    assert decided(analysis, "Left out") == "'name' is another name for the area."

    direct = bf.direct(SURVEY, "y", indicators=["mean", "head_count"], threshold=250)
    assert_allclose(analysis["all"].to_frame()["estimate"], direct["direct"])
    names = repeated(analysis, survey=SURVEY, areas=areas)
    for indicator in options["indicators"]:
        assert_allclose(analysis["area"].draws(indicator), names[f"by_area_{indicator}"].draws())


def test_files_whose_headings_are_in_capitals_give_the_same_estimates(tmp_path):
    sample, census = units()
    tables = {"survey": sample.assign(w=5.0), "census": census.assign(region=census["area"] % 2)}
    for name, table in tables.items():
        table.rename(columns=str.upper).to_csv(tmp_path / f"{name}.csv", index=False)
    options = {"area": "area", "regions": "region", "seed": 1}
    survey = bf.Survey(tmp_path / "survey.csv", weights="w")
    found = bf.estimate("y", survey, tmp_path / "census.csv", **options).to_frame()
    survey = bf.Survey(tables["survey"], weights="w")
    expected = bf.estimate("y", survey, tables["census"], **options).to_frame()
    allowed = 4 * np.hypot(found["mcse"], expected["mcse"]) + 1e-9
    assert (abs(found["estimate"] - expected["estimate"]) <= allowed).all()
