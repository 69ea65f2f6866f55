"""Covariates in two sources: what must pass, and what must not."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error
from numpy.testing import assert_allclose
from support.surveys import COVARIATES, designed, rich, two_stage

import bayesfh as bf


def reasons(screening):
    table = screening.to_frame()
    return dict(table.loc[~table["usable"], ["covariate", "reason"]].to_numpy())


def test_by_default_the_candidates_are_the_shared_columns_without_another_role():
    sample, census = rich()
    survey = bf.Survey(sample.assign(own=1), weights="w", clusters="village")
    screening = bf.screen(survey, census.assign(w=2), area="area", outcome="y", regions="region")
    assert screening.to_frame()["covariate"].tolist() == screening.usable == COVARIATES


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("x", lambda v: v + 0.6, "its mean is"),
        ("noise", lambda v: 2 * v, "its spread is"),
        ("rooms", lambda v: 100 * v, "differs"),
        ("rooms", lambda v: v.mask(v.index % 3 == 0), "its share missing is 0 in the survey"),
        ("rooms", lambda v: v * np.nan, "its share missing is 0 in the survey and 1"),
        ("rooms", lambda v: v.astype(str).replace("1", "one"), "must hold numbers"),
        ("roof", lambda v: v.replace("tin", "Tin"), "differ only in case"),
        ("roof", lambda v: v.replace("thatch", "tin"), "its share of thatch"),
    ],
)
def test_what_differs_is_left_out_and_nothing_else(name, change, reason):
    sample, census = rich()
    census[name] = change(census[name])
    found = reasons(bf.screen(sample, census, area="area", covariates=COVARIATES))
    assert list(found) == [name] and reason in found[name]


def test_a_stray_value_or_a_rare_label_is_listed_but_costs_no_covariate():
    sample, census = rich()
    census.loc[900, ["rooms", "roof"]] = 10**6, "ice"
    screening = bf.screen(sample, census, area="area", covariates=COVARIATES)
    assert screening.usable == COVARIATES
    assert screening.to_frame().set_index("covariate").loc["roof", "only_in_census"] == "'ice'"


def test_identifiers_design_columns_and_copies_of_the_outcome_are_never_usable():
    sample, census = rich()
    y, rng = census["y"], np.random.default_rng(0)
    census["people"], census["w"] = rng.integers(1, 9, len(y)), rng.uniform(1, 9, len(y))
    census["homes"] = rng.integers(1000, 9000, 24)[census["area"]]
    never = {
        "row": (rng.permutation(len(y)), "identifier"),
        "hh_id": (census.index // 3, "identifier"),
        "counter": (census["area"] + 100, "identifier"),
        "hamlet": (1000 * census["area"] + census["village"] % 8, "identifier"),
        "address": ("house " + census.index.astype(str), "identifier"),
        "district_name": ("d" + census["area"].astype(str), "another name for the area"),
        "log_y": (np.log(y), "copy of the outcome"),
        "rounded": (y.round(-1), "copy of the outcome"),
        "poor": (np.where(y < 200, "yes", "no"), "copy of the outcome"),
        "decile": (pd.qcut(y, 10, labels=False), "copy of the outcome"),
        "whole": (y * census["people"], "copy of the outcome, times the size"),
        "chance": (1 / census["w"], "copy of the weight"),
        "country": ("here", "only one value"),
    }
    census = census.assign(**{name: values for name, (values, _) in never.items()})
    survey = bf.Survey(census.loc[sample.index], weights="w", strata="region", size="people")
    asked = [*never, "region", "y", "people", "x", "homes"]
    screening = bf.screen(survey, census, area="area", outcome="y", covariates=asked)
    expected = {name: reason for name, (_, reason) in never.items()}
    found = reasons(screening)
    for name, reason in (expected | {"region": "is the stratum", "y": "is the outcome"}).items():
        assert reason in found[name], name
    assert screening.usable == ["people", "x", "homes"]


def test_the_source_of_a_binary_outcome_is_a_copy_of_it():
    sample, census = rich()
    sample["poor"] = sample["y"] < 200
    screening = bf.screen(sample, census, area="area", outcome="poor", covariates=["x", "y"])
    assert reasons(screening) == {"y": "is a copy of the outcome"}


def test_a_gaps_error_is_that_of_the_direct_estimate():
    sample, census = two_stage(0)
    details = bf.screen(designed(sample), census, area="area", covariates=["y"]).details()
    sample["gap"] = sample["y"] - sample["area"].map(census.groupby("area")["y"].mean())
    direct, row = bf.direct(designed(sample), "gap").iloc[0], details.iloc[0]
    assert_allclose(row["survey"] - row["census"], direct["direct"], atol=0.02 * direct["se"])
    assert_allclose(row["gap"] / row["se"], direct["direct"] / direct["se"], atol=0.02)


@pytest.mark.parametrize("is_survey", [False, True])
def test_the_tests_hold_their_level_under_an_informative_design(is_survey):
    scores = []
    for seed in range(60):
        sample, census = two_stage(seed)
        if is_survey:
            census = bf.Survey(census.sample(200, random_state=seed).assign(w=27), weights="w")
        details = bf.screen(designed(sample), census, area="area", covariates=["x"]).details()
        scores += list(details["gap"] / details["se"])
    assert_within_error(np.mean(np.square(scores)) - 1, np.sqrt(2 / len(scores)))


def test_counts_and_parquet_give_what_the_units_do(tmp_path):
    sample, census = rich()
    names = ["rooms", "roof"]
    census.groupby(["area", *names]).size().rename("n").reset_index().to_parquet(tmp_path / "c.pq")
    cells = bf.screen(sample, bf.Census(tmp_path / "c.pq", counts="n"), area="area")
    units = bf.screen(sample, census, area="area", covariates=names)
    pd.testing.assert_frame_equal(cells.details(), units.details())


def test_it_prints_and_plots_and_names_what_is_missing():
    sample, census = rich()
    screening = bf.screen(sample, census.eval("x = 9 * x + 9"), area="area", covariates=COVARIATES)
    assert "3 of 4" in repr(screening) and "'x' differs" in screening._repr_html_().replace(
        "&#x27;", "'"
    )
    assert screening.plot().get_yticklabels()[0].get_text().startswith("x: ")
    with pytest.raises(bf.BayesFHError, match="no column 'x' in the census"):
        bf.screen(sample, census.drop(columns="x"), area="area", covariates=COVARIATES)
    with pytest.raises(bf.BayesFHError, match="no label of 'area' in common"):
        bf.screen(sample, census.eval("area = area + 100"), area="area")
