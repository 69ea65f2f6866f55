import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error, by_area, grid, unit_model, units
from numpy.testing import assert_allclose
from scipy import stats

import bayesfh as bf
from bayesfh.population.census import scan as census_module
from bayesfh.population.indicators.catalogue import resolve
from bayesfh.population.indicators.values import Values
from bayesfh.population.simulation import job, outcomes
from bayesfh.population.simulation import run as simulation
from bayesfh.runtime.streams import fast_normals, row_stream

SAMPLE, CENSUS = units(unsampled=2)


@pytest.fixture(scope="module")
def posterior():
    return grid(unit_model(SAMPLE, transform="box-cox"), draws=200)


def same(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), check_exact=True)


def definitions(y, line, method):
    low, high = np.quantile(y, [0.2, 0.8], method="averaged_inverted_cdf")
    gaps = np.where(y < line, (line - y) / line, 0)
    found = {
        "mean": y.mean(),
        "head_count": (y < line).mean(),
        "poverty_gap": gaps.mean(),
        "poverty_severity": (gaps**2).mean(),
    }
    found |= {f"q{p}": np.quantile(y, p / 100, method=method) for p in (10, 25, 75, 90)} | {
        "median": np.median(y)
    }
    share = y[y > high].sum() / y[y <= low].sum() if (y > high).any() else np.nan
    return found | {"gini": np.abs(y[:, None] - y).mean() / (2 * y.mean()), "quintile_share": share}


@pytest.mark.parametrize("weighted", [False, True])
def test_indicators_follow_their_definitions_with_ties(weighted):
    rng = np.random.default_rng(0)
    for size in [1, 2, 3, 5, 10, 20] * 20:
        y, counts = (
            rng.integers(1, 8, (3, size)).astype(float),
            rng.integers(1, 4, size) if weighted else np.ones(size, int),
        )
        values = Values(y, counts * 0.1 if weighted else None, 4.0)
        expected = pd.DataFrame(
            [
                definitions(
                    row.repeat(counts), 4, "averaged_inverted_cdf" if weighted else "linear"
                )
                for row in y
            ]
        )
        for item in resolve("all"):
            assert_allclose(
                item.compute(values), expected[item.name], atol=1e-12, err_msg=item.name
            )


def test_the_quintile_share_is_a_ratio_of_totals_with_an_adjustable_share():
    values = Values(np.arange(1.0, 12)[None], None, 0.0)
    assert [resolve("quintile_share", share)[0].compute(values)[0] for share in (0.2, 0.1)] == [
        3.5,
        11 / 3,
    ]


def test_an_undefined_indicator_is_flagged():
    sample, census = units(lam=1)
    with pytest.warns(bf.BayesFHWarning, match="'quintile_share' is undefined"):
        estimates = grid(unit_model(sample.assign(y=sample["y"] - 2.3)), draws=200).predict(
            census, "quintile_share"
        )
    table, undefined = estimates.to_frame(), estimates.details()["undefined"]
    assert not np.isinf(table.select_dtypes("number")).any().any()
    assert (undefined > 0.5).any() and (table["flag"][undefined > 0.05] == "suppress").all()


def test_linked_units_keep_their_values():
    sample = pd.concat(
        [CENSUS[CENSUS["area"] == 0], SAMPLE[SAMPLE["area"] > 1], SAMPLE[SAMPLE["area"] == 1][:1]]
    )
    model = unit_model(sample, transform="log", unit="id")
    census = CENSUS.assign(id=CENSUS["id"].astype(str))
    for estimates in (
        grid(model, draws=100).predict(census, "median"),
        model.fit_eb().predict(census, "median", mse="parametric", replicates=5),
    ):
        found = by_area(estimates, "median")
        assert (
            found["estimate"][0] == pytest.approx(CENSUS["y"][:60].median())
            and found["se"][0] < 1e-12
        )
        assert found["n"][1] == 1 and found["se"][1] > 0 and not found["in_sample"][14]
    with pytest.warns(bf.BayesFHWarning, match="ids of 1 sampled unit"):
        model.fit_eb().predict(CENSUS[1:])
    with pytest.raises(bf.BayesFHError, match="keep_observed=False"):
        model.fit_eb().predict(CENSUS.drop(columns="id"))
    with pytest.raises(bf.BayesFHError, match="another in the census"):
        model.fit_eb().predict(CENSUS.assign(id=CENSUS["id"].to_numpy()[::-1]))


