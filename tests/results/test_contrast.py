"""Average contrasts, against closed forms from the parameters' draws."""

import numpy as np
import pandas as pd
import pytest
from helpers import area_model, areas, assert_within_error, grid, unit_model, units
from numpy.testing import assert_allclose
from scipy.special import expit, ndtr
from support import surveys

import bayesfh as bf

SAMPLE, CENSUS = units()
CHANGE = {"x": (-0.5, 0.5)}


@pytest.fixture(scope="module")
def posterior():
    return grid(unit_model(SAMPLE, transform="log"), draws=1000)


def draws_of(posterior, name):
    values = posterior.idata["posterior"][name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def predictor(posterior, table, x):
    """θ as (draws, units), with every unit at this x."""
    columns = [
        np.ones(len(table)),
        table["kind"] == "b",
        table["kind"] == "c",
        np.full(len(table), x),
    ]
    by_name = dict(zip(["Intercept", "kind[T.b]", "kind[T.c]", "x"], columns, strict=True))
    names = posterior.idata["posterior"]["coefficient"].to_numpy()
    design = np.array([by_name[name] for name in names], float)
    return draws_of(posterior, "beta") @ design + draws_of(posterior, "u")[:, table["area"]]


def expected_differences(posterior, table, weights=None):
    """Of the log-normal's mean and of its share below 7, for each draw."""
    sigma_e = draws_of(posterior, "sigma_e")[:, None]
    before, after = (predictor(posterior, table, x) for x in CHANGE["x"])
    means = (np.exp(after) - np.exp(before)) * np.exp(sigma_e**2 / 2)
    rates = ndtr((np.log(7) - after) / sigma_e) - ndtr((np.log(7) - before) / sigma_e)
    return np.average([means, rates], axis=2, weights=weights)


@pytest.mark.parametrize("population", ["census", "sample"])
def test_the_mean_and_the_poverty_rate_match_the_log_normals(posterior, population):
    census, table = (CENSUS, CENSUS) if population == "census" else (None, SAMPLE)
    found = posterior.contrast(CHANGE, census, ["mean", "head_count"], threshold=7).to_frame()
    expected = expected_differences(posterior, table)
    # The simulation adds the noise of 1,200 units or more, each with a variance under these.
    noise = np.array([np.var(CENSUS["y"]), 0.25]) / 1200
    assert_within_error(found["estimate"] - expected.mean(axis=1), np.sqrt(noise / 1000))
    excess = found["se"] ** 2 - expected.var(axis=1)
    error = 2 * found["se"] * np.sqrt(noise / 1000)
    assert_within_error(excess - noise / 2, error, floor=noise / 2)


def test_under_the_log_the_percentage_is_that_of_the_coefficient(posterior):
    (found,) = posterior.contrast(CHANGE, CENSUS, level=0.9).to_frame().to_dict("records")
    slopes = posterior.idata["posterior"]["beta"].sel(coefficient="x")
    ends = np.quantile(100 * np.expm1(slopes), [0.05, 0.95])
    assert_allclose([found["percent_lower"], found["percent_upper"]], ends, rtol=1e-9)
    assert_allclose(found["percent"], 100 * (found["at_to"] / found["at_from"] - 1))


def test_the_sample_counts_by_its_weights():
    sample = SAMPLE.assign(w=np.where(SAMPLE["kind"] == "b", 9.0, 1.0)).sample(
        frac=1, random_state=0
    )
    fit = grid(unit_model(bf.Survey(sample, weights="w"), transform="log"), draws=1000)
    expected = expected_differences(fit, sample, sample["w"])[0].mean()
    found = fit.contrast(CHANGE).to_frame()["estimate"]
    assert_within_error(found - expected, np.sqrt(np.var(CENSUS["y"]) / 600 / 1000))


def test_categories_several_values_and_groups(posterior):
    changes = {"kind": ("a", "b", "c"), "x": (0, 0)}
    found = posterior.contrast(changes, CENSUS, by="region", draws=200).to_frame()
    assert found["to"].tolist() == ["b"] * 3 + ["c"] * 3 + [0] * 3
    assert found["area"].tolist() == [0, 1, 2] * 3 and not found["estimate"][6:].any()
    whole = posterior.contrast(changes, CENSUS, draws=200).to_frame()
    assert_allclose(found["estimate"].to_numpy().reshape(3, 3).mean(axis=1), whole["estimate"])


def test_files_row_order_and_dropped_rows_change_nothing(posterior, tmp_path):
    posterior.save(tmp_path / "fit.nc")
    with_gaps = pd.concat([CENSUS, CENSUS.head(30).assign(x=np.nan)]).sample(frac=1, random_state=0)
    with_gaps.to_parquet(tmp_path / "census.parquet")
    loaded = bf.load(tmp_path / "fit.nc")
    found = loaded.contrast(CHANGE, tmp_path / "census.parquet", missing="drop", draws=50)
    expected = posterior.contrast(CHANGE, CENSUS, draws=50)
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())


