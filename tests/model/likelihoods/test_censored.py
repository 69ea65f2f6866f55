"""Outcomes known only to an interval, against brute-force integration and a textbook model."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ROOT,
    assert_same_variable,
    assert_within_error,
    by_area,
    mean_and_error,
    sample_textbook,
    unit_model,
    units,
)
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from support.surveys import normalised

import bayesfh as bf
from bayesfh.engines.hamiltonian.density import UnitDensity
from bayesfh.model.replicates import drawn_predictor
from bayesfh.transforms.normal_intervals import log_normal_mass, truncated_normal_quantiles

CUTS = np.array([4.0, 6, 8, 11, 15])
EDGES = np.r_[-np.inf, CUTS, np.inf]


def in_classes(sample):
    return sample.assign(y=np.searchsorted(CUTS, sample["y"]) + 1)


def with_limits(sample):
    classes = np.searchsorted(CUTS, sample["y"])
    return sample.assign(low=EDGES[classes], high=EDGES[classes + 1])


def fast(model, **options):
    return model.fit(engine="fast", seed=1, **options)


def test_normal_masses_are_accurate_far_into_both_tails():
    low, high = np.array([[-1, -50, 40, -1e3, 3, 0.1], [2, -49, 41, -7, 1e3, 0.1001]])
    inside = (np.clip(low, -60, 60) + np.clip(high, -60, 60)) / 2
    reference = stats.truncnorm(low, high)
    expected = stats.norm.logpdf(inside) - reference.logpdf(inside)
    assert_allclose(log_normal_mass(low, high), expected, rtol=1e-9)
    assert_allclose(truncated_normal_quantiles(low, high, np.full(6, 0.3)), reference.ppf(0.3))


def test_an_intervals_likelihood_is_the_integral_of_the_exact_density():
    """Under a random λ, Johnson's errors and a spread that varies."""
    sample, _ = units(count=6)
    options = {"transform": "box-cox", "lam_bounds": (0, 0.3), "adaptive": ["errors", "spread"]}
    model = normalised(unit_model(in_classes(sample), brackets=CUTS, **options))
    spec, density = model.spec, UnitDensity(model)
    at = drawn_predictor(spec, density.draws(density.start(1, np.random.default_rng(0))))
    low, high = spec.data.reported.limits
    low, high = np.log(np.maximum(low, 1e-9)), np.log(np.minimum(high, 1e9))

    def exact(share):
        y = np.exp(low + share * (high - low))
        return np.exp(spec.likelihood.errors.log_density({"y": y}, at)[0]) * y * (high - low)

    masses, _ = integrate.quad_vec(exact, 0, 1, epsabs=1e-12)
    (found,) = np.exp(spec.likelihood.log_density(spec.inputs, at))
    is_closed = spec.data.reported.low > 0  # the lowest class also has what κ puts at 0
    assert_allclose(found[is_closed], masses[is_closed], rtol=1e-6)
    assert_allclose(found, masses, atol=1e-3)


def test_the_posterior_is_the_one_by_brute_force():
    """The intercept and both scales on a grid, with each area's effect integrated out."""
    sample = with_limits(units(count=8, n=10)[0])
    model = bf.NestedError("y ~ 1", in_classes(sample), area="area", transform="log", brackets=CUTS)
    s = np.log(model._spec.data.y).std()
    beta, sigma_u, sigma_e = np.meshgrid(
        np.linspace(1, 3.2, 56), s * np.linspace(0.02, 2.98, 40), np.linspace(0.3, 1, 29)
    )
    nodes, weights = special.roots_hermitenorm(60)
    theta = beta + sigma_u * nodes[:, None, None, None]
    below = [special.ndtr((np.log(cut) - theta) / sigma_e) for cut in CUTS]
    log_masses = np.log(np.diff([0 * theta, *below, 0 * theta + 1], axis=0).clip(1e-300))
    log_posterior = np.log(sigma_u / sigma_e) - (sigma_u / s) ** 2 / 2
    for _, rows in in_classes(sample).groupby("area"):
        given_effect = np.tensordot(np.bincount(rows["y"] - 1, minlength=6), log_masses, 1)
        log_posterior += special.logsumexp(given_effect, axis=0, b=weights[:, None, None, None])

    idata, shares = fast(model, draws=1000).idata, special.softmax(log_posterior)
    for name, values in {"beta": beta, "sigma_u": sigma_u, "sigma_e": sigma_e}.items():
        mean, error = mean_and_error(idata, name)
        assert_within_error(mean - np.sum(shares * values), error)


