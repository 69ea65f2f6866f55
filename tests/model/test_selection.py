"""What the weights say of the selection, and what a weighted fit makes of it."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, assert_within_error, by_area
from numpy.testing import assert_allclose
from support.surveys import brief, designed, model_of, survey, two_stage

import bayesfh as bf
from bayesfh.data.survey_design.absurd_weights import trimmed_weights
from bayesfh.population.census.loading import AreaUnits
from bayesfh.population.simulation.undrawn import RelativeChances


def weighted(sample, **options):
    return model_of(sample, transform="log", weights="w", **options)._spec.weighting(True)


def test_likelihood_weights_follow_the_outcome_whatever_each_areas_sampling_rate():
    census = survey(count=30)[1]
    rates = np.exp(np.random.default_rng(0).normal(0, 2, 30))[census["area"]]
    own = np.exp(census["y"].rank(pct=True))  # which the broken line can follow exactly
    spec = weighted(census.assign(w=1000 * rates * own))
    own = own.to_numpy()[spec.data.rows]
    assert_allclose(spec.likelihood_weights, own * own.sum() / (own**2).sum(), rtol=1e-6)


@pytest.mark.parametrize("subarea", [None, "village"])
def test_weights_that_say_nothing_cost_no_precision(subarea):
    """As given, these would leave Kish's share exp(-2) of the sample."""
    shares, has_terms = [], []
    for seed in range(20):
        sample, rng = survey(seed, count=40, village=0.2)[0], np.random.default_rng(seed)
        noise = rng.standard_normal(len(sample)) + rng.standard_normal(240)[sample["village"]]
        spec = weighted(sample.assign(w=np.exp(noise + sample["x"])), subarea=subarea)
        shares.append(spec.likelihood_weights.mean())
        has_terms.append("selection" in spec.terms.symbols)
    assert np.median(shares) > 0.98
    # Each of two tests passes F = 2 by chance 16% of the time.
    assert np.mean(has_terms) < 0.32 + 3 * np.sqrt(0.32 * 0.68 / 20)


@pytest.mark.parametrize("outcome", ["amount", "zeros", "binary"])
def test_first_stage_weights_remove_the_bias_of_oversampled_villages(outcome):
    options = {"transform": "logit" if outcome == "binary" else "log", "subarea": "village"}
    options["zeros"] = "hurdle" if outcome == "zeros" else None
    errors = []
    for seed in range(6):
        sample, census = two_stage(seed, outcome)
        model = model_of(designed(sample), census=census, **options)
        nations = [brief(model, weighted=use, chains=2).predict(by=True) for use in (False, True)]
        errors.append(
            [by_area(item)["estimate"].item() / census["y"].mean() - 1 for item in nations]
        )
    bias, error = np.mean(errors, axis=0), np.std(errors, axis=0, ddof=1) / np.sqrt(len(errors))
    assert abs(bias[0]) > 5 * error[0]
    assert_within_error(bias[1], error[1])


def test_a_fit_that_ignores_first_stage_weights_says_so():
    model = model_of(designed(two_stage(0)[0]), transform="log", subarea="village")
    for fit in (brief(model), model.fit_eb()):
        assert "informative weights" in fit.diagnose().warnings
    assert "informative weights" not in brief(model, weighted=True).diagnose().warnings


def test_undrawn_villages_take_the_scores_of_those_that_were_unlikely_to_be_drawn():
    """The share of poor ones among the undrawn is 0.3·0.4/(0.3·0.4 + 0.7·0.85), by Bayes's rule."""
    sample, census = two_stage(0, areas=60)
    spec = weighted(sample, subarea="village")
    stage = spec.terms.first_stage
    is_poor = sample["poor"].to_numpy()[spec.data.rows][spec.data.subareas.groups.starts]
    undrawn = stage.undrawn(np.full(len(is_poor), 12 / len(census)))
    assert_within_error(undrawn @ is_poor - 0.12 / 0.715, 0.5 / np.sqrt(len(is_poor)) * 0.5)
    assert stage.represented @ stage.scores == pytest.approx(0, abs=1e-6)


def test_a_first_stage_fit_ignores_row_order_workers_and_the_weights_unit(tmp_path):
    sample, census = two_stage(1)
    options = {"transform": "log", "subarea": "village", "weights": "w", "adaptive": True}
    fit = brief(model_of(sample, census=census, **options), chains=2)
    expected = fit.predict(workers=1).to_frame()
    shuffled = census.sample(frac=1, random_state=0)
    assert_allclose(fit.predict(shuffled, workers=2).draws().mean(), expected["estimate"])

    other = model_of(sample.eval("w = w / 7").iloc[::-1], census=shuffled, **options)
    other = other._spec.weighting(True)
    assert_allclose(other.likelihood_weights, fit._spec.likelihood_weights)
    assert_allclose(other.terms.parts[-1].design, fit._spec.terms.parts[-1].design, atol=1e-9)