def test_counts_are_separate_units_and_weights_share_an_outcome(posterior):
    census = CENSUS.assign(k=CENSUS["id"] % 4)
    same(
        posterior.predict(census, "all", counts="k"),
        posterior.predict(census.loc[census.index.repeat(census["k"])], "all"),
    )
    plain, weighted = (
        by_area(posterior.predict(census.assign(k=3.5), "gini", weights=name), "gini")
        for name in (None, "k")
    )
    assert_allclose(weighted["estimate"], plain["estimate"])
    rich = by_area(posterior.predict(census.assign(k=np.exp(3 * census["x"])), weights="k"))
    assert (rich["estimate"] > by_area(posterior.predict(census))["estimate"]).all()
    with pytest.raises(bf.BayesFHError, match="argument called weights"):
        posterior.predict(census.assign(k=1), np.max, weights="k")


def test_higher_levels_come_from_the_same_units(posterior):
    areas, regions = (posterior.predict(CENSUS, ["mean", "gini"], by=by) for by in (None, "region"))
    aggregated = areas.aggregate({area: area % 3 for area in range(15)}, indicator="mean")
    assert_allclose(regions.draws("mean"), aggregated.draws())
    assert by_area(regions, "gini")["estimate"].mean() > by_area(areas, "gini")["estimate"].mean()
    across = posterior.predict(CENSUS, by="kind")
    assert_allclose(across.aggregate().draws(), posterior.predict(CENSUS, by=True).draws())
    assert_allclose(by_area(across)["direct"], SAMPLE.groupby("kind")["y"].mean())
    with pytest.raises(bf.BayesFHError, match="by="):
        areas.aggregate()


def test_thresholds(posterior):
    same(
        posterior.predict(CENSUS, "head_count"),
        posterior.predict(CENSUS, "head_count", threshold=0.6 * SAMPLE["y"].median()),
    )
    relative = posterior.predict(CENSUS, "head_count", threshold=np.median)
    assert_allclose(relative.aggregate().draws(), 0.5)
    assert relative.draws().mean().std() > 0.05


