"""A formula means what it would in R, or is refused."""

import numpy as np
import pandas as pd
import pytest
from helpers import units
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import bayesfh as bf

SAMPLE, CENSUS = units()
WIDER = CENSUS.assign(x=1.3 * CENSUS["x"] + 0.2)


def means(formula, derive=lambda table: table):
    fit = bf.NestedError(formula, derive(SAMPLE), area="area").fit_eb()
    return fit.predict(derive(WIDER), estimator="eblup").to_frame()["estimate"]


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("I((x > 0) + (id > 9))", "adds or subtracts comparisons"),
        ("I((x > 0) * (id > 9) + I(x < 0))", "adds or subtracts comparisons"),
        ("log(id, 10)", "an argument"),
        ("exp(x, id)", "an argument"),
        ("sqrt(id, out=x)", "an argument"),
        ("minimum(x, id, region)", "an argument"),
        ("scale(x, 5)", "an argument"),
        ("center(x, 5)", "an argument"),
        ("poly(x, 2, 1)", "an argument"),
        ("C(kind, x)", "an argument"),
        ("bs(x, df=30):bs(id, df=30)", "limit"),
    ],
)
def test_terms_that_r_would_read_otherwise(term, message):
    with pytest.raises(bf.BayesFHError, match=message):
        bf.NestedError(f"y ~ {term}", SAMPLE, area="area")


def test_a_stateful_call_twice_keeps_the_samples_state():
    def hinge(table):
        return table.assign(w=np.maximum(table["x"] - SAMPLE["x"].mean(), 0))

    formula = "y ~ x + I(center(x) * (center(x) > 0))"
    assert_allclose(means(formula), means("y ~ x + w", hinge))
    names = bf.NestedError(formula, SAMPLE, area="area").fit_eb().params.index
    assert names[2] == "I(center(x) * (center(x) > 0))"


def test_b_splines_go_on_as_polynomials_beyond_the_sample():
    low, middle, high = SAMPLE["x"].quantile([0, 0.5, 1])

    def basis(table):
        values = BSpline.design_matrix(table["x"], [low] * 4 + [middle] + [high] * 4, 3, True)
        return table.assign(**{f"b{j}": values.toarray()[:, j] for j in range(1, 5)})

    with pytest.warns(bf.BayesFHWarning, match="outside the sample's range.*extrapolated"):
        found = means("y ~ bs(x, df=4)")
    assert_allclose(found, means("y ~ b1 + b2 + b3 + b4", basis))


def test_natural_splines_leave_room_for_the_intercept():
    assert_allclose(means("y ~ cr(x, df=3)"), means("y ~ 0 + cr(x, df=4)"))
    model = bf.NestedError("y ~ cr(x, df=3) + id", SAMPLE, area="area")
    assert bf.select(model, "bic").formula == "y ~ cr(x, df=3)"


def test_rs_truth_values():
    pd.testing.assert_series_equal(means("y ~ poly(x, 2, raw=TRUE)"), means("y ~ x + I(x^2)"))
