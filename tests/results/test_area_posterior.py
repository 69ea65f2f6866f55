import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import (
    ENGINES,
    R_FIGURES,
    area_model,
    areas,
    assert_same_posterior,
    assert_within_error,
    batters_model,
    by_area,
    for_family,
    grid,
    milk_model,
    slow,
)
from numpy.testing import assert_allclose
from scipy import special, stats
from support.effects import StudentT

import bayesfh as bf
from bayesfh.engines.gaussian import gaussian_marginal
from bayesfh.results.posterior import sample_of


@pytest.mark.parametrize("engine", ENGINES)
def test_flat_priors_reproduce_hbsae(engine):
    expected = R_FIGURES["milk flat priors"]
    draws = 40_000 if engine == "grid" else 5000
    found = by_area(milk_model().fit(engine=engine, priors="flat", seed=1, draws=draws).predict())
    assert_within_error(found["estimate"] - expected["post_mean"], found["mcse"], floor=1e-5)
    # The conditional variance's CV over draws is below 0.3.
    assert_within_error(np.log(found["se"] ** 2 / expected["post_var"]), 0.3 / np.sqrt(10_000))


def test_the_grid_itself_integrates_to_hbsaes_figure():
    """hbsae 1.2 gives 0.0226582 as the posterior mean of the milk data's model variance."""
    sample = sample_of(grid(milk_model(), priors="flat", draws=10))
    cells = gaussian_marginal(sample.model).grid()
    variance = (np.exp(cells.axes[0]) * sample.draws.spread[0]) ** 2
    assert np.average(variance, weights=np.exp(cells.log_density)) == pytest.approx(
        0.0226582, rel=1e-5
    )