def test_every_way_to_state_the_same_intervals_gives_the_same_fit():
    sample, census = units()
    limits = with_limits(sample).drop(columns="y")
    tables = [
        (in_classes(sample), {"brackets": CUTS}),
        (in_classes(sample).sample(frac=1, random_state=0), {"brackets": EDGES}),
        (sample.assign(y=pd.cut(sample["y"], EDGES)), {"brackets": CUTS}),
        (limits, {"limits": ("low", "high")}),
        (limits.replace([-np.inf, np.inf], np.nan), {"limits": ("low", "high")}),
    ]
    first, *others = (
        by_area(fast(unit_model(table, transform="log", **form), draws=50).predict(census))
        for table, form in tables
    )
    for other in others:
        assert_allclose(other["estimate"], first["estimate"], rtol=1e-4)


def test_rounding_and_codes_give_their_limits():
    values = [10, 20, 23.5, 30, 100, 130, *range(40, 100, 10)]
    sample = pd.DataFrame({"y": values * 2, "area": np.arange(24) % 4})
    model = bf.NestedError("y ~ 1", sample, area="area", rounding=10, bottom_code=10, top_code=100)
    data = model._spec.data
    low, high = data.reported.take(np.argsort(data.rows)[:6]).limits
    assert low.tolist() == [-np.inf, 15, 23.5, 25, 95, 95]
    assert high.tolist() == [15, 25, 23.5, 35, np.inf, np.inf]


def test_a_top_code_no_longer_pulls_the_means_down():
    sample, census = units(count=40, n=20)
    coded, truth = sample.assign(y=sample["y"].clip(upper=10)), census["y"].mean()
    with pytest.warns(bf.BayesFHWarning, match="give the model top_code=10"):
        as_exact = unit_model(coded, transform="log")
    model = unit_model(coded, transform="log", top_code=10)
    estimates = fast(model).predict(census, ["mean", "median"], by=True)
    nation = by_area(estimates).iloc[0]
    assert_within_error(nation["estimate"] - truth, nation["se"])
    assert np.isnan(nation["direct"]) and by_area(estimates, "median")["direct"].notna().all()
    with pytest.warns(bf.BayesFHWarning):
        assert by_area(fast(as_exact).predict(census, by=True))["upper"].item() < truth


def test_a_class_is_never_taken_for_an_amount(tmp_path):
    sample, census = units(count=20)
    survey = bf.Survey(in_classes(sample).assign(w=7.5), weights="w")
    post = fast(unit_model(survey, transform="log", brackets=CUTS))
    estimates = post.predict(census, ["mean", "head_count"], threshold=6, draws=400)
    assert by_area(estimates)["direct"].isna().all()
    poor = (sample["y"] < 6).groupby(sample["area"]).mean()
    assert_allclose(by_area(estimates, "head_count")["direct"], poor)
    between_limits = post.predict(census, "head_count", threshold=7, draws=50)
    assert between_limits.to_frame()["direct"].isna().all()

    estimates.save(tmp_path / "estimates.nc")
    for some in (estimates, bf.load(tmp_path / "estimates.nc")):
        with pytest.raises(bf.BayesFHError, match="does not give 'mean' by itself"):
            some.benchmark(survey)
    nation = by_area(estimates.benchmark(survey, indicator="head_count").aggregate(), "head_count")
    assert_within_error(nation["estimate"] - poor.mean(), nation["mcse"])
    with pytest.raises(bf.BayesFHError, match="median, which is known only to an interval"):
        post.predict(census, "head_count")