def test_a_binary_outcome_has_the_difference_in_its_probabilities():
    fit = surveys.brief(unit_model(SAMPLE.eval("y = y < 7"), transform="logit"))
    before, after = (expit(predictor(fit, CENSUS, x)) for x in CHANGE["x"])
    found = fit.contrast(CHANGE, CENSUS).to_frame()["estimate"]
    assert_within_error(found - (after - before).mean(), np.sqrt(0.25 / 1200 / len(before)))


def test_a_shrunk_covariate_of_the_adaptive_model_has_its_true_effect():
    options = {"covariates": ["x"], "adaptive": True, "census": CENSUS, "transform": "box-cox"}
    fit = surveys.brief(bf.NestedError("y ~ kind", SAMPLE, area="area", **options))
    (found,) = fit.contrast(CHANGE).to_frame().to_dict("records")
    truth = np.mean(CENSUS["y"] * np.exp(-0.8 * CENSUS["x"])) * (np.exp(0.4) - np.exp(-0.4))
    assert_within_error(found["estimate"] - truth, found["se"])
    assert found["se"] < truth / 4
    with pytest.raises(bf.BayesFHError, match="too far"):
        fit.contrast({"x": (0, 50)})


def test_at_area_level_each_area_keeps_its_effect():
    table = areas(unsampled=3).assign(people=lambda t: 1.0 + t["area"] % 7)
    fit = grid(area_model(table, transform="log"))
    slopes = draws_of(fit, "beta")[:, 1:]
    before, after = (
        np.exp(draws_of(fit, "theta") + slopes * (x - table["x"].to_numpy())) for x in CHANGE["x"]
    )
    for shares, weights in ((None, None), ("people", table["people"])):
        expected = np.average(after - before, axis=1, weights=weights)
        found = fit.contrast(CHANGE, shares=shares).to_frame().loc[0, ["estimate", "lower"]]
        assert_allclose(found.astype(float), [expected.mean(), np.quantile(expected, 0.025)])


def test_no_percentage_is_given_of_what_can_be_negative():
    result = grid(area_model(areas().eval("y = y - 3"))).contrast(CHANGE)
    assert result.to_frame().filter(like="percent").isna().all(axis=None)
    assert "percentages are left out" in result.notes[-1]


def test_it_says_what_it_is_and_plots_its_table(posterior):
    with pytest.warns(bf.BayesFHWarning, match="extrapolated to 1.5"):
        result = posterior.contrast({"x": (0, 1.5), "kind": ("a", "b")}, draws=50)
    assert "associations" in str(result) and "associations" in result._repr_html_()
    for percent, name in ((False, "estimate"), (True, "percent")):
        ax = result.plot(percent=percent)
        assert_allclose(ax.lines[-1].get_xdata(), result.to_frame()[name])
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x: 0 → 1.5", "kind: a → b"]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ("x", {}, "two values"),
        ({"kinds": ("a", "b")}, {}, "'kind'"),
        ({"x": 1}, {}, "a value to start from"),
        ({"x": ("low", "high")}, {}, "holds numbers"),
        ({"x": (0, np.nan)}, {}, "holds numbers"),
        ({"kind": ("a", "z")}, {}, "no category 'z'"),
        ({"kind": ("a", "b")}, {"by": "kind"}, "copy of the column"),
    ],
)
def test_a_wrong_change_is_refused(posterior, changes, options, message):
    with pytest.raises(bf.BayesFHError, match=message):
        posterior.contrast(changes, CENSUS, **options)