def test_exact_mean_matches_brute_force_integration():
    """Box-Cox with a random λ, integrated over (λ, σ, β, θ) with nothing of the library."""
    table = areas(count=8, lam=0.5, sigma_u=0.3).assign(x=0.0)
    y, variance = (
        (table["y"] / stats.gmean(table["y"])).to_numpy(),
        (table["se"] / stats.gmean(table["y"])).to_numpy() ** 2,
    )
    reference = min(np.linspace(0, 2, 11), key=lambda lam: special.boxcox(y, lam).var())
    s = np.sqrt(special.boxcox(y, reference).var() + np.median(variance * y ** (2 * reference - 2)))
    lam, sigma, beta = (
        v[..., None]
        for v in np.ix_(
            (np.arange(40) + 0.5) / 20, 3 * s * (np.arange(90) + 0.5) / 90, np.linspace(-2, 2, 81)
        )
    )
    z, d = special.boxcox(y, lam), variance * y ** (2 * lam - 2)
    weight = stats.norm.pdf(z, beta, np.sqrt(sigma**2 + d)).prod(
        axis=-1, keepdims=True
    ) * stats.rayleigh.pdf(sigma, scale=s)
    gamma, nodes = sigma**2 / (sigma**2 + d), special.roots_hermitenorm(12)
    mean = sum(
        w
        * np.maximum(1 + lam * (beta + gamma * (z - beta) + np.sqrt(gamma * d) * t), 0) ** (1 / lam)
        for t, w in zip(*nodes, strict=True)
    )
    expected = (
        stats.gmean(table["y"])
        * (weight * mean).sum(axis=(0, 1, 2))
        / weight.sum()
        / nodes[1].sum()
    )
    found = by_area(
        grid(
            bf.FayHerriot(
                "y ~ 1", table, area="area", se="se", transform="box-cox", sampling="transformed"
            ),
            draws=20_000,
        ).predict()
    )
    assert_within_error(found["estimate"] - expected, found["mcse"], floor=1e-5 * expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", bf.transforms.names())
def test_exact_moments_match_the_draws_with_less_error(name):
    estimates = grid(
        area_model(for_family(areas(unsampled=3), name), transform=name), draws=10_000
    ).predict()
    found, draws = by_area(estimates), estimates.draws()
    assert_within_error(found["estimate"] - draws.mean(), draws.std() / 100)
    assert_within_error(found["se"] / draws.std() - 1, np.sqrt((draws.kurt() + 2) / 4) / 100)
    saving = found["mcse"] / (draws.std() / 100)
    assert saving.max() < 1 and saving.median() < 0.2
    assert_allclose(found[["lower", "median", "upper"]], draws.quantile([0.025, 0.5, 0.975]).T)


@pytest.mark.slow
def test_reported_monte_carlo_error_is_the_spread_over_seeds():
    model = milk_model(transform="box-cox")
    runs = [by_area(grid(model, seed=seed, draws=200).predict()) for seed in range(60)]
    assert_within_error(
        np.log(
            np.std([run["estimate"] for run in runs], axis=0)
            / np.mean([run["mcse"] for run in runs], axis=0)
        ),
        1 / np.sqrt(120),
    )


@pytest.mark.slow
@pytest.mark.parametrize("lam", [0.0, 0.5, 1.0])
def test_lambda_is_recovered(lam):
    table = areas(count=400, lam=lam, sigma_u=0.12, sd=0.05)
    model = area_model(table, transform="box-cox", lam_bounds=(-0.5, 2), sampling="transformed")
    draws = grid(model).idata["posterior"]["lam"].to_numpy()
    assert draws.std() < 0.5 / 4  # sharp enough to tell the three values apart
    assert_within_error(draws.mean() - lam, draws.std())
    low, high = model.fit_eb().lam_interval()
    assert_allclose([low, high], np.quantile(draws, [0.025, 0.975]), atol=0.25 * draws.std())


@pytest.mark.parametrize("factor", [1000, 1e9, 1e-9])
@pytest.mark.parametrize("name", ["identity", "log", "box-cox", "signed-power", "power"])
def test_results_follow_the_unit(name, factor):
    table, columns = areas(unsampled=2), ["estimate", "se", "lower", "upper"]
    models = [
        area_model(table.assign(y=table["y"] * f, se=table["se"] * f), transform=name)
        for f in (1, factor)
    ]
    plain, scaled = (grid(model, draws=500).predict().to_frame()[columns] for model in models)
    assert_allclose(scaled, factor * plain, rtol=1e-8)
    plain, scaled = (model.fit_eb().predict(mse="analytic").to_frame()[columns] for model in models)
    assert_allclose(scaled, factor * plain, rtol=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_seed_decides_everything_and_row_order_nothing(engine, milk):
    def run(table, seed):
        return by_area(
            milk_model(table, transform="box-cox").fit(engine=engine, seed=seed).predict()
        ).sort_index()

    first = run(milk, 1)
    pd.testing.assert_frame_equal(first, run(milk, 1), check_exact=True)
    pd.testing.assert_frame_equal(first, run(milk.sample(frac=1, random_state=0), 1), rtol=1e-9)
    assert not np.allclose(first["lower"], run(milk, 2)["lower"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"transform": "arcsine"}, {"transform": "arcsine-power"}, slow({"sampling": "binomial"})],
)
def test_extreme_proportions_get_sensible_estimates(options):
    table = pd.DataFrame(
        {
            "area": range(12),
            "y": np.array([0, 49, 50, 10, 20, 25, 30, 35, 40, 45, 15, 5]) / 50,
            "n": 50,
        }
    )
    posterior = bf.FayHerriot("y ~ 1", table, area="area", n="n", **options).fit(
        engine="nuts" if "sampling" in options else "grid", seed=1
    )
    found = by_area(posterior.predict())
    assert (
        0 < found["estimate"][0] < 0.06 and 0.92 < found["estimate"][1] < found["estimate"][2] < 1
    )
    assert found["lower"].min() >= 0 and found["upper"].max() <= 1
    assert np.isfinite(posterior.idata["log_likelihood"]["y"]).all()


def test_unsampled_mean_under_the_log_is_stable_as_draws_grow(recwarn):
    model = area_model(areas(count=12, sigma_u=0.5, unsampled=1), transform="log")
    few, many = (by_area(grid(model, draws=draws).predict()).iloc[-1] for draws in (2000, 200_000))
    assert_within_error(few["estimate"] - many["estimate"], few["mcse"])
    assert many["mcse"] < few["mcse"] / 5 and not many["in_sample"]
    assert not recwarn.list


@pytest.mark.slow
def test_choices_that_make_the_mean_infinite_warn_and_flag():
    import pymc as pm

    table = areas(unsampled=1)
    for priors in (
        "flat",
        {"sigma_u": pm.HalfCauchy.dist(1)},
        {"sigma_u": pm.Exponential.dist(1)},
        {"sigma_u": pm.HalfNormal.dist(2)},
    ):
        with pytest.warns(
            bf.BayesFHWarning, match="mean is infinite for areas without a sample.*median"
        ):
            assert (
                by_area(grid(area_model(table, transform="log"), priors=priors).predict())[
                    "flag"
                ].iloc[-1]
                != "publish"
            )
    with pytest.warns(bf.BayesFHWarning, match="infinite for every area.*pole"):
        grid(area_model(table, transform="box-cox", lam_bounds=(-1, 2)))
    for priors in ({"sigma_u": pm.HalfNormal.dist(0.3)}, {"sigma_u": pm.Uniform.dist(0, 5)}):
        assert not grid(area_model(table, transform="log"), priors=priors).notes
    assert not grid(area_model(table), priors="flat").notes


@pytest.mark.parametrize("engine", ENGINES)
def test_own_priors_act_on_the_textbook_scale(engine, milk):
    import pymc as pm

    sigma, x, v = (
        np.linspace(1e-4, 0.3, 3000),
        np.eye(4)[milk["region"] - 1],
        milk["sd"].to_numpy() ** 2,
    )
    w = 1 / (sigma[:, None] ** 2 + v)
    residual = milk["y"].to_numpy() - ((w * milk["y"].to_numpy()) @ x / (w @ x)) @ x.T
    log_density = (
        np.log(w).sum(1) - np.log(w @ x).sum(1) - (w * residual**2).sum(1)
    ) / 2 + stats.gamma.logpdf(sigma, 4, scale=0.01)
    idata = milk_model().fit(engine=engine, priors={"sigma_u": pm.Gamma.dist(4, 100)}, seed=1).idata
    expected = np.average(sigma, weights=np.exp(log_density))
    assert_within_error(
        idata["posterior"]["sigma_u"].mean() - expected,
        az.mcse(idata, var_names=["sigma_u"])["sigma_u"],
    )


@pytest.mark.slow
def test_own_priors_for_beta_and_lambda():
    import pymc as pm

    priors = {"beta": pm.Normal.dist([0.5, 0, 0, 0], 1e-3)}
    posterior = milk_model().fit(priors=priors, seed=1)
    assert_allclose(posterior.summary().to_frame()["mean"][:4], [0.5, 0, 0, 0], atol=1e-3)
    assert_same_posterior(posterior.predict(), grid(milk_model(), priors=priors).predict())
    posterior = grid(milk_model(transform="box-cox"), priors={"lam": pm.Uniform.dist(0.4, 0.6)})
    assert (
        0.4
        <= posterior.idata["posterior"]["lam"].min()
        < posterior.idata["posterior"]["lam"].max()
        <= 0.6
    )
    assert "Uniform(0.4, 0.6)" in str(posterior)
    with pytest.warns(bf.BayesFHWarning, match="Only 50% of the prior"):
        grid(milk_model(transform="box-cox"), priors={"lam": pm.Normal.dist(0, 0.3)})


def test_idata_has_labels_and_an_original_scale_likelihood():
    table = (
        areas(unsampled=2)
        .sample(frac=1, random_state=0)
        .assign(area=lambda t: "a" + t["area"].astype(str))
    )
    model = area_model(table, transform="box-cox", sampling="transformed")
    idata, sampled = grid(model, draws=1000).idata, table.dropna()
    assert list(idata["posterior"]["area"].values) == list(table["area"])
    assert list(idata["posterior_predictive"]["area"].values) == list(sampled["area"])
    draw = idata["posterior"].isel(chain=0, draw=7)
    lam, sigma, beta = float(draw["lam"]), float(draw["sigma_u"]), draw["beta"].to_numpy()
    slope = sampled["y"] ** (lam - 1)
    expected = stats.norm.logpdf(
        special.boxcox(sampled["y"], lam),
        beta[0] + beta[1] * sampled["x"],
        np.hypot(sigma, slope * sampled["se"]),
    )
    assert_allclose(idata["log_likelihood"]["y"][0, 7], expected + np.log(slope), rtol=1e-9)
    assert_allclose(special.inv_boxcox(draw["theta"].to_numpy(), lam), draw["mean"])
    noise = (
        (idata["posterior_predictive"]["y"] - idata["posterior"]["mean"])
        .std(("chain", "draw"))
        .sel(area=list(sampled["area"]))
    )
    assert np.median(noise / sampled["se"].to_numpy()) == pytest.approx(1, abs=0.05)
    ranking = az.compare(
        {name: grid(area_model(table, transform=name)).idata for name in ("identity", "log")}
    )
    assert ranking.index[0] == "log"


def test_the_grid_says_what_it_cannot_do():
    with pytest.raises(bf.BayesFHError, match="effects='Student-t.*nuts"):
        grid(batters_model(sampling="binomial", effects=StudentT()))


def test_lambda_on_a_bound_warns():
    with pytest.warns(bf.BayesFHWarning, match="piles up on its lower bound.*Widen lam_bounds"):
        grid(area_model(areas(count=100), transform="box-cox", lam_bounds=(0.3, 2)))


def test_nobody_is_advised_to_widen_lambda_to_where_there_is_no_mean():
    model = area_model(areas(count=100, lam=-0.2), transform="box-cox")
    for fit in (model.fit_eb, lambda: grid(model, draws=500)):
        with pytest.warns(bf.BayesFHWarning, match="keep the bound"):
            fit()


def test_a_design_without_a_constant_keeps_the_textbook_origin():
    table = areas(lam=0.5).assign(x=lambda t: 1 + 0.9 * t["x"])
    model = bf.FayHerriot("y ~ 0 + x", table, area="area", se="se", transform="box-cox", lam=0.5)
    expected = bf.analytic.fit_fay_herriot(
        special.boxcox(table["y"], 0.5), table[["x"]], table["se"] ** 2 / table["y"]
    )
    assert model.fit_eb().params["x"] == pytest.approx(expected.beta[0])
    posterior = grid(model)
    assert posterior.summary().to_frame()["mean"]["x"] == pytest.approx(
        expected.beta[0], abs=0.1 * np.sqrt(expected.covariance[0, 0])
    )
    assert posterior.check().passed
