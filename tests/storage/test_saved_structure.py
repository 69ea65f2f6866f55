"""Fits that were saved in format 5. They also give posteriors to question without compiling."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, units
from numpy.testing import assert_allclose

import bayesfh as bf

FIXTURES = ROOT / "tests/fixtures"
ARGUMENTS = {
    "panel-posterior": {},
    "unit-posterior": {"census": units(count=12, unsampled=2)[1]},
    **{f"{name}-eb": {"mse": "analytic"} for name in ("panel", "robust", "noisy")},
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_format_5_files_still_open_and_predict_as_they_did(name, tmp_path):
    bf.load(FIXTURES / f"format-5-{name}.nc").save(tmp_path / "again.nc")
    found = bf.load(tmp_path / "again.nc").predict(**ARGUMENTS[name]).to_frame()
    expected = pd.read_csv(FIXTURES / "format-5-estimates.csv").query("file == @name")
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-4)


def test_a_posteriors_change_is_that_of_its_draws():
    estimates = bf.load(FIXTURES / "format-5-panel-posterior.nc").predict()
    draws = estimates.draws()
    gaps = (draws.xs(2023, axis=1, level="time") - draws.xs(2021, axis=1, level="time")).dropna(
        axis=1
    )
    change = estimates.change(2021, 2023).set_index("area")
    assert_allclose(change["estimate"], gaps.mean())
    assert_allclose(change["upper"], gaps.quantile(0.975))
    assert_allclose(change["probability_rose"], (gaps > 0).mean())
    ranks = estimates.ranks().groupby("time")["rank"]
    assert_allclose(ranks.mean(), (ranks.size() + 1) / 2)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("name", ["panel-posterior", "unit-posterior"])
def test_every_part_reaches_the_report_and_arviz(name, tmp_path):
    fit = bf.load(FIXTURES / f"format-5-{name}.nc")
    bf.report(fit, fit.predict(**ARGUMENTS[name]), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("BYM2", "phi", "17 pairs", "Moran"))
    assert np.isfinite(az.loo(fit.idata).elpd)
