"""Gamma and beta sampling: when they are chosen, and their posterior."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    area_model,
    areas,
    assert_within_error,
    by_area,
    gamma_areas,
    grid,
    milk_model,
    rates,
)
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesfh as bf

BOUNDED = [name for name in bf.transforms.names() if bf.transforms.get(name).domain == (0, 1)]
ANY_SIGN = areas().assign(y=lambda table: table["y"] - 2)


@pytest.mark.parametrize(
    ("table", "options", "sampling", "variances"),
    [
        (gamma_areas(), {"transform": "box-cox", "n": "n"}, "gamma", "modelled"),
        (gamma_areas(), {"transform": "box-cox", "df": "n"}, "gamma", "modelled"),
        (gamma_areas(), {"transform": "dual"}, "gamma", "taken as known"),
        (gamma_areas(), {"transform": "modulus", "n": "n", "variances": "known"}, "gamma", "taken"),
        (
            gamma_areas(),
            {"transform": "box-cox", "lam": 0.3, "n": "n"},
            "normal on the tr",
            "taken",
        ),
        (gamma_areas(), {"transform": "log-shift", "shift": 1}, "normal on the tr", "taken"),
        (gamma_areas(), {"transform": "log", "n": "n", "variances": "modelled"}, "normal", "model"),
        (
            ANY_SIGN.assign(n=9),
            {"transform": "modulus", "n": "n"},
            "normal on the orig",
            "modelled",
        ),
        (areas().assign(se=3.0), {"transform": "modulus"}, "normal on the orig", "taken"),
        (rates(), {"transform": "bounded-box-cox", "n": "n"}, "beta", "modelled"),
        (rates(), {"transform": "logit", "se": None, "n": "n"}, "beta", "taken"),
        (rates(), {"transform": "arcsine", "n": "n"}, "normal on the tr", "taken"),
    ],
)
def test_what_auto_chooses(table, options, sampling, variances):
    facts = area_model(table, **options).summary().facts
    assert facts["Sampling model"].startswith(sampling)
    assert facts["Sampling variances"].startswith(variances)


def test_another_transformation_chooses_again():
    model = area_model(gamma_areas(), transform="log").with_transform("box-cox")
    assert model.summary().facts["Sampling model"] == "gamma"


def test_without_sample_sizes_the_estimates_say_that_variances_are_taken_as_known():
    def notes(**options):
        return " ".join(grid(milk_model(transform="box-cox", **options), draws=50).predict().notes)

    assert "taken as known" in notes()
    assert "taken as known" not in notes(n="n") + notes(variances="known")


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (ANY_SIGN, {"sampling": "gamma"}, "needs positive direct estimates.*shift="),
        (rates(), {"sampling": "beta", "transform": "log"}, "transformation of proportions"),
        (gamma_areas(), {"transform": "box-cox", "variances": "modelled"}, "and n="),
        (gamma_areas().assign(n=1), {"transform": "box-cox", "n": "n"}, 'variances="known"'),
        (gamma_areas(), {"variances": "modeled"}, "Did you mean 'modelled'"),
        (rates(), {"sampling": "transformed", "transform": "logit", "n": "n"}, 'sampling="beta"'),
        (rates(), {"sampling": "beta", "tails": "renormalise"}, "Leave tails= out"),
        (rates().assign(y=lambda t: 100 * t["y"]), {"sampling": "beta"}, "percentages"),
    ],
)
def test_what_cannot_work_is_refused(table, options, message):
    with pytest.raises(bf.BayesFHError, match=message):
        area_model(table, **options)


def test_a_category_with_no_case_at_all_is_refused():
    table = rates().assign(kind=lambda t: np.where((t["y"] == 0) & (t["area"] < 20), "a", "b"))
    model = bf.FayHerriot("y ~ kind", table, area="area", n="n", transform="dual-logistic")
    for fit in (model.fit_eb, lambda: grid(model)):
        with pytest.raises(bf.BayesFHError, match="no finite estimate. Merge"):
            fit()


def brute_force_means(likelihood, means_at, scale):
    """The posterior means of an intercept-only model, on a grid over λ, σ_u, β and θ."""
    theta = np.linspace(-12, 12, 2401)[:, None]
    sigma = 3 * scale * (np.arange(45)[:, None, None] + 0.5) / 45
    prior = stats.norm.pdf(theta[:, 0], np.linspace(-3, 3, 61)[:, None], sigma)
    first = total = 0
    for lam in (np.arange(24) + 0.5) / 12:
        means = means_at(np.maximum(1 + lam * theta, 1e-200) ** (1 / lam))
        marginal = prior @ likelihood(means) + 1e-300
        weight = marginal.prod(axis=-1, keepdims=True) * stats.rayleigh.pdf(sigma, scale=scale)
        first += (weight * (prior @ (likelihood(means) * means)) / marginal).sum(axis=(0, 1))
        total += weight.sum()
    return first / total


def assert_posterior_means(model, expected):
    """The floor is for the brute force, whose cells are a twelfth of λ's unit wide."""
    estimates = grid(model, draws=10_000).predict()
    found, draws = by_area(estimates), estimates.draws()
    assert_within_error(found["estimate"] - expected, found["mcse"], floor=1e-3 * found["se"])
    assert_within_error(draws.mean() - expected, found["se"] / 100)