def test_it_has_every_output_with_a_hurdle_and_some_exact_answers(tmp_path):
    sample, census = units(count=12, n=25)
    rng = np.random.default_rng(0)
    sample = with_limits(sample)
    sample["y"] = sample["y"].where(rng.random(len(sample)) < 0.3)
    sample.loc[rng.random(len(sample)) < 0.1, ["y", "low", "high"]] = 0
    options = {"limits": ("low", "high"), "zeros": "hurdle", "adaptive": True, "census": census}
    post = fast(unit_model(sample, transform="box-cox", **options), draws=100)
    wanted = {"indicators": ["mean", "head_count"], "threshold": 6, "draws": 100}
    estimates = post.predict(**wanted)
    assert not {"residuals", "predictive check"} & set(post.diagnose(estimates).warnings)
    assert np.isfinite(post.idata["log_likelihood"]["y"]).all()
    bf.report(post, estimates, tmp_path / "report.html")
    for microdata in (True, False):
        post.save(tmp_path / "fit.nc", microdata=microdata)
        again = bf.load(tmp_path / "fit.nc").predict(census, **wanted)
        assert_allclose(again.to_frame()["estimate"], estimates.to_frame()["estimate"], rtol=1e-6)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ({"brackets": CUTS[::-1]}, "rising order"),
        ({"brackets": CUTS[1:]}, "must number them from 1 to 5. It has 6"),
        ({"brackets": [0, *CUTS]}, "not the lowest one's start"),
        ({"brackets": CUTS, "rounding": 1}, "not both"),
        ({"limits": "low"}, "two columns"),
        ({"limits": ("high", "low")}, "'high'"),
        ({"limits": ("low", "high")}, "the outcome outside them"),
        ({"rounding": 7}, "No value.*is a multiple of 7"),
        ({"top_code": 99}, "No outcome reaches"),
        ({"top_code": 2, "bottom_code": 3}, "their order"),
        ({"brackets": CUTS, "unit": "id"}, "Leave unit= out"),
    ],
)
def test_what_cannot_be_read_as_intervals_is_refused(form, message):
    with pytest.raises(bf.BayesFHError, match=message):
        unit_model(in_classes(with_limits(units()[0])), transform="log", **form)


def test_what_the_classes_cannot_tell_is_refused():
    sample, _ = units()
    three = sample.assign(y=np.searchsorted([6, 11], sample["y"]) + 1)
    with pytest.raises(bf.BayesFHError, match="only 2 limits, and this model needs 3"):
        fast(unit_model(three, transform="box-cox", brackets=[6, 11]))
    all_rich = in_classes(sample).assign(kind=lambda t: t["kind"].where(t["y"] < 6, "rich"))
    with pytest.raises(bf.BayesFHError, match="no finite estimate"):
        fast(unit_model(all_rich, transform="log", brackets=CUTS))
    with pytest.raises(bf.BayesFHError, match="do not have an outcome known only to an interval"):
        unit_model(in_classes(sample), brackets=CUTS).fit_eb()


def test_a_format_11_file_predicts_what_it_did():
    fit = bf.load(ROOT / "tests/fixtures/format-11-brackets.nc")
    table = fit.predict(units()[1], ["mean", "gini"]).to_frame()
    expected = pd.read_csv(ROOT / "tests/fixtures/format-11-estimates.csv")
    assert_allclose(table[["estimate", "se"]], expected[["estimate", "se"]], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.long
def test_both_engines_match_the_textbook_model():
    sample = in_classes(units(count=12, n=20)[0])
    model = bf.NestedError("y ~ x", sample, area="area", transform="box-cox", brackets=CUTS)
    x, middles = np.c_[np.ones(len(sample)), sample["x"]], np.unique(model._spec.data.y)
    classes, area = sample["y"].to_numpy() - 1, sample["area"].to_numpy()
    textbook = sample_textbook("nested_error_brackets", classes, CUTS, middles, x, area)
    by_fast, by_nuts = fast(model, draws=1000).idata, model.fit(seed=1).idata
    assert_same_variable(textbook, by_fast, "lam")
    for name in ("lam", "beta", "sigma_u", "sigma_e", "u"):
        assert_same_variable(by_nuts, by_fast, name)
