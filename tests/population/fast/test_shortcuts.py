"""Each shortcut for a large census, against simulating and holding every unit."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_within_error, grid, unit_model, units
from numpy.testing import assert_allclose
from scipy.special import ndtr

import bayesfh as bf
from bayesfh.population.census import scan as census_module
from bayesfh.population.fast import expected_sums
from bayesfh.population.fast.random_bits import random_raw
from bayesfh.population.fast.tallies import Tallying
from bayesfh.population.indicators.catalogue import ALL, resolve
from bayesfh.population.indicators.values import Values
from bayesfh.population.simulation import run as simulation
from bayesfh.prediction.units import superpopulation
from bayesfh.runtime import limits

SUMS = ["mean", "head_count", "poverty_gap", "poverty_severity", "total"]
DRAWS = 3000


@pytest.fixture
def large(monkeypatch):
    """Any census then counts as large."""
    monkeypatch.setattr(simulation, "SINGLE_PRECISION_UNITS", 0)


def both_ways(fit, census, **options):
    """As (indicators, draws, areas). An indicator that needs order makes it simulate every unit."""
    found = [fit.predict(census, [*SUMS, *more], **options) for more in ([], ["median"])]
    return [np.array([estimates.draws(name) for name in SUMS]) for estimates in found]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [("identity", {}), ("log", {"weights": "members"}), ("box-cox", {}), ("dual", {})],
)
def test_expected_sums_have_the_distribution_of_simulated_ones(name, options, large):
    """Both ways share the parameters and effects, so their difference is the units' noise alone."""
    sample, census = units(count=4, size=3000, n=200, lam=float(name == "identity") or 0.3)
    census["members"] = 1 + census["id"] % 3
    fit = grid(unit_model(sample, transform=name, unit="id"), draws=DRAWS)
    options |= {"threshold": sample["y"].median()}
    summed, simulated = both_ways(fit, census, **options)
    assert (summed[0] != simulated[0]).all()
    gaps = summed - simulated
    assert_within_error(gaps.mean(axis=1), gaps.std(axis=1) / np.sqrt(DRAWS))
    assert_within_error(summed.std(axis=1) / simulated.std(axis=1) - 1, 1 / np.sqrt(DRAWS))
    for share in (0.025, 0.975):  # a normal's such quantile has an error of 2.67 sd/√draws
        ends = [np.quantile(values, share, axis=1) for values in (summed, simulated)]
        assert_within_error(ends[0] - ends[1], 2.67 * simulated.std(axis=1) * np.sqrt(2 / DRAWS))


@pytest.mark.slow
def test_the_noise_that_is_added_back_has_the_units_covariance(large):
    """With the parameters all but known, the finite population's noise is most of the variance."""
    sample, census = units(count=3, size=21_000, n=20_000, lam=0.3)
    fit = grid(unit_model(sample, transform="box-cox"), draws=DRAWS)
    census = census.groupby("area").head(1500)
    summed, simulated = both_ways(fit, census, threshold=sample["y"].median())
    assert (summed[0] != simulated[0]).all()
    assert_within_error(summed.std(axis=1) / simulated.std(axis=1) - 1, 1 / np.sqrt(DRAWS))
    for area in range(3):
        pairs = [
            np.corrcoef(values[:4, :, area])[np.tril_indices(4, -1)]
            for values in (summed, simulated)
        ]
        assert_within_error(np.arctanh(pairs[0]) - np.arctanh(pairs[1]), np.sqrt(2 / DRAWS))


def test_expected_sums_are_the_lognormal_formulas(large, monkeypatch):
    sample, census = units(count=3, size=3000, n=200, lam=0.3)
    fit = grid(unit_model(sample, transform="log"), draws=20)
    line, data = sample["y"].median(), fit._data
    monkeypatch.setattr(expected_sums.ExpectedSums, "_noise", lambda *_: 0)
    found = fit.predict(census.assign(w=1.0), SUMS, threshold=line, weights="w")
    source = superpopulation(fit._spec, fit._draws, data.labels, data.keys, fit.seed)
    sd = source.errors.sd[:, None]
    for area, rows in census.groupby("area"):
        w = source.levels(str(area), fit.seed)[:, None] + source.beta @ data.design.apply(rows).T
        means = data.link.kappa(w + sd**2 / 2)
        distance = (data.link.forward(line) - w) / sd
        gaps = ndtr(distance) - means / line * ndtr(distance - sd)
        assert_allclose(found.draws("mean")[area], means.mean(axis=1), rtol=1e-4)
        assert_allclose(found.draws("head_count")[area], ndtr(distance).mean(axis=1), atol=1e-4)
        assert_allclose(found.draws("poverty_gap")[area], gaps.mean(axis=1), atol=1e-4)


