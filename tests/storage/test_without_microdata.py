"""Saved estimates, analyses and fits that hold no sample."""

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, area_model, areas, grid, unit_model, units
from numpy.testing import assert_allclose
from support import lattices, surveys

import bayesfh as bf

FIXTURES = ROOT / "tests" / "fixtures"
SAMPLE, CENSUS = (table.assign(w=3.0 + table["id"] % 3) for table in units(unsampled=2))
SURVEY = bf.Survey(SAMPLE, weights="w", strata="kind")


def again(saved, folder, **options):
    """Saved and loaded, twice."""
    saved.save(folder / "first.nc", **options)
    bf.load(folder / "first.nc").save(folder / "second.nc")
    return bf.load(folder / "second.nc")


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())


def found_in(path, values):
    content = path.read_bytes()
    return sum(
        np.float64(value).tobytes() in content or repr(float(value)).encode() in content
        for value in values
    )


def estimates_of(kind):
    map_of_areas = lattices.rook(5, 6)
    in_space = lattices.spatial_areas(map_of_areas, 0, "sar")
    odd_labels = areas().assign(area=lambda table: [1, "01", *table["area"][2:]])
    odd_table = pd.concat([areas(), areas()["truth"]], axis=1).set_index(["x", "se"], drop=False)
    odd_table = odd_table.rename_axis(["first", "second"])
    posterior = grid(unit_model(SURVEY, transform="log"), draws=100)
    return {
        "units": lambda: posterior.predict(CENSUS, ["mean", "poor", "gini"]).benchmark(SURVEY),
        "areas": lambda: (
            grid(area_model(odd_labels), draws=100).predict().with_flags(se=(0.1, 0.2))
        ),
        "eb": lambda: area_model(areas()).fit_eb().predict().benchmark(3, "truth", se=0.1),
        "odd table": lambda: area_model(odd_table).fit_eb().predict(),
        "spatial eb": lambda: (
            lattices.model_of(in_space, neighbours=lattices.edges(map_of_areas), spatial="sar")
            .fit_eb()
            .predict()
        ),
        "periods": lambda: bf.Estimates.over_time(
            {2020 + seed: area_model(areas(seed)).fit_eb().predict() for seed in (0, 1)}
        ),
    }[kind]()


@pytest.mark.parametrize("kind", ["units", "areas", "eb", "odd table", "spatial eb", "periods"])
def test_loaded_estimates_answer_as_the_saved_ones(kind, tmp_path):
    estimates = estimates_of(kind)
    loaded = again(estimates, tmp_path)
    assert_same(loaded, estimates)
    assert str(loaded) == str(estimates) and loaded.details().equals(estimates.details())
    shares = pd.Series(np.arange(len(estimates.areas)) + 1.0, estimates.areas)
    assert_same(*(item.aggregate(shares=shares, indicator="mean") for item in (loaded, estimates)))
    for name, item in {"saved": estimates, "loaded": loaded}.items():
        item.to_excel(tmp_path / f"{name}.xlsx")
    books = [
        pd.read_excel(tmp_path / f"{name}.xlsx", None, engine="openpyxl")
        for name in ("saved", "loaded")
    ]
    for sheet, table in books[0].items():
        pd.testing.assert_frame_equal(books[1][sheet], table)


def test_saved_estimates_keep_the_regions_but_no_unit(tmp_path):
    estimates = estimates_of("units")
    loaded = again(estimates, tmp_path)
    assert found_in(tmp_path / "first.nc", [*SAMPLE["y"], *CENSUS["x"]]) == 0
    assert_same(*(item.aggregate("region", indicator="poor") for item in (loaded, estimates)))
    halves = loaded.aggregate({area: area < 7 for area in range(15)}, indicator="mean").to_frame()
    assert halves["estimate"].notna().all() and halves["direct_se"].isna().all()
    with pytest.raises(bf.BayesFHError, match="one value in each area, and not 'kind'"):
        loaded.aggregate("kind")


def test_a_loaded_analysis_has_all_but_its_fit(office, tmp_path):
    analysis = office.analysis
    loaded = again(analysis, tmp_path)
    assert_same(loaded, analysis)
    assert_same(loaded.screening, analysis.screening)
    assert (str(loaded), str(loaded.decisions)) == (str(analysis), str(analysis.decisions))
    assert found_in(tmp_path / "first.nc", [*office.sample["y"], *office.census["x"]]) == 0
    with pytest.raises(bf.BayesFHError, match="has no fit"):
        _ = loaded.fit


