"""Simulated populations under each part, and all that is done with a fit."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_same_posterior, assert_within_error, by_area
from numpy.testing import assert_allclose
from scipy.special import expit
from support.effects import Normal
from support.surveys import brief, everything, fair, model_of, survey

import bayesfh as bf
from bayesfh.cli import main
from bayesfh.population.census import scan as censuses
from bayesfh.population.simulation import job
from bayesfh.population.simulation import run as simulation
from bayesfh.prediction.error_limits import error_limits
from bayesfh.prediction.replicates import replicate_units


@pytest.fixture(scope="module")
def whole():
    model, census = everything()
    return fair(model), census


def test_a_census_of_the_sampled_units_is_simulated_as_the_likelihood_replicates_them(whole):
    """The two have separate code for every term, the errors and the zeros."""
    fit, _ = whole
    data = fit._spec.data
    line = np.median(data.observed)
    found = fit.predict(data.table, "head_count", threshold=line, keep_observed=False, by="village")
    replicated = replicate_units(fit._spec, fit._draws, 5) < line
    villages = data.table["village"].to_numpy()[data.rows]
    shares = pd.DataFrame(replicated.T).groupby(villages).mean().T
    gaps = found.draws().to_numpy() - shares.to_numpy()  # paired by draw, so independent
    assert_within_error(gaps.mean(axis=0), gaps.std(axis=0) / np.sqrt(len(gaps)))
    assert_within_error(gaps.mean(), gaps.mean(axis=1).std() / np.sqrt(len(gaps)))


def test_every_indicator_is_finite_and_the_cut_is_stated(whole):
    estimates = whole[0].predict(indicators=["mean", "q90", "poverty_gap", "gini"])
    assert np.isfinite(estimates.to_frame()[["estimate", "se", "lower", "upper"]]).all().all()
    assert "past the sample's most extreme residuals" in estimates.summary().facts["Errors cut"]
    direct = by_area(estimates)["direct"].dropna()
    sample = whole[0]._data.table.eval("total = w * y").groupby("area").sum()
    assert_allclose(direct, sample["total"] / sample["w"])  # with the zeros, not their stand-ins


@pytest.mark.slow
def test_no_simulated_error_passes_the_cut():
    sample = survey(tails=True)[0]
    fit = brief(model_of(sample, transform="identity", adaptive="errors"))
    census = pd.DataFrame({"area": 1, "x": np.zeros(20_000)})
    ranges = fit.predict(census, {"range": np.ptp}).draws().to_numpy()[:, 0]
    lowest, highest = error_limits(fit._spec, fit._draws)
    assert (ranges <= (highest - lowest) * (1 + 1e-6)).all()
    assert (ranges > 0.5 * (highest - lowest)).all()


def test_parquet_parts_workers_and_blocks_change_nothing(whole, tmp_path, monkeypatch):
    fit, census = whole
    options = {"indicators": ["mean", "gini"], "draws": 50}
    expected = fit.predict(**options).to_frame()
    census.sample(frac=1, random_state=0).to_parquet(tmp_path / "census.parquet")
    monkeypatch.setattr(censuses, "PART_UNITS", 200)
    monkeypatch.setattr(job, "TASK_VALUES", 700)
    found = fit.predict(tmp_path / "census.parquet", workers=2, **options).to_frame()
    pd.testing.assert_frame_equal(found, expected)
    model, _ = everything()
    from_file = model_of(model._spec.data.table, adaptive=True, census=tmp_path / "census.parquet")
    assert_allclose(from_file._spec.terms.context.x_means, model._spec.terms.context.x_means)


@pytest.mark.slow
def test_dask_and_single_precision_give_the_same(whole, cluster, monkeypatch):
    fit, _ = whole
    expected = fit.predict(indicators=["mean", "gini"]).to_frame()
    assert fit.predict(indicators=["mean", "gini"], client=cluster).to_frame().equals(expected)
    monkeypatch.setattr(simulation, "SINGLE_PRECISION_UNITS", 1)
    single = fit.predict(indicators=["mean", "gini"]).to_frame()
    assert_allclose(single["estimate"], expected["estimate"], rtol=1e-4)


def test_counts_stand_for_repeated_rows_in_the_context_and_the_population():
    sample, census = survey(count=8)
    rows = census.iloc[::5].assign(k=lambda table: 1 + table["id"] % 3)
    counted = brief(model_of(sample, adaptive=True, census=rows, counts="k")).predict()
    repeated = rows.loc[rows.index.repeat(rows["k"])]
    assert counted.to_frame().equals(
        brief(model_of(sample, adaptive=True, census=repeated)).predict().to_frame()
    )


def test_sub_areas_add_up_to_their_areas_and_sampled_ones_are_sharper(whole):
    fit, census = whole
    villages, areas = fit.predict(by="village"), fit.predict()
    in_area = census.groupby("village")["area"].first().to_numpy()
    assert_allclose(villages.draws().T.groupby(in_area).mean().T, areas.draws())
    table = by_area(villages)
    assert table["in_sample"].sum() == 27
    assert table["cv"][table["in_sample"]].median() < table["cv"][~table["in_sample"]].median()


def test_sub_areas_sizes_mend_a_sample_that_was_drawn_in_proportion_to_them(tmp_path):
    census = survey(count=30, size=40)[1].eval("size = 4 + 36 * (village % 3 == 0)")
    census = census.query("id % 40 < size").eval("y = y * size ** 0.4")
    sample = census.query("id % 40 < 4 and (size == 40 or village % 15 == 1)")
    small = census.query("size == 4")
    model = model_of(sample, transform="log", adaptive="context", subarea="village", census=census)
    fit = fair(model)
    found = fit.predict(small, "median", by=True).to_frame()
    assert_within_error(found["estimate"] - small["y"].median(), found["se"])
    assert found["upper"].item() < 0.7 * sample["y"].median()

    fit.save(tmp_path / "fit.nc")
    assert bf.load(tmp_path / "fit.nc").predict(small, "median", by=True).to_frame().equals(found)
    unnamed = fit.predict(census.drop(columns="village"), "median")
    assert np.isfinite(by_area(unnamed, "median")["estimate"]).all()


def test_a_census_need_not_know_the_sampled_sub_areas():
    sample, census = survey(count=8, village=0.4)
    fit = fair(model_of(sample, transform="identity", subarea="village"))
    with pytest.warns(bf.BayesFHWarning, match="lacks 21 sampled sub-areas"):
        renamed = fit.predict(census.eval("village = village + 1000"))
    with pytest.warns(bf.BayesFHWarning, match="no column 'village'"):
        without = fit.predict(census.drop(columns="village"))
    # Six new effects add σ_v²/6 to an area's variance, and ninety add σ_v²/90.
    added = np.mean(fit.idata["posterior"]["sigma_v"].to_numpy() ** 2) * (1 / 6 - 1 / 90)
    centred = [found.draws() - found.draws().mean() for found in (renamed, without)]
    gaps = (centred[0] ** 2 - centred[1] ** 2).mean(axis=1)
    assert_within_error(gaps.mean() - added, gaps.std() / np.sqrt(len(gaps)))


def test_sub_areas_may_be_numbered_afresh_in_each_area():
    tables = survey(count=8, village=0.3)
    unique, afresh = (
        [table.assign(village=rule(table["village"])) for table in tables]
        for rule in (lambda labels: labels + 100, lambda labels: labels % 6)
    )
    fits = [
        brief(model_of(sample, subarea="village", census=census))
        for sample, census in (unique, afresh)
    ]
    assert fits[0].predict().to_frame().equals(fits[1].predict().to_frame())
    with pytest.warns(bf.BayesFHWarning, match="occur in several areas"):
        fits[1].predict(by="village")


def test_a_binary_outcome_gives_each_areas_expected_rate():
    sample, census = survey(count=8)
    fit = model_of(sample.eval("y = y > 7"), transform="logit").fit(engine="fast", seed=1)
    posterior = az.extract(fit.idata, var_names=["beta", "u"])
    census = census.query("area > 0")
    beta, u = posterior["beta"].to_numpy(), posterior["u"].to_numpy()
    probabilities = expit(beta[0] + np.outer(census["x"], beta[1]) + u[census["area"] - 1])
    expected = pd.DataFrame(probabilities).groupby(census["area"].to_numpy()).mean().T
    draws = fit.predict(census).draws().to_numpy()
    assert_allclose(draws * 90, (draws * 90).round(), atol=1e-9)  # counts of units
    gaps = draws - expected.to_numpy()
    assert_within_error(gaps.mean(axis=0), gaps.std(axis=0) / np.sqrt(len(gaps)))
    assert fit.diagnose().warnings == []


def test_weights_remove_the_bias_of_an_informative_sample():
    rows = []
    for seed in range(8):
        census = survey(seed, count=30)[1]
        chance = np.where(census["y"] < census["y"].median(), 0.4, 0.08)
        sample = census.assign(w=1 / chance)[
            np.random.default_rng(seed).random(len(chance)) < chance
        ]
        model = model_of(sample, transform="log", weights="w", census=census)
        with pytest.warns(bf.BayesFHWarning, match=r"related to the outcome.*with weighted=True"):
            ignoring = model.fit(engine="fast", draws=100, seed=1).predict()
        using = brief(model, weighted=True).predict()
        assert "publish" not in set(ignoring.to_frame()["flag"])
        assert not any("related to the outcome" in note for note in using.notes)
        rows.append(
            [by_area(found)["estimate"].mean() / census["y"].mean() for found in (ignoring, using)]
        )
    error = np.std(rows, axis=0, ddof=1) / np.sqrt(len(rows))
    bias = np.mean(rows, axis=0) - 1
    assert bias[0] < -5 * error[0]
    assert_within_error(bias[1], error[1])


def test_weights_are_used_by_default_only_under_adaptive():
    sample = survey(count=8)[0]
    for adaptive, weighted, is_used in [
        ("errors", None, 1),
        ("errors", False, 0),
        (False, None, 0),
    ]:
        fit = brief(model_of(sample, weights="w", adaptive=adaptive), weighted=weighted)
        assert fit.summary().facts["Weights"].startswith("used" if is_used else "not used")


def test_a_saved_fit_opens_whole_without_its_census(whole, tmp_path):
    fit, census = whole
    fit.save(tmp_path / "fit.nc")
    again = bf.load(tmp_path / "fit.nc")
    assert str(again) == str(fit)
    assert again.predict(census, "gini").to_frame().equals(fit.predict(census, "gini").to_frame())
    assert again.diagnose().to_frame().equals(fit.diagnose().to_frame())
    assert again.idata["posterior"].equals(fit.idata["posterior"])
    with pytest.raises(bf.BayesFHError, match="does not keep its model's census"):
        again.predict()


@pytest.mark.parametrize("name", ["adaptive", "yes-or-no", "twofold-eb"])
def test_format_4_files_still_open_and_predict_as_they_did(name):
    fixtures = ROOT / "tests/fixtures"
    census = pd.read_csv(fixtures / "format-4-census.csv")
    found = bf.load(fixtures / f"format-4-{name}.nc").predict(census, ["mean", "gini"]).to_frame()
    expected = pd.read_csv(fixtures / "format-4-estimates.csv").query("file == @name")
    assert_allclose(found[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-4)


def test_the_report_and_arviz_take_every_part(whole, tmp_path):
    fit, _ = whole
    bf.report(fit, fit.predict(indicators=["mean", "gini"]), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("sigma_zero_v", "pseudo-posterior", "sub-areas"))
    assert fit.idata["posterior"]["v"].shape == (4, 150, 27)
    assert set(fit.idata["log_prior"]) >= {"sigma_spread", "error_skew"}
    assert np.isfinite(fit.idata["log_likelihood"]["y"]).all()


@pytest.mark.slow
def test_loo_and_the_report_set_the_adaptive_model_against_the_plain_one(tmp_path):
    sample, census = survey(spread=0.6, village=0.2)
    plain = fair(model_of(sample))
    adaptive = fair(model_of(sample, adaptive=True, census=census, subarea="village"))
    table = bf.compare_transforms({"plain": plain, "adaptive": adaptive}, refits=0)
    assert table.loc["plain", "difference"] < -2 * table.loc["plain", "difference_se"]
    bf.report(adaptive, adaptive.predict(), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "has only the plain nested-error model" in page and "adaptive=True" not in page


@pytest.mark.slow
@pytest.mark.long
def test_other_priors_and_effects_of_ones_own_keep_the_parts():
    sample, census = survey(count=12, village=0.2)
    options = {"transform": "log", "adaptive": "spread", "subarea": "village", "census": census}
    fit = fair(model_of(sample, **options))
    table = fit.prior_sensitivity(indicators="median").summary().to_frame()
    assert (table["largest_gap_in_sd"] < 1).all()
    own = model_of(sample, effects=Normal(), **options).fit(engine="fast", seed=2, draws=400)
    assert own.summary().facts["Engine"].startswith("NUTS")
    assert_same_posterior(*(found.predict(indicators="median") for found in (own, fit)), draws=200)


@pytest.mark.slow
def test_the_command_line_fits_every_part(tmp_path):
    model, census = everything()
    model._spec.data.table.to_csv(tmp_path / "sample.csv", index=False)
    census.to_csv(tmp_path / "census.csv", index=False)
    arguments = ["ner", str(tmp_path / "sample.csv"), "--population", str(tmp_path / "census.csv")]
    arguments += ["--formula", "y ~ x", "--area", "area", "--transform", "box-cox", "--adaptive"]
    arguments += ["--subarea", "village", "--zeros", "hurdle", "--weights", "w", "--unit", "id"]
    arguments += [
        "--engine",
        "fast",
        "--draws",
        "100",
        "--seed",
        "1",
        "--out",
        str(tmp_path / "out"),
    ]
    main(arguments)
    loaded = bf.load(tmp_path / "out/fit.nc")
    assert loaded.summary().facts["Adaptive"] == "context, errors, spread, slopes"
    expected = fair(model).predict(indicators="median")
    assert_same_posterior(loaded.predict(census, "median", seed=2), expected, draws=100)


SAMPLE, CENSUS = survey(count=8)
YES_OR_NO = SAMPLE.eval("y = y > 7")
REFUSALS = {
    r"Pass census=, or use adaptive=\['errors'": lambda: model_of(SAMPLE, adaptive=True),
    "Did you mean 'spread'": lambda: model_of(SAMPLE, adaptive=["spred"]),
    "zeros='inflated' is not known": lambda: model_of(SAMPLE, zeros="inflated"),
    "counts= names a column of the census": lambda: model_of(SAMPLE, counts="k"),
    "No two sampled units share": lambda: model_of(SAMPLE, subarea="id"),
    "No area has two sampled sub-areas": lambda: model_of(SAMPLE, subarea="area"),
    "has no unit errors": lambda: model_of(YES_OR_NO, transform="logit", adaptive="errors"),
    "needs no zeros=": lambda: model_of(YES_OR_NO, transform="logit", zeros="hurdle"),
    "too few or too alike": lambda: model_of(YES_OR_NO, zeros="hurdle"),
    "some category has only zeros": lambda: model_of(
        SAMPLE.eval("x = id % 2").eval("y = y * x"), zeros="hurdle"
    ),
    "predict the outcome perfectly": lambda: brief(
        model_of(SAMPLE.eval("y = x > 0"), transform="logit")
    ),
    'subarea= does not allow. Use engine="fast"': lambda: model_of(SAMPLE, subarea="village").fit(
        engine="grid"
    ),
    "weighted=True does not allow": lambda: model_of(SAMPLE.eval("w = y"), weights="w").fit(
        engine="grid", weighted=True
    ),
    "needs the survey weights": lambda: model_of(SAMPLE).fit(weighted=True),
    "do not have adaptive=": lambda: model_of(SAMPLE, adaptive="slopes").fit_eb(),
    'do not have zeros="hurdle"': lambda: model_of(SAMPLE, zeros="hurdle").fit_eb(),
    "do not have a 0/1 outcome": lambda: model_of(YES_OR_NO, transform="logit").fit_eb(),
    "means= is not enough": lambda: brief(model_of(SAMPLE, adaptive="spread")).predict(
        means=CENSUS.groupby("area", as_index=False)["x"].mean()
    ),
    "no context for 1 area": lambda: brief(
        model_of(SAMPLE, adaptive="context", census=CENSUS.query("area > 0"))
    ).predict(CENSUS),
    "which do not have adaptive=": lambda: brief(model_of(SAMPLE, adaptive="slopes")).check(),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_work_is_refused_by_name(message):
    with pytest.raises(bf.BayesFHError, match=message):
        REFUSALS[message]()


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ 0 + x", "y ~ 0 + C(kind) + x"])
def test_designs_without_a_covariate_or_a_constant(formula):
    sample, census = (table.eval("kind = id % 3") for table in (SAMPLE, CENSUS))
    options = {"area": "area", "transform": "log", "adaptive": True, "census": census}
    found = by_area(
        brief(bf.NestedError(formula, sample, **options)).predict(None, "median"), "median"
    )
    truth = census.groupby("area")["y"].median()
    assert_within_error(found["estimate"] - truth, found["se"])


@pytest.mark.parametrize("parts", [True, "errors"])
def test_the_fused_census_errors_are_the_plain_ones(parts, monkeypatch):
    sample, census = survey(village=0.3)
    model = model_of(sample, adaptive=parts, census=census, subarea="village")
    fit, names = model.fit(engine="fast", draws=50, tune=200, seed=1), ["mean", "q10", "gini"]
    plain = fit.predict(indicators=names).to_frame()
    monkeypatch.setattr(simulation, "SINGLE_PRECISION_UNITS", 0)
    quick = fit.predict(indicators=names).to_frame()
    columns = ["estimate", "lower", "upper"]
    assert not quick.equals(plain)
    assert_allclose(quick[columns], plain[columns], rtol=1e-5)
