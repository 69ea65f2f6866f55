import json

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import ROOT, area_model, areas, batters_model, grid, slow, unit_model, units
from numpy.testing import assert_allclose
from support import designs
from support.effects import StudentT

import bayesfh as bf
from bayesfh.storage import container

SAMPLE, CENSUS = units(unsampled=2)
FIXTURES = ROOT / "tests" / "fixtures"


def fits(kind):
    import pymc as pm

    table = areas(unsampled=2).assign(
        area=lambda t: [1, "01", *t["area"][2:]], kind=pd.Categorical([3, 1] * 20, [3, 1])
    )
    area = bf.FayHerriot(
        "y ~ scale(x) + kind",
        table,
        area="area",
        se="se",
        transform="box-cox",
        lam_bounds=np.array([0, 1.5]),
    )
    unit = unit_model(
        SAMPLE.assign(w=2.0 + SAMPLE["id"] % 2), transform="dual", weights="w", unit="id"
    )
    return {
        "area grid": lambda: grid(area, draws=300, priors={"sigma_u": pm.HalfNormal.dist(0.5)}),
        "area binomial": lambda: batters_model(sampling="binomial").fit(seed=1, draws=200),
        "area eb": lambda: area.fit_eb("hl"),
        "unit nuts": lambda: unit.fit(seed=1, draws=100),
        "unit eb": lambda: unit.fit_eb(weighted=True, lam_method="skewness"),
    }[kind]()


@pytest.mark.parametrize(
    "kind", ["area grid", slow("area binomial"), "area eb", slow("unit nuts"), "unit eb"]
)
def test_a_loaded_fit_is_the_same_fit(kind, tmp_path):
    fit = fits(kind)
    fit.save(tmp_path / "first.nc")
    bf.load(tmp_path / "first.nc").save(tmp_path / "second.nc")
    loaded = bf.load(tmp_path / "second.nc")
    options = {"census": CENSUS, "indicators": "all"} if "unit" in kind else {}
    options |= {"mse": "parametric", "replicates": 4} if "eb" in kind else {}
    pd.testing.assert_frame_equal(
        loaded.predict(**options).to_frame(), fit.predict(**options).to_frame(), check_exact=True
    )
    assert (
        str(loaded) == str(fit)
        and str(loaded.diagnose()) == str(fit.diagnose())
        and loaded.provenance() == fit.provenance()
    )
    if "eb" not in kind:
        assert loaded.idata.equals(fit.idata)
        assert_allclose(
            az.from_netcdf(tmp_path / "first.nc")["posterior"]["beta"],
            fit.idata["posterior"]["beta"],
        )


def test_arviz_alone_can_run_loo_on_a_file(tmp_path):
    fit = grid(area_model(areas(), transform="log"))
    fit.save(tmp_path / "fit.nc", pointwise=True)
    assert az.loo(az.from_netcdf(tmp_path / "fit.nc")).elpd == pytest.approx(az.loo(fit.idata).elpd)


@pytest.mark.parametrize("name", ["area-posterior", "area-eb", "unit-posterior", "unit-eb"])
def test_format_1_files_still_open_and_predict_as_they_did(name):
    fit = bf.load(FIXTURES / f"format-1-{name}.nc")
    found = (
        fit.predict(bf.datasets.load("crops"), "all")
        if "unit" in name
        else fit.predict(replicates=10)
        if "eb" in name
        else fit.predict()
    ).to_frame()
    expected = pd.read_csv(FIXTURES / "format-1-estimates.csv").query("file == @name")
    assert_allclose(
        found[["estimate", "se", "lower"]],
        expected[["estimate", "se", "lower"]],
        rtol=1e-4,
        atol=1e-6,
    )


@pytest.mark.parametrize("name", ["area-own", "unit-posterior"])
def test_format_2_files_still_open_and_predict_as_they_did(name):
    """The first has Student-t effects, and a PyMC model with a parameter added."""
    path = FIXTURES / f"format-2-{name}.nc"
    if name == "area-own":
        fit = bf.load(path, effects=StudentT())
        found = fit.predict().to_frame()
        assert "bias" in fit.summary().to_frame().index
    else:
        fit = bf.load(path)
        found = fit.predict(bf.datasets.load("crops"), "all").to_frame()
    expected = pd.read_csv(FIXTURES / "format-2-estimates.csv").query("file == @name")
    columns = ["estimate", "se", "lower"]
    assert_allclose(found[columns], expected[columns], rtol=1e-4, atol=1e-6)
    assert "sigma_u" in fit.idata["log_prior"]


