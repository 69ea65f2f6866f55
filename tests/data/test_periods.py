"""Periods whose numbers are codes, and so are not spaced as time is."""

import numpy as np
import pandas as pd
import pytest

import bayesfh as bf


def notes_for(periods):
    table = pd.DataFrame(
        [(area, time) for area in range(8) for time in periods], columns=["a", "t"]
    )
    table = table.assign(y=np.random.default_rng(0).normal(size=len(table)), se=0.5)
    return " ".join(bf.FayHerriot("y ~ 1", table, area="a", se="se", time="t").summary().notes)


@pytest.mark.parametrize(
    "codes",
    [
        [20202, 20211, 20212, 20221, 20222, 20231],
        [20202, 20211, 20212],
        [2020.2, 2021.1, 2021.2, 2022.1],
        [202006, 202012, 202106, 202112],
        [20203, 20204, 20211, 20212, 20213],
    ],
)
def test_a_year_with_the_number_of_its_part_is_warned_of(codes):
    assert "If these are codes" in notes_for(codes)


@pytest.mark.parametrize("years", [[2001, 2002, 2005, 2009], [2020, 2020.5, 2021.5], [1, 2, 4]])
def test_uneven_years_are_not(years):
    assert "codes" not in notes_for(years)