def test_the_widest_table_reaches_the_furthest_unit_and_little_more():
    sample, _ = units(count=3, size=3000, n=200, lam=0.3)
    fit = grid(unit_model(sample, transform="identity"), draws=20)
    source = superpopulation(fit._spec, fit._draws, fit._data.labels, fit._data.keys, fit.seed)
    sums = expected_sums.ExpectedSums.of(source, np.full(20, np.nan), seed=1)
    for position in (-79.99, 79.99):
        table, places = sums._table_for(np.full((20, 1), position))
        means = expected_sums._interpolated_sums(table, places, np.ones((1, 16)))[:, 0]
        assert_allclose(means, source.link.kappa(source.origin + position * source.errors.sd))
        assert table.shape[1] < 1.05 * 2 * 80 / expected_sums._STEP


def test_small_areas_and_rare_poverty_are_simulated(large):
    sample, census = units(count=4, size=3000, n=200, lam=0.3)
    fit = grid(unit_model(sample, transform="box-cox"), draws=100)
    rare = both_ways(fit, census, threshold=sample["y"].quantile(0.001))
    assert (rare[0] == rare[1]).all()
    summed, simulated = both_ways(
        fit, census[100:].drop(census.index[100:2100]), threshold=sample["y"].median()
    )
    assert (summed[0] == simulated[0]).all(axis=0).tolist() == [True, False, False, False]


def test_expected_sums_do_not_depend_on_parts_or_row_order(large, monkeypatch):
    sample, census = units(count=4, size=3000, n=200, lam=0.3)
    fit = grid(unit_model(sample, transform="box-cox"), draws=100)
    options = {"indicators": SUMS, "threshold": sample["y"].median()}
    expected = fit.predict(census, workers=1, **options).to_frame()
    monkeypatch.setattr(census_module, "PART_UNITS", 3000)
    found = fit.predict(census.sample(frac=1, random_state=0), workers=3, **options).to_frame()
    assert_allclose(found[["estimate", "lower"]], expected[["estimate", "lower"]], rtol=1e-9)


def test_an_areas_expected_sums_do_not_depend_on_the_areas_before_it(large):
    sample, census = units(count=4, size=3000, n=200, lam=0.3)
    census.loc[census["area"] == census["area"].min(), "x"] += 12  # which needs a wider table
    fit = grid(unit_model(sample, transform="box-cox"), draws=100)
    later = census[census["area"] > census["area"].min()]
    together, alone = (fit.predict(table, workers=1).draws("mean") for table in (census, later))
    assert together[alone.columns].equals(alone)


@pytest.mark.parametrize("indicators", [SUMS, "all"])
def test_a_seed_repeats_a_census_wherever_its_arrays_lie_in_memory(indicators, large):
    sample, census = units(count=3, size=1201, n=200, lam=0.3)
    fit = grid(unit_model(sample, transform="box-cox"), draws=50)
    rng, clutter, found = np.random.default_rng(1), [], set()
    for _ in range(10):
        clutter += [np.empty(size) for size in rng.integers(1, 3000, 200)][::2]
        found.add(fit.predict(census, indicators).to_frame()["estimate"].to_numpy().tobytes())
    assert len(found) == 1


def test_only_a_fit_of_format_7_takes_the_sums(large, tmp_path):
    def takes_sums(fit):
        sample = fit._data.table.drop(columns=fit._data.options.unit or [])
        census = pd.concat([sample[sample[fit._data.options.area] == fit._data.labels[0]]] * 2000)
        both = (["mean"], ["mean", "median"])
        first, second = (
            fit.predict(census, names, keep_observed=False, draws=10) for names in both
        )
        return not first.draws("mean").equals(second.draws("mean"))

    early = bf.load(ROOT / "tests/fixtures/format-1-unit-posterior.nc")
    early.save(tmp_path / "again.nc")
    assert not takes_sums(early) and not takes_sums(bf.load(tmp_path / "again.nc"))
    assert takes_sums(bf.load(ROOT / "tests/fixtures/format-7-unit-posterior.nc"))


