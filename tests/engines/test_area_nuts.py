import runpy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import (
    ROOT,
    area_model,
    areas,
    assert_same_posterior,
    assert_same_variable,
    assert_within_error,
    batters_model,
    by_area,
    for_family,
    gamma_areas,
    grid,
    mean_and_error,
    milk_model,
    rates,
    sample_textbook,
)
from scipy import special, stats

import bayesfh as bf
from bayesfh.results.posterior import sample_of

pytestmark = pytest.mark.slow


def assert_converged(posterior):
    assert posterior.idata["sample_stats"]["diverging"].sum() == 0
    assert "convergence" not in posterior.diagnose().warnings


@pytest.mark.parametrize("name", ["box-cox", pytest.param("sinh-arcsinh", marks=pytest.mark.long)])
def test_nuts_and_the_grid_agree(name):
    """Sampling is the same for every family, and test_densities.py checks each density."""
    table = for_family(areas(lam=0.5, unsampled=2), name)
    model = area_model(table, transform=name, sampling="transformed")
    sampled, integrated = model.fit(seed=1), grid(model)
    assert_same_posterior(sampled.predict(), integrated.predict())
    for parameter in bf.transforms.get(name).parameters:
        assert_same_variable(sampled.idata, integrated.idata, parameter)


@pytest.mark.parametrize(
    ("table", "name"),
    [
        (gamma_areas(lam=0.5, n=6, unsampled=2), "box-cox"),
        pytest.param(rates(level=0), "bounded-box-cox", marks=pytest.mark.long),
    ],
    ids=["gamma", "beta"],
)
def test_they_agree_under_skewed_errors(table, name):
    """NUTS draws the effects, which the grid integrates out by quadrature."""
    model = area_model(table, transform=name, n="n")
    sampled, integrated = model.fit(seed=1), grid(model)
    assert_converged(sampled)
    assert_same_posterior(sampled.predict(), integrated.predict())
    for variable in ("lam", "sigma_u_normalised", "mean"):
        assert_same_variable(sampled.idata, integrated.idata, variable)
    assert sampled.check(draws=2000).passed


def test_the_textbook_models_with_skewed_errors_agree(milk):
    y, sd, n = (milk[name].to_numpy(float) for name in ("y", "sd", "n"))
    averages = bf.datasets.load("batters")["average"].to_numpy()
    twins = {
        "gamma": (
            milk_model(transform="box-cox", n="n"),
            y,
            sd**2,
            np.eye(4)[milk["region"] - 1],
            n,
        ),
        "beta": (batters_model(transform="bounded-box-cox"), averages, 45, np.ones((18, 1))),
    }
    for name, (model, *arguments) in twins.items():
        textbook, posterior = sample_textbook(f"fay_herriot_{name}", *arguments), grid(model)
        for variable in ("lam", "mean"):
            assert_same_variable(textbook, posterior.idata, variable)


@pytest.mark.long
def test_fits_in_threads_leave_pytensors_settings_alone():
    import pytensor

    before = pytensor.config.mode
    models = [milk_model(transform=name, lam=1) for name in ("asinh-exp", "modulus")]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda model: model.fit(seed=1, draws=20, tune=20, chains=1), models))
    assert pytensor.config.mode == before


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("fay_herriot", {}),
        ("fay_herriot_log", {"transform": "log"}),
        ("fay_herriot_random_lambda", {"transform": "box-cox", "sampling": "transformed"}),
        pytest.param(
            "fay_herriot_original_scale",
            {"transform": "log", "sampling": "original"},
            marks=pytest.mark.long,
        ),
        pytest.param("fay_herriot_arcsine", None, marks=pytest.mark.long),
    ],
)
def test_the_textbook_models_agree(file, options, milk):
    if options is None:
        model, arguments = (
            batters_model(transform="arcsine"),
            (bf.datasets.load("batters")["average"].to_numpy(), np.full(18, 45), np.ones((18, 1))),
        )
    else:
        model, arguments = (
            milk_model(**options),
            (milk["y"].to_numpy(), milk["sd"].to_numpy() ** 2, np.eye(4)[milk["region"] - 1]),
        )
    expected, error = mean_and_error(sample_textbook(file, *arguments), "mean")
    posterior = model.fit(seed=1)
    assert_converged(posterior)
    found = by_area(posterior.predict())
    assert_within_error(found["estimate"] - expected, np.hypot(error, found["mcse"]))


@pytest.mark.long
def test_defaults_converge_on_eusilc(reference):
    table = reference.data("eusilcA_agg")
    assert_converged(
        bf.FayHerriot(
            "Mean ~ cash + self_empl",
            table,
            area="Domain",
            variance="Var_Mean",
            transform="box-cox",
        ).fit(seed=1)
    )
    assert_converged(
        bf.FayHerriot(
            "MTMED ~ cash + age_ben + rent + house_allow",
            table,
            area="Domain",
            n="n",
            transform="arcsine",
        ).fit(seed=1)
    )


