import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_same_posterior,
    assert_same_variable,
    for_family,
    grid,
    mean_and_error,
    sample_textbook,
    unit_model,
    units,
)
from numpy.testing import assert_allclose
from scipy import special, stats

import bayesfh as bf
from bayesfh.analytic.unit.nested import UnitFit
from bayesfh.engines import series
from bayesfh.engines.nuts.build import build
from bayesfh.model.normalised import NormalisedModel


@pytest.mark.slow
@pytest.mark.parametrize("name", ["box-cox", pytest.param("sinh-arcsinh", marks=pytest.mark.long)])
def test_nuts_and_the_grid_agree(name):
    """With the series and without. test_densities.py checks every family's density."""
    sample, census = units(lam=0.5, unsampled=1)
    model = unit_model(for_family(sample, name), transform=name)
    sampled, integrated = model.fit(seed=1), grid(model)
    assert_same_posterior(
        *(
            fit.predict(census, ["mean", "q25"], seed=seed)
            for seed, fit in enumerate((sampled, integrated))
        )
    )
    for parameter in bf.transforms.get(name).parameters:
        assert_same_variable(sampled.idata, integrated.idata, parameter)


@pytest.mark.slow
@pytest.mark.parametrize("random", [False, True])
def test_the_textbook_models_agree(random):
    sample = units(lam=0.5)[0]
    x = np.c_[np.ones(len(sample)), sample["x"], sample["kind"] == "b", sample["kind"] == "c"]
    textbook = sample_textbook(
        "nested_error" + "_random_lambda" * random,
        sample["y"].to_numpy(),
        x,
        sample["area"].to_numpy(),
    )
    # With a geometric mean of 1, the textbook's scale and ours are the same.
    sample["y"] /= stats.gmean(sample["y"]) if random else 1
    ours = unit_model(sample, transform="box-cox" if random else "identity").fit(seed=1).idata
    for name in ("beta", "sigma_u", "sigma_e", "u", *["lam"] * random):
        assert_same_variable(textbook, ours, name)


def test_the_series_gives_the_plain_density_and_is_dropped_when_inaccurate(monkeypatch):
    model = unit_model(units(lam=0.5)[0], transform="box-cox")
    normalised = NormalisedModel.of(model._spec, "default", [])
    short = build(normalised).graph
    monkeypatch.setattr(series, "SERIES_ERROR", 0.0)
    plain = build(normalised).graph
    assert "triangle" in short.named_vars and "triangle" not in plain.named_vars
    rng, densities = (
        np.random.default_rng(0),
        [m.compile_logp(mode="FAST_COMPILE") for m in (short, plain)],
    )
    for _ in range(10):
        point = {
            name: rng.normal(size=value.shape) for name, value in short.initial_point().items()
        }
        assert densities[0](point) == pytest.approx(densities[1](point), abs=1e-5)


def test_idata_has_the_leave_one_out_likelihood_in_the_users_order():
    sample = units(lam=0.5)[0].sample(frac=1, random_state=0)
    idata = grid(
        bf.NestedError("y ~ x", sample, area="area", transform="box-cox"), draws=1000
    ).idata
    assert list(idata["log_likelihood"]["unit"].values) == list(sample.index)
    draw, own = idata["posterior"].isel(chain=0, draw=3), sample[sample["area"] == 4]
    residual = (
        special.boxcox(own["y"], float(draw["lam"]))
        - float(draw["beta"][0])
        - float(draw["beta"][1]) * own["x"]
    )
    covariance = float(draw["sigma_e"]) ** 2 * np.eye(8) + float(draw["sigma_u"]) ** 2
    expected = stats.multivariate_normal.logpdf(
        residual, cov=covariance
    ) - stats.multivariate_normal.logpdf(residual.iloc[1:], cov=covariance[1:, 1:])
    expected += (float(draw["lam"]) - 1) * np.log(own["y"].iloc[0])
    assert idata["log_likelihood"]["y"].sel(unit=own.index[0])[0, 3] == pytest.approx(expected)
    assert (
        np.corrcoef(idata["posterior_predictive"]["y"].mean(("chain", "draw")), sample["y"])[0, 1]
        > 0.7
    )
    assert az.loo(idata).pareto_k.max() < 0.7


def test_predictions_match_a_plain_simulation_from_the_draws():
    (sample, census), rng = units(unsampled=1), np.random.default_rng(0)
    posterior = grid(bf.NestedError("y ~ x", sample, area="area", transform="dual"))
    found, draws = (
        posterior.predict(census, ["head_count"], threshold=7).draws(),
        posterior.idata["posterior"].isel(chain=0),
    )
    column = {name: draws[name].to_numpy()[:, None] for name in ("lam", "sigma_u", "sigma_e")}
    for area in (0, 14):
        x = census["x"][census["area"] == area].to_numpy()
        u = (
            draws["u"].sel(area=0).to_numpy()[:, None]
            if area == 0
            else column["sigma_u"] * rng.standard_normal((4000, 1))
        )
        z = (
            draws["beta"].to_numpy() @ np.array([np.ones(60), x])
            + u
            + column["sigma_e"] * rng.standard_normal((4000, 60))
        )
        expected = (z < (7 ** column["lam"] - 7 ** -column["lam"]) / (2 * column["lam"])).mean(
            axis=1
        )
        assert stats.ks_2samp(found[area], expected).pvalue > 1e-4


@pytest.mark.parametrize("name", ["identity", "log", "box-cox", "signed-power"])
def test_results_follow_the_unit_and_ignore_row_order(name):
    sample, census = units()

    def run(factor, order):
        model = unit_model(
            sample.assign(y=factor * sample["y"])[::order], transform=name, unit="id"
        )
        return (
            grid(model, draws=200)
            .predict(census[::order], ["mean", "q10"])
            .to_frame()[["estimate", "se", "lower"]]
        )

    assert_allclose(run(1e9, 1), 1e9 * run(1, 1), rtol=1e-7)
    pd.testing.assert_frame_equal(run(1, -1), run(1, 1), check_exact=True)


@pytest.mark.parametrize("name", ["identity", "log", "box-cox"])
def test_the_cross_check_passes(name):
    sample, census = units(unsampled=2)
    assert grid(unit_model(sample, transform=name), draws=500).check(census).passed


def test_the_cross_check_fails_when_the_analytic_side_is_wrong(monkeypatch):
    monkeypatch.setattr(UnitFit, "effects", property(lambda fit: fit.mean_residual))
    assert not grid(unit_model(units()[0], transform="log"), draws=500).check().passed


def test_flat_priors_under_the_log_warn():
    with pytest.warns(bf.BayesFHWarning, match="mean is infinite"):
        posterior = grid(unit_model(units()[0], transform="log"), priors="flat")
    assert mean_and_error(posterior.idata, "sigma_e")[0] == pytest.approx(0.3, abs=0.06)


@pytest.mark.slow
def test_a_compiled_model_is_reused_only_with_the_same_inputs():
    """These two have the same series likelihood, but only Box-Cox has a unit among its data."""
    sample = units(lam=0.5)[0]
    for name in ("modulus", "box-cox"):
        model = unit_model(sample, transform=name)
        assert_same_variable(model.fit(seed=1).idata, grid(model).idata, "lam")
