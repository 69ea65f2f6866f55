"""`bf.validate` with several models, on held-out clusters."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, unit_model, units, with_known_errors
from support.counts import clusters

import bayesfh as bf
from bayesfh.studies import Sampling


@pytest.fixture(scope="module")
def population():
    """Low villages are drawn far more often."""
    _, census = units(count=20, size=120)
    census["village"] = census.groupby("area")["y"].rank().astype(int) // 7 + 100 * census["area"]
    return census.assign(chance=1 / census["y"])


def survey_of(population, seed=0):
    design = {"clusters": "village", "n": 120, "by_size": "chance", "per_cluster": 4}
    return Sampling(population, "y", area="area", **design)(np.random.default_rng(seed)).data


def area_level(survey, **wanted):
    areas = pd.DataFrame({"area": range(20)})
    table = bf.direct(survey, "y", area="area", covariates=areas, **wanted)
    options = {"variance": "variance", "n": "n", "df": "df"}
    transform = "logit" if wanted else "log"
    return bf.FayHerriot("direct ~ 1", table, area="area", transform=transform, **options)


def test_the_difference_estimates_that_of_the_squared_errors_under_an_informative_design(
    population, monkeypatch
):
    """Two fixed sets of estimates: the truth, and the truth less 1."""
    truth = population.groupby("area")["y"].mean()
    fixed = {"true": truth, "low": truth - 1}
    results = {name: with_known_errors(values, np.ones(20)) for name, values in fixed.items()}
    candidates = {name: lambda survey, name=name: results[name] for name in fixed}
    monkeypatch.setattr(
        "bayesfh.validation.against_direct.subject_of",
        lambda _: ("y", "area", unit_model(population)._spec.data.options.outcome_form),
    )
    gaps, errors = [], []
    for seed in range(5):
        survey = survey_of(population, seed)
        scores = bf.validate(candidates, survey=survey, seed=seed).loc["mean", "score"]
        gaps.append(scores["low"] - scores["true"])
        direct = bf.direct(survey, "y", area="area").set_index("area")["direct"]
        errors.append((direct - truth).mean())
    # Exactly the true difference, 1, plus twice the direct estimates' own mean error.
    np.testing.assert_allclose(gaps, 1 + 2 * np.array(errors), atol=1e-9)


def test_it_ranks_models_of_both_levels_and_functions():
    sample, census = units(count=30, size=60, n=12)
    census["x"] += np.linspace(-1, 1, 30)[census["area"]]
    census["y"] *= np.exp(0.8 * np.linspace(-1, 1, 30)[census["area"]])
    survey = bf.Survey(
        census.loc[sample.index].assign(w=5.0, psu=sample["id"] // 2), weights="w", clusters="psu"
    )
    table = bf.direct(survey, "y", area="area", indicators="head_count", threshold=6)
    of_areas = {"area": "area", "variance": "variance", "n": "n", "df": "df", "sampling": "beta"}
    seen = []

    def biased(part):
        seen.append(part.to_frame())
        post = unit_model(part, transform="log").fit(engine="grid", draws=50, seed=1)
        return post.predict(census.assign(x=census["x"] + 1))

    candidates = {
        "biased": biased,
        "areas": bf.FayHerriot("direct ~ 1", table, **of_areas),
        "units": unit_model(survey, transform="log", census=census),
    }
    ranking = bf.validate(candidates, ["mean", "head_count"])
    assert ranking.loc["mean"].index.tolist() == ["units", "biased"]
    assert ranking.loc["head_count"].index.tolist() == ["units", "areas"]
    worst = ranking.loc["mean", "biased"]
    assert worst["bias"] > 0 and worst["difference"] > 2 * worst["difference_se"]
    assert (ranking["areas"] == 30).all()

    # Every cluster is held out whole, and once. The others stand for the whole population.
    times_kept = pd.concat(seen).groupby("id").size()
    assert len(times_kept) == len(sample) and (times_kept == 2).all()
    assert all((part.groupby("psu").size() == 2).all() for part in seen)
    assert all(part["w"].sum() == pytest.approx(5 * len(sample)) for part in seen)


def test_area_level_models_alone_need_the_survey(population):
    survey = survey_of(population)
    model = area_level(survey)
    candidates = {"log": model, "identity": model.with_transform("identity")}
    with pytest.raises(bf.BayesFHError, match="Pass the survey"):
        bf.validate(candidates)
    ranking = bf.validate(candidates, survey=survey, hold_out="areas")
    assert ranking.loc["mean", "difference"].iloc[0] == 0 and len(ranking) == 2


def test_totals_and_brackets_are_tested_for_what_they_tell():
    sample, _ = clusters(areas=20)
    model = bf.NestedError("cases ~ x", sample, area="area", trials="n")
    row = bf.validate(model, folds=2).loc["mean"]
    assert_within_error(row["coverage"] - 0.95, row["coverage_se"])

    sample, _ = units(n=12)
    classes = sample.assign(y=np.searchsorted([5, 7, 10], sample["y"]) + 1)
    model = unit_model(classes, transform="log", brackets=[5, 7, 10])
    with pytest.raises(bf.BayesFHError, match="not recorded finely enough to test 'mean'"):
        bf.validate(model)
    row = bf.validate(model, "head_count", threshold=7, folds=2).loc["head_count"]
    assert_within_error(row["bias"], row["rmse"] / np.sqrt(row["cases"]))


def test_what_cannot_be_ranked_is_refused(population, milk):
    survey = survey_of(population)
    of_units = unit_model(survey, transform="log", census=population)
    of_rates = area_level(survey, indicators="head_count", threshold=6)
    refusals = {
        "two or more": ({"a": of_units}, {}),
        "biased 'gini'": ({"a": of_units, "b": of_units}, {"indicators": "gini"}),
        "'b' estimates none of 'mean'": ({"a": of_units, "b": of_rates}, {}),
        "poverty line is 6, and not 5": (
            {"b": of_rates, "a": of_units},
            {"indicators": "head_count", "threshold": 5},
        ),
        "bf.direct's table": (
            {"a": of_units, "b": bf.FayHerriot("y ~ 1", milk, area="id", se="sd")},
            {},
        ),
        "differ in their outcome": (
            {"a": of_units, "b": bf.NestedError("x ~ 1", survey, area="area")},
            {},
        ),
    }
    for message, (candidates, options) in refusals.items():
        with pytest.raises(bf.BayesFHError, match=message):
            bf.validate(candidates, **options)