def test_the_gamma_posterior_matches_brute_force():
    y = np.array([0.6, 0.9, 1.0, 1.3, 1.4, 2.6, 0.8, 1.1])
    cv = np.array([0.3, 0.2, 0.5, 0.15, 0.3, 0.4, 0.25, 0.2])
    table = pd.DataFrame({"area": range(8), "y": y, "se": cv * y})
    unit = stats.gmean(y)
    lam = min(np.linspace(0, 2, 11), key=lambda lam: special.boxcox(y / unit, lam).var())
    scale = np.sqrt(
        special.boxcox(y / unit, lam).var() + np.median(cv**2 * (y / unit) ** (2 * lam))
    )

    def likelihood(means):
        return stats.gamma.pdf(y, cv**-2, scale=np.maximum(means, 1e-9) * cv**2)

    expected = brute_force_means(likelihood, lambda relative: unit * relative, scale)
    model = bf.FayHerriot("y ~ 1", table, area="area", se="se", transform="box-cox")
    assert_posterior_means(model, expected)


def test_the_beta_posterior_matches_brute_force_with_a_rate_of_0():
    cases, n = np.array([0, 3, 5, 9, 6, 6, 4, 7]), np.array([10, 20, 12, 25, 14, 30, 15, 20])
    table = pd.DataFrame({"area": range(8), "y": cases / n, "n": n})
    inner = np.where(cases == 0, 0.5 / (n + 1), cases / n)
    unit = stats.gmean(inner / (1 - inner))
    odds = inner / (1 - inner) / unit
    lam = min(np.linspace(0, 2, 11), key=lambda lam: special.boxcox(odds, lam).var())
    noise = np.median(odds ** (2 * lam) / (n * inner * (1 - inner)))
    expected = brute_force_means(
        lambda means: stats.binom.pmf(cases, n, means),
        lambda relative: 1 - 1 / (1 + unit * relative),
        scale=np.sqrt(special.boxcox(odds, lam).var() + noise),
    )
    model = bf.FayHerriot("y ~ 1", table, area="area", n="n", transform="bounded-box-cox")
    assert_posterior_means(model, expected)


@pytest.mark.parametrize("name", BOUNDED)
def test_rates_of_0_and_1_work_under_every_bounded_family(name):
    table = rates(level=0)
    assert {0, 1} <= set(table["y"])
    model = area_model(table, transform=name, n="n")
    for estimates in (grid(model, draws=200).predict(), model.fit_eb().predict(mse="analytic")):
        found = by_area(estimates)
        assert found["in_sample"].all() and (found["direct"] == table["y"]).all()
        assert ((found["lower"] >= 0) & (found["lower"] < found["upper"])).all()
        assert (found["upper"] <= 1).all()
        errors = (found["estimate"] - table["truth"], table["y"] - table["truth"])
        assert (errors[0] ** 2).sum() < (errors[1] ** 2).sum()


def test_a_rate_of_0_without_a_size_is_kept_and_not_dropped():
    table = rates()
    with pytest.warns(bf.BayesFHWarning, match="typical effective sample size.*n="):
        model = area_model(table, transform="dual-logistic")
    assert by_area(model.fit_eb().predict(mse=None))["in_sample"].all()