def test_a_format_9_file_predicts_what_it_did():
    fixtures = ROOT / "tests/fixtures"
    fit = bf.load(fixtures / "format-9-two-stage.nc")
    assert "selection" in fit.idata["posterior"]
    table = fit.predict(two_stage(0, areas=6)[1], ["mean", "gini"]).to_frame()
    expected = pd.read_csv(fixtures / "format-9-estimates.csv")
    assert_allclose(table[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-4)
    assert table["flag"].tolist() == expected["flag"].tolist()


def test_rejection_leaves_the_distribution_of_the_units_that_were_not_drawn():
    """A fifth is drawn: 35% of those with a 0, and 5% of those with a 1, who are as many."""
    outcomes = np.repeat([0.0, 1.0], [700, 100])
    chances = RelativeChances.of(outcomes, -np.log(np.where(outcomes == 0, 0.35, 0.05)))
    linked = np.arange(200)
    area = AreaUnits(
        key="a", x=np.ones((1, 1000)), weights=None, domains=None, linked=linked, sampled=linked
    )
    rejection = chances.rejection_in(area)
    assert_allclose(
        rejection.probability(np.zeros(1000)), np.r_[[0] * 200, [1 - 0.65 / 0.95] * 800]
    )
    assert not rejection.probability(np.ones(1000)).any()


def test_linked_units_are_not_counted_twice():
    """Without the correction, this head count would be 17% too high where units are kept."""
    gaps = []
    for seed in range(6):
        census, rng = survey(seed, size=60)[1], np.random.default_rng(seed)
        line = census["y"].quantile(0.3)
        chance = np.where(census["y"] < line, 0.375, 0.125)
        sample = census.assign(w=1 / chance)[rng.random(len(census)) < chance]
        model = model_of(sample, transform="log", weights="w", unit="id", census=census)
        fit = brief(model, weighted=True)
        rates = [
            fit.predict(None, "head_count", threshold=line, by=True, keep_observed=keep).draws()
            for keep in (True, False)
        ]
        gaps.append([rate.to_numpy().mean() - 0.3 for rate in rates])
    assert_within_error(np.mean(gaps, axis=0), np.std(gaps, axis=0, ddof=1) / np.sqrt(len(gaps)))


@pytest.mark.parametrize(
    "fit", [lambda m: m.fit_eb(weighted=True), lambda m: brief(m, weighted=True)]
)
def test_an_absurd_weight_is_named_and_leaves_the_other_areas_alone(fit):
    sample, census = survey()
    sound = by_area(fit(model_of(sample, transform="log", weights="w")).predict(census))
    row = sample.index[5]
    sample.loc[row, "w"] *= 1000
    with pytest.warns(bf.BayesFHWarning, match=rf"weight in 1 row \({row}\) is far beyond"):
        model = model_of(sample, transform="log", weights="w")
    spoilt = by_area(fit(model).predict(census))
    others = sound.index != sample.loc[row, "area"]
    noise = np.hypot(sound.get("mcse", 0), spoilt.get("mcse", 0)) + 0.005 * sound["estimate"]
    assert_within_error((spoilt["estimate"] - sound["estimate"])[others], noise[others])


def test_large_weights_that_a_cluster_or_an_area_shares_are_meant():
    areas = np.arange(50).repeat(20)
    weights = np.where(areas == 0, 500.0, 2.0)
    weights[100:105] = 400
    assert (trimmed_weights(weights, areas) == weights).all()
    weights[100:104] = 2
    assert trimmed_weights(weights, areas)[104] == 2


def test_a_weighted_fit_is_not_excused_for_the_selection_of_whole_areas():
    """Poor areas are drawn more often, and the better-off respond less."""
    sample = survey(count=200)[0]
    residuals = np.log(sample["y"]) - 0.4 * sample["x"]
    level = residuals.groupby(sample["area"]).transform("mean")
    sample["w"] = np.exp(4 * level) * np.where(sample["y"] > sample["y"].median(), 1.3, 1)
    with pytest.warns(bf.BayesFHWarning, match="areas themselves seem to be selected"):
        model_of(sample, transform="log", weights="w").fit_eb(weighted=True)


@pytest.mark.slow
def test_wild_weights_leave_a_real_logistic_fit_converged(populations):
    """Taken as they are, they make 6,000 rows count as two, and the chains then never meet."""
    census = pd.read_csv(populations / "colombia_poverty.csv.gz")
    sample = census.sample(6000, random_state=1)
    sample["w"] = np.exp(np.random.default_rng(1).normal(3, 5, 6000))
    formula = "y ~ urban + female + C(age_group) + C(educ) + C(activity) + overcrowded"
    options = {"transform": "logit", "adaptive": True, "census": census, "weights": "w"}
    fit = bf.NestedError(formula, sample, area="area", **options).fit(engine="fast", seed=1)
    assert fit._sample.convergence.chains_agree