def test_the_compiled_generator_gives_numpys_bits():
    for seed in range(5):
        ours, theirs = np.random.PCG64DXSM(seed), np.random.PCG64DXSM(seed)
        for shape in ((3, 1001), (1, 1), (40, 7)):
            assert (random_raw(ours, *shape) == theirs.random_raw(shape)).all()


DISTRIBUTIONS = {
    "skewed": lambda rng, size: rng.lognormal(9, 1, size),
    "narrow": lambda rng, size: rng.normal(1.7, 0.1, size),
    "signed": lambda rng, size: rng.normal(3e-4, 1e-4, size) - 1e-3 * (rng.random(size) < 0.02),
    "zeros": lambda rng, size: rng.lognormal(3, 1, size) * (rng.random(size) > 0.15),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_tallies_keep_their_stated_error(name):
    rng, indicators = np.random.default_rng(0), resolve([*ALL, "total"])
    y, weights = DISTRIBUTIONS[name](rng, (2, 2_000_000)), rng.integers(1, 6, 2_000_000) + 0.0
    line = 0.9 * np.median(y)
    parts = []
    for own in np.array_split(np.argsort(y[0]), 3):  # as unlike each other as can be
        tallying = Tallying(indicators, 2)
        tallying.add(slice(0, 2), Values(y[:, own], weights[own], line), 0)
        parts.append(tallying.tally())
    whole = Values(y, weights, line)
    for item, found in zip(
        indicators, (parts[2] + parts[0] + parts[1]).indicators(indicators), strict=True
    ):
        tolerance = {"rtol": 1e-10 if item.is_summed else 1e-3}
        tolerance = {"atol": 1e-5} if item.name == "gini" else tolerance
        assert_allclose(found, item.compute(whole), err_msg=item.name, **tolerance)


@pytest.fixture(scope="module")
def regions():
    sample, census = units(count=8, size=6000, n=30, lam=0.3)
    census = census.assign(half=census["id"] % 5 < 2, line=5 + census["id"] % 3)
    return unit_model(sample, transform="box-cox", unit="id"), census


def in_pieces(monkeypatch):
    monkeypatch.setattr(census_module, "WHOLE_DOMAIN_UNITS", 10_000)
    monkeypatch.setattr(census_module, "PART_UNITS", 13_000)
    monkeypatch.setattr(limits, "EXPANDED_UNITS", 10_000)


def assert_nearly(found, expected):
    """No outcome moves by over 1.1%, and at these few units the moves cancel only in part."""
    found, expected = found.to_frame(), expected.to_frame()
    is_summed = found["indicator"].isin(SUMS)
    columns = ["estimate", "lower", "upper"]
    assert_allclose(found[columns][is_summed], expected[columns][is_summed], rtol=1e-9)
    assert_allclose(found[columns], expected[columns], rtol=2e-3)
    assert not found.equals(expected)


@pytest.mark.parametrize("options", [{"by": True}, {"by": "half", "threshold": "line"}])
def test_a_region_too_large_to_hold_is_merged_from_its_pieces(regions, options, monkeypatch):
    model, census = regions
    fit, eb = grid(model, draws=120), model.fit_eb()
    expected = fit.predict(census, "all", **options)
    expected_eb = eb.predict(census, ["gini", "mean"], draws=60, **options)
    in_pieces(monkeypatch)
    assert_nearly(fit.predict(census, "all", **options), expected)
    found_eb = eb.predict(census, ["gini", "mean"], draws=60, **options)
    assert_allclose(found_eb.to_frame()["estimate"], expected_eb.to_frame()["estimate"], rtol=1e-4)
    with pytest.raises(bf.BayesFHError, match="held together.*built-in indicators"):
        fit.predict(census, {"top": max}, **options)


@pytest.mark.slow
def test_a_national_gini_runs_on_dask(regions, cluster, monkeypatch, tmp_path):
    model, census = regions
    fit = grid(model, draws=60)
    expected = fit.predict(census, "all", by=True)
    census.to_parquet(tmp_path / "census.parquet")
    in_pieces(monkeypatch)
    assert_nearly(
        fit.predict(tmp_path / "census.parquet", "all", by=True, client=cluster), expected
    )