def test_the_unit_that_sets_a_relative_line_lies_exactly_on_it(monkeypatch):
    """The line's pass then takes one draw at a time, and the areas' pass takes many."""
    sample, census = units(count=15, size=61)
    monkeypatch.setattr(outcomes, "BLOCK_VALUES", len(census))
    fit = grid(unit_model(sample, transform="box-cox"), draws=200)
    counts = {
        "below": lambda y, threshold: np.sum(y < threshold),
        "on": lambda y, threshold: np.sum(y == threshold),
    }
    found = fit.predict(census, counts, threshold=np.median)
    assert (found.draws("below").sum(axis=1) == len(census) // 2).all()
    assert (found.draws("on").sum(axis=1) == 1).all()
    rates = fit.predict(census, "head_count", threshold=np.median)
    assert_allclose(61 * rates.draws(), found.draws("below"))


def test_labels_and_categories_that_do_not_match(posterior):
    with pytest.warns(bf.BayesFHWarning, match=r"lacks 2 areas \(0, 1\)"):
        part = posterior.predict(CENSUS[CENSUS["area"] > 1])
    assert_allclose(part.draws(), posterior.predict(CENSUS).draws().iloc[:, 2:])
    with pytest.raises(bf.BayesFHError, match="no label of 'area' in common.*'0' and '000'"):
        posterior.predict(CENSUS.assign(area=CENSUS["area"].map("{:03d}".format)))
    with pytest.raises(
        bf.BayesFHError, match="'kind' has categories that the sample lacks: 'B '.*'B ' and 'b'"
    ):
        posterior.predict(CENSUS.replace({"kind": {"b": "B "}}))
    holed = CENSUS.assign(x=CENSUS["x"].mask(CENSUS["id"] < 2))
    with pytest.raises(bf.BayesFHError, match=r"'x' in 2 rows \(0, 1\)"):
        posterior.predict(holed)
    with pytest.warns(bf.BayesFHWarning, match="Dropped 2 census rows"):
        same(posterior.predict(holed, missing="drop"), posterior.predict(CENSUS[2:]))


def test_the_censuss_form_changes_nothing(posterior, tmp_path, monkeypatch):
    import polars as pl

    expected = posterior.predict(CENSUS, "all", workers=1)
    shuffled = CENSUS.sample(frac=1, random_state=0).iloc[:, ::-1]
    shuffled.to_parquet(tmp_path / "census.parquet", row_group_size=100)
    shuffled.to_parquet(tmp_path / "folder", partition_cols=["region"])
    retyped = shuffled.astype({"kind": pd.CategoricalDtype(["z", "c", "b", "a"]), "x": object})
    monkeypatch.setattr(census_module, "PART_UNITS", 200)
    for census in (
        retyped,
        pl.from_pandas(shuffled),
        tmp_path / "census.parquet",
        tmp_path / "folder",
    ):
        same(posterior.predict(census, "all", workers=3), expected)
    monkeypatch.setattr(outcomes, "BLOCK_VALUES", 200)
    monkeypatch.setattr(job, "TASK_VALUES", 1000)
    for kind in (float, str):
        found = posterior.predict(shuffled.astype({"area": kind}), "all").to_frame()
        assert_allclose(found["estimate"], expected.to_frame()["estimate"], rtol=1e-12)
        assert type(found["area"].tolist()[0]) is kind


@pytest.mark.slow
def test_dask_gives_the_result_of_one_process(posterior, cluster, tmp_path):
    CENSUS.sample(frac=1, random_state=0).to_parquet(path := tmp_path / "census.parquet")
    same(
        posterior.predict(path, "all", client=cluster), posterior.predict(CENSUS, "all", workers=1)
    )
    fit, options = (
        unit_model(SAMPLE, transform="box-cox").fit_eb(),
        {"mse": "wild", "replicates": 20, "draws": 10},
    )
    same(
        fit.predict(path, "gini", client=cluster.scheduler.address, **options),
        fit.predict(CENSUS, "gini", workers=1, **options),
    )


@pytest.mark.parametrize("name", ["identity", "log", "box-cox", "dual", "log-shift"])
def test_single_precision_keeps_its_error_bound(name, monkeypatch):
    sample, census = units(count=5, size=3001, n=40, lam=float(name == "identity") or 0.3)
    fit = grid(unit_model(sample, transform=name, unit="id"), draws=100)
    line = sample["y"].median()
    plain = fit.predict(census, "all", threshold=line).to_frame()
    monkeypatch.setattr(simulation, "SINGLE_PRECISION_UNITS", 0)
    quick = fit.predict(census, "all", threshold=line).to_frame()
    assert not plain.equals(quick)
    for column in ("estimate", "se", "lower", "upper"):
        # Rounding can move a unit across the threshold, or into a fifth of 600 units.
        one_unit = (plain["indicator"] == "head_count") / 3000 + (
            plain["indicator"] == "quintile_share"
        ) * plain["estimate"] / 300
        assert (
            (quick[column] - plain[column]).abs() <= 1e-5 * plain["estimate"].abs() + one_unit
        ).all()


def test_single_precision_is_not_used_where_it_would_lose_the_spread(monkeypatch):
    fit = grid(unit_model(SAMPLE.assign(y=SAMPLE["y"] + 1e7)), draws=50)
    plain = fit.predict(CENSUS, "all", threshold=1e7 + 7)
    monkeypatch.setattr(simulation, "SINGLE_PRECISION_UNITS", 0)
    same(fit.predict(CENSUS, "all", threshold=1e7 + 7), plain)


def test_fast_normals_are_independent_standard_normals():
    values = fast_normals(row_stream(1, "test", "a", 0, 1001), 2000, 1001).astype(float)
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-4
    moments = [(values**power).mean() for power in (1, 2, 3, 4)]
    assert_within_error(
        np.subtract(moments, [0, 1, 0, 3]), np.sqrt(np.array([1, 2, 15, 96]) / values.size)
    )
    assert_within_error(
        np.corrcoef(values[:, :500].ravel() ** 2, values[:, 501:].ravel() ** 2)[0, 1], 1e-3
    )
    assert (fast_normals(row_stream(1, "test", "a", 7, 1001), 2, 1001) == values[7:9]).all()
