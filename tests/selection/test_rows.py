"""Rows that were dropped for a covariate come back when selection drops that covariate."""

import numpy as np
import pytest
from helpers import areas, units

import bayesfh as bf


def with_gaps(table):
    noise = np.random.default_rng(1).standard_normal(len(table))
    return table.assign(z=np.where(np.arange(len(table)) < 6, np.nan, noise))


MODELS = {
    "areas": lambda formula: bf.FayHerriot(
        formula, with_gaps(areas()), area="area", se="se", transform="log", missing="drop"
    ),
    "units": lambda formula: bf.NestedError(
        formula, with_gaps(units()[0]), area="area", transform="log", missing="drop"
    ),
}


@pytest.mark.parametrize("level", MODELS)
def test_the_chosen_model_is_the_one_that_its_formula_gives(level):
    chosen = bf.select(MODELS[level]("y ~ x + z"), "bic")
    assert chosen.formula == "y ~ x" and "has 6 rows more" in str(chosen)
    assert chosen.model.fit_eb().params.equals(MODELS[level]("y ~ x").fit_eb().params)


@pytest.mark.parametrize("level", MODELS)
def test_a_model_that_still_drops_them_still_says_so(level):
    model = MODELS[level]("y ~ x + z")
    for derived in (bf.select(model, keep=["z"]).model, model.with_transform("box-cox")):
        assert any("Dropped 6" in note for note in derived.fit_eb().notes)
