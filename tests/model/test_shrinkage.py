"""Shrunk covariates, smooth terms and regions, from the fit to the saved file."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_same_variable, by_area, sample_textbook
from numpy.testing import assert_allclose
from scipy import stats
from support.surveys import COVARIATES, brief, fair, rich, shrunk

import bayesfh as bf


def rmse(estimates, census):
    truth = census.groupby("area")["y"].mean()
    return np.sqrt(np.mean(np.log(by_area(estimates)["estimate"] / truth) ** 2))


def test_a_curve_is_found_where_a_line_fails_and_noise_is_not():
    """Each room adds 0.3, up to three. The reference has a free effect for each number of rooms."""
    sample, census = rich(n=40)
    free = bf.NestedError("y ~ x + roof + C(rooms)", sample, area="area", transform="log")
    third, sixth = free.fit_eb().params[["C(rooms)[T.3]", "C(rooms)[T.6]"]]
    houses = census.head(5).assign(area=9, x=0.0, roof="tile", noise=[0, 0, 0, -2, 2])
    houses = houses.assign(rooms=[1, 3, 6, 3, 3], house=range(5), count=4000)

    def scores(smooth):
        fit = fair(shrunk(sample, smooth=smooth))
        draws = np.log(fit.predict(houses, by="house", counts="count", draws=300).draws())
        contrasts = draws[[1, 2, 4]].to_numpy() - draws[[0, 1, 3]].to_numpy()
        return np.abs(contrasts.mean(axis=0) - [third, sixth - third, 0]) / contrasts.std(axis=0)

    assert scores(smooth=True).max() < 3.5 < scores(smooth=False)[:2].min()


def test_more_columns_than_units_and_copies_do_not_spoil_the_estimates():
    sample, census = rich(n=5)
    noise = np.random.default_rng(1).standard_normal((len(census), 120))
    census = census.join(pd.DataFrame(noise).add_prefix("n")).eval("copy = x")
    sample = census.loc[sample.index]
    names = [*COVARIATES, "copy", *census.filter(regex=r"^n\d")]
    crowded = fair(shrunk(sample, covariates=names, smooth=False)).predict(census)
    without = bf.NestedError("y ~ 1", sample, area="area", transform="log").fit(
        engine="fast", seed=1
    )
    assert rmse(crowded, census) < rmse(without.predict(census), census)


def test_a_separating_category_is_refused_in_the_formula_and_fitted_when_shrunk():
    sample, census = rich(n=30)
    sample["y"] = (sample["y"] > sample["y"].median()) & (sample["roof"] != "thatch")
    with pytest.raises(bf.BayesFHError, match="to covariates="):
        brief(bf.NestedError("y ~ roof", sample, area="area", transform="logit"))
    rates = by_area(fair(shrunk(sample, transform="logit")).predict(census, by="roof"))["estimate"]
    assert rates["thatch"] < 0.03 < 0.4 < rates["tile"]  # 0 of 120 bounds a rate at 2.5%


def test_stray_census_values_are_named_and_move_nothing_far():
    sample, census = rich()
    fit = brief(shrunk(sample))
    odd = census.copy()
    odd.loc[5, "rooms"], odd.loc[odd["area"] == 7, "roof"], odd.loc[700, "x"] = 5000, "ice", np.nan
    with pytest.warns(bf.BayesFHWarning, match="82 census units, 'x', 'rooms', 'roof' has a value"):
        estimates = fit.predict(odd)
    assert_allclose(
        by_area(estimates)["estimate"], by_area(fit.predict(census))["estimate"], rtol=0.1
    )
    is_doubted = estimates.details()["doubts"].str.contains("covariates beyond")
    assert estimates.areas[is_doubted].tolist() == [7]


def test_unsampled_areas_of_a_region_share_its_effect():
    sample, census = rich()
    sample = sample[~sample["area"].isin([4, 8])]
    fit = fair(shrunk(sample, census, regions="region"))
    assert fit.idata["posterior"]["region"].shape[-1] == 6  # with the unsampled one
    correlation = np.log(fit.predict().draws()).corr()
    assert correlation.loc[0, 1] > correlation.loc[4, 8] + 0.2  # whose errors are each 0.05


def test_regions_need_a_census_in_which_each_area_has_one():
    sample, census = rich()
    with pytest.raises(bf.BayesFHError, match="region from the census. Pass census="):
        shrunk(sample, regions="region")
    with pytest.raises(bf.BayesFHError, match="several values within"):
        shrunk(sample, census, regions="roof")
    with pytest.raises(bf.BayesFHError, match=r"no region for 1 area \('3'\)"):
        shrunk(
            sample,
            census.assign(region=census["region"].mask(census["area"] == 3)),
            regions="region",
        )
    with pytest.raises(bf.BayesFHError, match="do not have covariates="):
        shrunk(sample).fit_eb()


def test_with_every_other_part_it_saves_and_ignores_the_censuss_order_and_format(tmp_path):
    sample, census = rich()
    sample["y"] = sample["y"].mask(sample["noise"] > 1, 0)
    parts = {"adaptive": True, "subarea": "village", "zeros": "hurdle", "weights": "w"}
    fit = brief(shrunk(sample, census, regions="region", **parts))
    assert {"gamma", "smooth", "region", "zero_gamma"} <= set(fit.idata["posterior"])
    expected = fit.predict(indicators=["mean", "gini"], workers=1)
    assert fit.diagnose(expected).to_frame()["check"].is_unique

    fit.save(tmp_path / "fit.nc")
    census.sample(frac=1, random_state=0).to_parquet(tmp_path / "census.parquet")
    again = bf.load(tmp_path / "fit.nc").predict(tmp_path / "census.parquet", ["mean", "gini"])
    pd.testing.assert_frame_equal(again.to_frame(), expected.to_frame(), rtol=1e-6)


def test_a_format_10_file_predicts_what_it_did():
    fit = bf.load(ROOT / "tests/fixtures/format-10-shrunk.nc")
    table = fit.predict(rich(areas=12)[1], ["mean", "gini"]).to_frame()
    expected = pd.read_csv(ROOT / "tests/fixtures/format-10-estimates.csv")
    assert_allclose(table[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-4)


@pytest.mark.slow
def test_the_textbook_model_agrees_with_both_engines():
    sample, census = rich(n=6)
    census = census[census["region"] > 0]
    sample["y"] /= stats.gmean(sample["y"])
    model = shrunk(sample, census, transform="box-cox", regions="region", adaptive="context")
    data, features = model._spec.data, model._spec.terms.features
    units = features.of_sample(data)
    squared = units.covariates[:, -1:].clip(-3.5, 3.5) ** 2 - 1
    columns = units.linear, units.smooth, squared, units.context, units.components
    groups = data.groups.codes, units.regions.argmax(axis=1)
    textbook = sample_textbook(
        "nested_error_shrinkage", data.observed, *columns, *groups, features.pilot.residual_sd
    )
    textbook["posterior"]["region"] = textbook["posterior"]["centred_region"]
    for engine in ("fast", "nuts"):
        ours = model.fit(engine=engine, seed=1).idata
        for name in ("lam", "gamma", "sigma_gamma", "smooth", "region", "context_components", "u"):
            assert_same_variable(textbook, ours, name)
