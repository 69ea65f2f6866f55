"""The shrunk covariates' columns, and the pilot fit on them."""

import numpy as np
import pandas as pd
import pytest
from helpers import by_area
from numpy.testing import assert_allclose
from scipy import special, stats
from support.surveys import COVARIATES, brief, rich, shrunk

import bayesfh as bf
from bayesfh.data.covariates.design import CovariateDesign
from bayesfh.data.pilot import _PENALTIES, pilot_fit


def columns(design, table):
    values = design.columns(design.read(table).values).T
    return pd.DataFrame(values, columns=design.linear_labels + design.smooth_labels)


def test_the_columns_are_centred_and_a_smooth_term_has_no_straight_line():
    sample, _ = rich()
    sample["land"] = np.exp(2 * sample["noise"])
    design = CovariateDesign.of(sample, [*COVARIATES, "land"], True, [])
    table = columns(design, sample)
    assert design.linear_labels[-4:] == ["roof[thatch]", "roof[tin]", "noise", "log land"]
    assert_allclose(table.mean(), 0, atol=1e-12)
    assert_allclose(table["x"], stats.zscore(sample["x"]) / 2)
    assert_allclose(table["log land"], table["noise"])
    assert_allclose(table["rooms, cosine 2"] @ table.filter(regex="rooms$"), 0, atol=1e-9)


def test_the_columns_depend_on_neither_units_nor_row_order():
    sample, _ = rich()
    sample["land"] = np.exp(2 * sample["noise"]) * (sample["x"] > 0)
    other = sample.eval("x = 1000 * x + 1e6").eval("land = land / 7").iloc[::-1]
    first, second = (
        columns(CovariateDesign.of(table, ["x", "land"], True, []), table)
        for table in (sample, other)
    )
    assert_allclose(first, second.iloc[::-1], atol=1e-8)


def test_what_the_sample_never_saw_is_its_average_or_its_end():
    sample, _ = rich()
    design = CovariateDesign.of(sample, ["rooms", "roof"], True, [])
    odd = pd.DataFrame(
        {"rooms": [999, sample["rooms"].max(), np.nan], "roof": ["ice", "tin", None]}
    )
    table = columns(design, odd)
    assert design.read(odd).is_unlike.tolist() == [[True, False, True], [True, False, True]]
    assert_allclose(table.filter(like="rooms").iloc[0], table.filter(like="rooms").iloc[1])
    assert (table.filter(like="roof").iloc[0] == 0).all() and (table.iloc[2] == 0).all()


def test_gaps_in_the_sample_are_a_category():
    sample, _ = rich()
    sample.loc[sample["noise"] > 1, ["rooms", "roof"]] = None
    design = CovariateDesign.of(sample, ["rooms", "roof"], True, [])
    table = columns(design, sample)
    is_missing = sample["rooms"].isna().to_numpy()
    for name in ("rooms[missing]", "roof[missing]"):
        assert_allclose(table[name], is_missing - is_missing.mean())
    assert not design.read(sample).is_unlike.any()


def test_collinear_rare_and_separating_columns_are_reported():
    sample, _ = rich()
    sample["twice"] = 2 * sample["x"] + 1
    sample["roof"] = sample["roof"].mask(np.arange(len(sample)) < 2, "slate")
    sample["y"] = (sample["y"] > sample["y"].median()) & (sample["roof"] != "thatch")
    model = shrunk(sample, covariates=[*COVARIATES, "twice"], transform="logit")
    notes = " ".join(model.summary().notes)
    assert "near 0: 'roof[slate]'" in notes
    assert "only the prior bounds their effects: 'roof[thatch]'" in notes
    assert "share their effect: 'twice'" in notes


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("y", "is the outcome"),
        ("area", "is the area"),
        ("z", "no column"),
    ],
)
def test_what_cannot_be_a_covariate_is_refused(name, message):
    with pytest.raises(bf.BayesFHError, match=message):
        shrunk(rich()[0], covariates=["x", name])


@pytest.mark.parametrize("others", [[], ["x"]])
def test_a_covariate_that_is_constant_in_the_sample_is_reported_and_stops_nothing(others):
    sample, census = rich()
    model = shrunk(sample.assign(roof="tin"), census, covariates=["roof", *others], adaptive=True)
    assert "and so no effect: 'roof'." in " ".join(model.summary().notes)
    assert np.isfinite(brief(model).predict().to_frame()["se"]).all()


def test_the_pilot_is_the_best_ridge_and_its_index_leaves_each_unit_out():
    data = shrunk(rich(n=4)[0], smooth=False)._spec.data
    pilot = pilot_fit(data)
    scores = stats.zscore(special.ndtri((stats.rankdata(data.y) - 0.5) / len(data.y)))
    z = data.shrunk

    def ridge(penalty, rows=slice(None)):
        return np.linalg.solve(z[rows].T @ z[rows] + penalty * np.eye(z.shape[1]), z[rows].T)

    def criterion(penalty):
        hat = z @ ridge(penalty)
        return np.sum((scores - hat @ scores) ** 2) / (len(z) - 1 - np.trace(hat)) ** 2

    best = min(_PENALTIES, key=criterion)
    assert_allclose(pilot.slopes[1:], ridge(best) @ scores, atol=1e-9)
    others = ~np.eye(len(z), dtype=bool)
    left_out = [row @ ridge(best, rest) @ scores[rest] for row, rest in zip(z, others, strict=True)]
    assert_allclose(pilot.predictions(data), left_out, atol=1e-9)


def test_at_area_level_many_covariates_become_their_principal_components(tmp_path):
    rng = np.random.default_rng(0)
    factors = rng.standard_normal((30, 2))
    names = [f"x{k}" for k in range(50)]
    table = pd.DataFrame(factors @ rng.standard_normal((2, 50)), columns=names)
    table += 0.05 * rng.standard_normal(table.shape)
    table = table.assign(area=range(30), se=1.0, truth=factors @ [3, 2])
    table["y"] = (table["truth"] + rng.standard_normal(30)).mask(table["area"] < 5)

    def fitted(rows):
        return bf.FayHerriot("y ~ 1", rows, area="area", se="se", covariates=names).fit_eb()

    fit = fitted(table)
    scores = np.linalg.svd(stats.zscore(table[names].to_numpy()))[0][:, :5]
    by_hand = table.join(pd.DataFrame(scores, columns=list("abcde")))
    expected = bf.FayHerriot("y ~ a + b + c + d + e", by_hand, area="area", se="se").fit_eb()
    fit.save(tmp_path / "fit.nc")
    for other in (
        expected,
        fitted(table.eval("x0 = 100 * x0")[::-1]),
        bf.load(tmp_path / "fit.nc"),
    ):
        assert_allclose(by_area(other.predict()).sort_index()["se"], by_area(fit.predict())["se"])
    errors = by_area(fit.predict())["estimate"] - table["truth"]
    assert np.sqrt(np.mean(errors**2)) < 0.8  # six coefficients from 25 areas give about 0.5