@pytest.mark.parametrize("name", ["gamma-posterior", "beta-eb"])
def test_format_3_files_still_open_and_predict_as_they_did(name):
    """Both have modelled variances, which are derived again from the stored table."""
    fit = bf.load(FIXTURES / f"format-3-{name}.nc")
    found = (fit.predict(mse="analytic") if "eb" in name else fit.predict()).to_frame()
    expected = pd.read_csv(FIXTURES / "format-3-estimates.csv").query("file == @name")
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-4)
    assert fit.summary().facts["Sampling variances"].startswith("modelled")


def test_a_format_6_file_still_opens_and_predicts_as_it_did():
    """It has margins of error, an id in two columns, and a covariate with value labels."""
    found = bf.load(FIXTURES / "format-6-published.nc").predict().to_frame()
    expected = area_model(areas().assign(x=lambda table: table["x"] > 0)).fit_eb().predict()
    assert_allclose(found[["estimate", "se"]], expected.to_frame()[["estimate", "se"]], rtol=1e-6)
    assert found["area"][13] == "1-3"


def test_an_earlier_file_keeps_a_formula_that_is_now_refused():
    """Its sum of comparisons meant "or"."""
    found = bf.load(FIXTURES / "format-5-sum-eb.nc").predict().to_frame()
    table = areas().eval("x = (x > 0.5) | (area > 30)")
    assert_allclose(found["estimate"], area_model(table).fit_eb().predict().to_frame()["estimate"])


def test_an_earlier_file_with_a_covariate_from_pd_cut_opens():
    sample = units()[0].assign(g=lambda table: pd.cut(table["x"], [-1, 0, 0.5, 1]))
    expected = bf.NestedError("y~x+g", sample, area="area").fit_eb().params
    pd.testing.assert_series_equal(bf.load(FIXTURES / "format-5-cut-eb.nc").params, expected)


@pytest.fixture
def saved(tmp_path):
    grid(area_model(areas()), draws=50).save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_files_that_are_not_ours_or_not_whole_are_refused(saved, tmp_path):
    other = tmp_path / "other.nc"
    for content in (saved.read_bytes()[:5000], saved.read_bytes()[:-10], b"", b"area,y\n"):
        other.write_bytes(content)
        with pytest.raises(bf.BayesFHError, match="truncated, damaged or not a saved fit"):
            bf.load(other)
    xr.Dataset({"a": 1}).to_netcdf(other)
    with pytest.raises(bf.BayesFHError, match="not a bayesfh fit"):
        bf.load(other)
    with h5py.File(saved, "r+") as file:
        file["bayesfh/beta"][0, 0] += 1
    with pytest.raises(bf.BayesFHError, match="damaged"):
        bf.load(saved)
    with h5py.File(saved, "r+") as file:
        file.attrs["bayesfh_format"] = 99
    with pytest.raises(bf.BayesFHError, match="newer format 99.*Upgrade"):
        bf.load(saved)


def test_a_formula_in_a_file_cannot_run_code(saved, tmp_path):
    with h5py.File(saved, "r+") as file:
        group = file["bayesfh"]
        header = json.loads(group.attrs["header"])
        header["options"]["formula"] = f"y ~ I(x + len(str(open({str(tmp_path / 'ran')!r}, 'w'))))"
        arrays = {name: np.asarray(item[...]) for name, item in group.items() if not item.is_scale}
        group.attrs.update(
            header=json.dumps(header), checksum=container.checksum(json.dumps(header), arrays)
        )
    with pytest.raises(bf.BayesFHError, match="is not allowed"):
        bf.load(saved)
    assert not (tmp_path / "ran").exists()


def test_an_interrupted_save_leaves_the_old_file(saved, monkeypatch):
    before = saved.read_bytes()

    def interrupted(path, content):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(type(saved), "write_bytes", interrupted)
    with pytest.raises(KeyboardInterrupt):
        area_model(areas()).fit_eb().save(saved)
    assert saved.read_bytes() == before and list(saved.parent.iterdir()) == [saved]


def test_a_format_8_file_keeps_its_design_counts_and_sizes():
    """Its direct columns are R's for people, and a cell of k units weighs as k rows do."""
    fit = bf.load(FIXTURES / "format-8-survey.nc")
    census = designs.CENSUS.assign(k=1 + designs.CENSUS["household"] % 3)
    table = fit.predict(census).to_frame()
    figures = pd.read_csv(FIXTURES / "r-survey.csv")
    expected = figures.query("case == 'people' and geography == 'district'")
    assert_allclose(table[["direct", "direct_se"]], expected[["direct", "se"]])
    expanded = census.loc[census.index.repeat(census["k"])].drop(columns="k")
    assert_allclose(table["estimate"], fit.predict(expanded).to_frame()["estimate"])
