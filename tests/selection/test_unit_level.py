"""The quick stepwise search against whole fits, and the lasso against its own conditions."""

import numpy as np
import pytest
from helpers import milk_model
from numpy.testing import assert_allclose
from support.surveys import COVARIATES, rich, shrunk

import bayesfh as bf
from bayesfh.selection.lasso import cross_validated_lasso, lasso, variance_inflation

FORMULA = "y ~ x * roof + log(rooms) + noise + I(noise**2) + region"


@pytest.mark.parametrize("direction", ["backward", "forward"])
@pytest.mark.parametrize(
    "options", [{"transform": "box-cox"}, {"transform": "log-shift", "subarea": "village"}, {}]
)
def test_the_quick_search_takes_the_steps_that_whole_fits_do(options, direction, monkeypatch):
    model = bf.NestedError(FORMULA, rich(n=10)[0], area="area", **options)
    quick = bf.select(model, direction=direction).to_frame()
    monkeypatch.setattr("bayesfh.selection.stepwise._Scorer.subset_fits", lambda *_: None)
    whole = bf.select(model, direction=direction).to_frame()
    assert quick["move"].tolist() == whole["move"].tolist() and len(quick) > 2
    assert list(quick) == list(whole)
    assert_allclose(quick["aic"], whole["aic"], atol=1e-4)
    # Within 1e-4 of a maximum, parameters are within about 1% of a standard error.
    assert_allclose(quick.iloc[:, 3:], whole.iloc[:, 3:], rtol=0.01, atol=1e-6)


def test_the_lasso_meets_the_conditions_for_a_minimum():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((3, 50, 80)) + rng.standard_normal((3, 50, 1))
    y = x[..., :3].sum(axis=2) + rng.standard_normal((3, 50))
    gram, cross = x.mT @ x / 50, np.einsum("fij,fi->fj", x, y) / 50
    beta = lasso(gram, cross, 0.2, np.zeros(cross.shape))
    pull = cross - np.einsum("fij,fj->fi", gram, beta)
    assert 0 < np.mean(beta != 0) < 0.5
    assert_allclose(pull[beta != 0], 0.2 * np.sign(beta[beta != 0]), atol=1e-4)
    assert np.abs(pull).max() < 0.2 + 1e-4


def test_a_weight_of_two_is_a_row_twice():
    rng = np.random.default_rng(0)
    x, weights = rng.standard_normal((60, 8)), rng.integers(1, 4, 60)
    y, folds, rows = x[:, 0] + rng.standard_normal(60), np.arange(60) % 5, np.arange(60)
    weighted = cross_validated_lasso(x[:, :7], y, weights, folds, x[:, 7:])
    rows = rows.repeat(weights)
    repeated = cross_validated_lasso(x[rows, :7], y[rows], rows * 0 + 1, folds[rows], x[rows, 7:])
    assert weighted[0] > 0.5
    assert_allclose(weighted, repeated, atol=1e-5)


def test_variance_inflation_is_fox_and_monettes():
    x = np.random.default_rng(0).standard_normal((40, 4)) @ np.triu(np.ones((4, 4)))
    x -= x.mean(axis=0)
    r = np.corrcoef(x.T)
    assert_allclose(variance_inflation(np.hsplit(x, 4)), np.diag(np.linalg.inv(r)))
    generalised = np.linalg.det(r[:3, :3]) / np.linalg.det(r)
    assert_allclose(variance_inflation([x[:, :3], x[:, 3:]]), [generalised ** (1 / 3), generalised])
    assert np.isinf(variance_inflation([x[:, :3], x[:, :1]])).all()


def test_the_lasso_turns_collinear_candidates_into_a_classical_model():
    sample, _ = rich(n=30)
    sample["near_x"] = sample["x"] + 0.1 * np.random.default_rng(0).standard_normal(len(sample))
    sample["copy"], sample["y"] = sample["x"], sample["y"] * np.exp(sample["near_x"])
    model = shrunk(sample, covariates=[*COVARIATES, "near_x", "copy"], weights="w")
    chosen = bf.select(model, "lasso", max_vif=3)
    path = chosen.to_frame()
    assert path["largest_vif"].iloc[0] > 50 and path["largest_vif"].iloc[-1] <= 3
    assert len({"x", "near_x", "copy"} & set(chosen.terms)) == 1 and "C(roof)" in chosen.terms
    assert "Lasso selection" in repr(chosen)
    assert chosen.model.fit_eb().r2_marginal > 0.8

    other_units = sample.eval("y = y / 1000").iloc[::-1]
    model = shrunk(other_units, covariates=[*COVARIATES, "near_x", "copy"], weights="w")
    assert bf.select(model, "lasso", max_vif=3).terms == chosen.terms


def test_the_lasso_keeps_what_it_is_told_to_and_serves_areas_and_binary_outcomes(milk):
    sample = rich(n=30)[0]
    model = bf.NestedError(FORMULA, sample, area="area", transform="log")
    assert {"x", "roof", "noise"} <= set(bf.select(model, "lasso", keep="noise").terms)
    model = bf.NestedError(FORMULA, sample.eval("y = y > 300"), area="area", transform="logit")
    assert "x" in bf.select(model, "lasso").terms
    assert bf.select(milk_model(transform="log"), "lasso").terms == ["C(region)"]
    with pytest.raises(bf.BayesFHError, match="max_vif is at least 1"):
        bf.select(model, "lasso", max_vif=0.5)