@pytest.mark.long
def test_defaults_converge_where_reml_gives_zero():
    model = area_model(areas(sigma_u=0).assign(se=lambda t: 1.3 * t["se"]), transform="box-cox")
    assert model.fit_eb().params["sigma2_u"] == 0
    assert_converged(model.fit(seed=1))


def test_binomial_matches_brute_force_with_counts_of_0_and_n():
    table = pd.DataFrame(
        {"area": range(7), "k": [0, 3, 5, 9, 12, 6, np.nan], "n": [10, 20, 12, 15, 12, 30, 0]}
    )
    posterior = bf.FayHerriot("k ~ 1", table, area="area", n="n", sampling="binomial").fit(
        seed=1, draws=2500
    )
    s = sample_of(posterior).draws.spread[0]  # the unit of the default prior
    theta = np.linspace(-30, 30, 3001)
    beta, sigma = np.linspace(-7, 7, 57)[:, None, None], 3 * s * (np.arange(60)[:, None] + 0.5) / 60
    likelihood = stats.binom.pmf(
        table["k"].fillna(0).to_numpy(), table["n"].to_numpy(), special.expit(theta)[:, None]
    )
    prior = stats.norm.pdf(theta, beta, sigma) * (theta[1] - theta[0])
    marginal, first = prior @ likelihood, prior @ (likelihood * special.expit(theta)[:, None])
    weight = marginal.prod(axis=-1, keepdims=True) * stats.rayleigh.pdf(sigma, scale=s)
    expected = (weight * first / marginal).sum(axis=(0, 1)) / weight.sum()
    estimates = posterior.predict()
    assert_within_error(by_area(estimates)["estimate"] - expected, by_area(estimates)["mcse"])
    drawn, error = mean_and_error(posterior.idata, "mean")
    assert_within_error(drawn - expected, error)
    draw = posterior.idata["posterior"].isel(chain=0, draw=0)
    pointwise = np.log(
        stats.norm.pdf(theta, float(draw["beta"][0]), float(draw["sigma_u"]))
        @ likelihood
        * (theta[1] - theta[0])
    )
    np.testing.assert_allclose(
        posterior.idata["log_likelihood"]["k"][0, 0], pointwise[:6], atol=1e-4
    )


def test_the_batters_converge_under_the_exact_binomial():
    assert_converged(batters_model(sampling="binomial").fit(seed=1))


@pytest.mark.long
def test_original_scale_takes_negative_estimates_and_a_random_lambda():
    table, rng = areas(count=60), np.random.default_rng(1)
    table = table.assign(se=1.0, y=table["truth"] + rng.standard_normal(60))
    assert (table["y"] < 0).any()
    estimates = area_model(table, transform="box-cox", sampling="original").fit(seed=1).predict()
    found, draws = by_area(estimates), estimates.draws()
    assert_within_error(found["estimate"] - draws.mean(), draws.std() / np.sqrt(1000))
    assert found["lower"].min() >= 0
    assert ((found["estimate"] - table["truth"]) ** 2).mean() < 0.5 * (
        (table["y"] - table["truth"]) ** 2
    ).mean()


def test_poor_sampling_warns_in_plain_words():
    with pytest.warns(bf.BayesFHWarning) as caught:
        posterior = milk_model(transform="box-cox").fit(
            seed=1, draws=40, tune=60, target_accept=0.05
        )
    text = " ".join(str(item.message) for item in caught)
    assert "diverged" in text and "chains disagree" in text and "effective sample size" in text
    assert "convergence" in posterior.diagnose().warnings


def test_new_data_compile_nothing_and_show_progress(monkeypatch, capsys):
    import nutpie

    area_model(areas(), transform="box-cox", sampling="transformed").fit(seed=1, draws=100)
    monkeypatch.delattr(nutpie, "compile_pymc_model")
    model = area_model(
        areas(seed=5, count=25, lam=1).assign(y=lambda t: 50 * t["y"], se=lambda t: 50 * t["se"]),
        transform="box-cox",
        sampling="transformed",
        lam_bounds=(0.2, 1.5),
    )
    assert_same_posterior(model.fit(seed=1, progress=True).predict(), grid(model).predict())
    assert "Sampling" in capsys.readouterr().err


def test_the_pymc_model_is_exposed():
    model = milk_model(transform="box-cox").pymc_model()
    assert {"beta", "sigma_u", "lam"} <= set(model.named_vars)
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


@pytest.mark.long
@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.py")), ids=lambda path: path.stem)
def test_each_textbook_file_runs_as_a_script(path, monkeypatch, capsys):
    """Sampling is tested above, so a short run without compiling is enough here."""
    import pymc as pm

    def quick(**options):
        step = pm.Metropolis(compile_kwargs={"mode": "FAST_COMPILE"})
        return sample(
            10,
            tune=0,
            chains=1,
            step=step,
            progressbar=False,
            compute_convergence_checks=False,
            random_seed=1,
        )

    sample = pm.sample
    monkeypatch.setattr(pm, "sample", quick)
    runpy.run_path(path, run_name="__main__")
    assert "ess_bulk" in capsys.readouterr().out