def test_a_rate_of_0_with_a_variance_gets_the_size_that_it_implies():
    table = rates()
    moved = (table["n"] * table["y"] + 0.5) / (table["n"] + 1)
    table["se"] = table["se"].where(table["se"] > 0, np.sqrt(moved * (1 - moved) / table["n"]))
    by_variance = area_model(table, transform="dual-logistic").fit_eb()
    by_size = area_model(table, transform="dual-logistic", se=None, n="n").fit_eb()
    assert_allclose(by_variance.params, by_size.params, atol=1e-4)


def test_no_interval_is_the_single_point_0_and_those_of_empty_samples_reach_it():
    table = rates(count=60, n=30, level=-3.5)
    options = {"se": None, "n": "n", "sampling": "beta"}
    censored = grid(area_model(table, transform="bounded-box-cox", lam=1, **options)).predict(0.8)
    at_zero = censored.details()["censored"].to_numpy() > 0.5
    assert (censored.details()["censored"] > 0.9).any()
    exact = stats.beta.ppf(0.9, 1, table["n"][at_zero].sum())
    assert by_area(censored)["upper"][at_zero].min() == pytest.approx(exact)

    logit = by_area(grid(area_model(table, transform="logit", **options), draws=500).predict())
    lowest = table["x"] < -0.5
    assert ((logit["lower"] == 0) == (table["y"] == 0))[lowest].all()


@pytest.mark.parametrize("engine", ["grid", "eb"])
def test_units_and_row_order_change_nothing(engine):
    def estimates(table):
        model = area_model(table, transform="box-cox", n="n")
        if engine == "eb":
            return by_area(model.fit_eb().predict(replicates=5)).sort_index()
        return by_area(grid(model, draws=300).predict()).sort_index()

    table = gamma_areas(lam=0.5, unsampled=2)
    other = table.assign(y=1e6 * table["y"], se=1e6 * table["se"]).sample(frac=1, random_state=0)
    columns = ["estimate", "se", "lower", "upper"]
    assert_allclose(estimates(other)[columns] / 1e6, estimates(table)[columns], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("lam", [0, 1])
def test_lambda_is_recovered(lam):
    model = area_model(gamma_areas(count=400, n=40, lam=lam), transform="box-cox", n="n")
    found = grid(model, draws=300).summary().to_frame().loc["lam"]
    assert found["sd"] < 0.2
    assert_within_error(found["mean"] - lam, found["sd"])


@pytest.mark.slow
def test_the_residuals_of_a_right_model_are_standard_normal():
    """By the delta method they would be skewed, and rates of 0 would stand out."""
    for table, name in ((gamma_areas(count=600, n=6), "box-cox"), (rates(count=600), "logit")):
        fit = area_model(table, transform=name, n="n").fit_eb()
        residuals = fit.plot_data("qq").query("kind == 'residuals'")["observed"]
        assert stats.kstest(residuals, "norm").pvalue > 1e-4


def test_the_quick_quadrature_is_used_only_where_it_agrees():
    """Five areas lie at the edge of κ's range. Every draw is compared, not just the trial's."""
    from bayesfh.engines.quadrature.likelihood import conditional_given, groups_by_rule

    table = areas(count=60).assign(se=lambda t: t["y"] * 0.05)
    table.loc[:4, ["y", "se"]] = [0.05, 0.5]
    fit = grid(area_model(table, transform="box-cox", sampling="original"), draws=500)
    data, law, draws = fit._data, fit._spec.law, fit._draws
    full = conditional_given(data, law, draws)
    quick, *_ = groups_by_rule(data, law, draws)
    assert len(quick.rule.places) == 16 and 50 <= len(quick.areas) < 60
    found = conditional_given(data, law, draws, quick)
    assert_allclose(found.log_density, full.log_density[:, quick.areas], rtol=0, atol=1e-4)
    assert_allclose(found.outcome.mean, full.outcome.mean[:, quick.areas], rtol=1e-5)
    assert_allclose(found.outcome.variance, full.outcome.variance[:, quick.areas], rtol=1e-3)

    theta = found.draw(np.random.default_rng(0))
    errors = data.link.inverse(theta, {"lam": draws.shape["lam"][:, None]}) - found.outcome.mean
    scores = errors / np.sqrt(found.outcome.variance)
    moments = [scores.mean(), (scores**2).mean() - 1]
    assert_within_error(moments, np.sqrt(np.array([1, 2]) / scores.size))