def fit_and_census(kind):
    if kind == "formula":
        formula = "y ~ bs(x, df=4) + scale(id):kind + C(region) + poly(w, 2)"
        model = bf.NestedError(formula, SURVEY, area="area", transform="box-cox")
        return grid(model, draws=100), CENSUS
    if kind == "shrunk":
        sample, census = surveys.rich(areas=12)
        model = surveys.shrunk(sample, census, adaptive=True, regions="region", weights="w")
        return surveys.brief(model), census
    if kind == "slopes":
        return surveys.brief(unit_model(SAMPLE, adaptive="slopes", transform="log")), CENSUS
    if kind == "neighbours":
        return bf.load(FIXTURES / "format-5-unit-posterior.nc"), units(count=12, unsampled=2)[1]
    if kind == "binary":
        model = unit_model(SAMPLE.eval("y = y < 7"), transform="logit")
        return surveys.brief(model), bf.Census(CENSUS, counts="w")
    model, census = surveys.everything()
    return surveys.brief(model), census


@pytest.mark.parametrize(
    "kind", ["formula", "shrunk", "slopes", "binary", "everything", "neighbours"]
)
def test_a_fit_without_microdata_predicts_the_same(kind, tmp_path):
    fit, census = fit_and_census(kind)
    loaded = again(fit, tmp_path, microdata=False)
    indicators = "mean" if kind == "binary" else ["mean", "head_count", "gini"]
    for options in ({"drift": True}, {"draws": 20, "by": True, "seed": 2}):
        expected = fit.predict(census, indicators, keep_observed=False, **options).to_frame()
        with pytest.warns(bf.BayesFHWarning, match="saved without its sample"):
            found = loaded.predict(census, indicators, **options).to_frame()
        columns = ["n", "estimate", "lower", "upper"]
        assert_allclose(found[columns], expected[columns], rtol=1e-6)
        assert found["direct"].isna().all()
    assert loaded.summary().to_frame().equals(fit.summary().to_frame())


def test_it_predicts_the_same_for_a_part_of_the_country(tmp_path):
    fit = grid(unit_model(SURVEY, transform="log"), draws=100)
    loaded = again(fit, tmp_path, microdata=False)
    part = CENSUS[CENSUS["area"].isin(CENSUS["area"].unique()[:3])]
    expected, found = (item.predict(part, drift=True).draws() for item in (fit, loaded))
    assert_allclose(found, expected, rtol=1e-6)


def test_such_a_file_holds_no_outcome_and_only_the_ends_of_a_covariate(tmp_path):
    fit = grid(unit_model(SURVEY, transform="box-cox"), draws=50)
    fit.save(tmp_path / "whole.nc")
    fit.save(tmp_path / "bare.nc", microdata=False)
    assert found_in(tmp_path / "whole.nc", SAMPLE["y"]) == len(SAMPLE)
    assert found_in(tmp_path / "bare.nc", SAMPLE["y"]) == 0
    assert found_in(tmp_path / "bare.nc", SAMPLE["x"]) == 2
    with pytest.raises(bf.BayesFHError, match="Save its estimates"):
        unit_model(SAMPLE).fit_eb().save(tmp_path / "eb.nc", microdata=False)


def test_a_heap_on_the_line_is_remembered(tmp_path):
    heaped = SAMPLE.assign(y=SAMPLE["y"].mask(SAMPLE["y"].between(6, 8), 7))
    fit = surveys.brief(unit_model(heaped, adaptive="errors", transform="log"))
    loaded = again(fit, tmp_path, microdata=False)
    expected, found = (item.predict(CENSUS, "head_count", threshold=7) for item in (fit, loaded))
    assert found.summary().facts["Heap"] == expected.summary().facts["Heap"]
    assert_allclose(found.draws(), expected.draws())


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    estimates_of("eb").save(path := tmp_path / "estimates.nc")
    with h5py.File(path, "r+") as file:
        file["bayesfh/arrays"][200] += 1
    with pytest.raises(bf.BayesFHError, match="damaged"):
        bf.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["bayesfh_estimates"] = 2
    with pytest.raises(bf.BayesFHError, match="newer format 2"):
        bf.load(path)


@pytest.mark.parametrize("kind", ["estimates", "analysis", "predictor"])
def test_files_of_format_1_still_open_and_give_their_figures(kind, tmp_path):
    loaded = bf.load(FIXTURES / f"{kind}-1.nc")
    if kind == "estimates":  # two EB fits as periods, the second benchmarked
        loaded = loaded.aggregate(shares=dict.fromkeys(loaded.areas, 1))
    if kind == "analysis":
        loaded.publish(tmp_path, names="district_name")
    if kind == "predictor":  # it has every kind of term
        loaded = loaded.predict(pd.read_csv(FIXTURES / "predictor-1-census.csv"), "all", drift=True)
    expected = pd.read_csv(FIXTURES / "results-1.csv").query("file == @kind")
    columns = ["estimate", "se", "lower"]
    assert_allclose(loaded.to_frame()[columns], expected[columns], rtol=1e-4, atol=1e-6)
