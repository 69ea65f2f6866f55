"""`check()` passes right fits at its stated rate, and fails each kind of wrong one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import area_model, areas, gamma_areas, grid, milk_model, rates, unit_model, units
from scipy import stats

import bayesfh as bf
from bayesfh.diagnostics.draw_check import check_draws
from bayesfh.results.fit import Record
from bayesfh.results.posterior import sample_of

MODELS = {
    "normal": lambda: area_model(areas(), transform="box-cox", sampling="transformed"),
    "gamma": lambda: area_model(gamma_areas(count=25), transform="box-cox", n="n"),
    "beta": lambda: area_model(rates(count=25), transform="bounded-box-cox", n="n"),
    "unit": lambda: unit_model(units()[0], transform="box-cox"),
}


def with_draws(posterior, **changes):
    sample = sample_of(posterior)
    draws = replace(sample.draws, **changes)
    centre, spread = sample.model.normaliser.line(draws.shape, len(draws))
    draws = replace(draws, centre=centre, spread=spread)
    return type(posterior)(replace(sample, draws=draws), Record(()))


@pytest.mark.parametrize("name", ["normal", "gamma", "unit"])
def test_draws_of_sigma_u_that_ignore_the_data_fail(name):
    posterior = grid(MODELS[name](), draws=400)
    from_prior = np.minimum(np.random.default_rng(0).rayleigh(size=400), 2.9)
    wrong = with_draws(
        posterior, scales=sample_of(posterior).draws.scales | {"sigma_u": from_prior}
    )
    with pytest.warns(bf.BayesFHWarning, match="draws of .* do not follow the posterior"):
        assert not wrong.check().passed


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_smaller_faults_in_any_parameter_are_found(name):
    posterior = grid(MODELS[name](), draws=400)
    draws = sample_of(posterior).draws

    def narrowed(values):
        return (values + values.mean(axis=0)) / 2

    faults = [
        {"beta": draws.beta + 0.5 * draws.beta.std(axis=0)},
        {"shape": {"lam": 0.5 * draws.shape["lam"] + 0.5}},
        {"scales": {key: 1.3 * values for key, values in draws.scales.items()}},
    ]
    if draws.effects:
        faults.append({"effects": {"u": narrowed(draws.effects["u"])}})
    assert check_draws(sample_of(posterior)).p > 1e-4
    for fault in faults:
        assert check_draws(sample_of(with_draws(posterior, **fault))).p < 1e-5, list(fault)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["normal", "unit"])
def test_right_draws_get_p_values_that_are_no_smaller_than_uniform(name):
    model = MODELS[name]()
    found = [check_draws(sample_of(grid(model, draws=100, seed=seed))).p for seed in range(100)]
    assert stats.kstest(found, "uniform", alternative="greater").pvalue > 1e-4


@pytest.mark.slow
def test_the_check_passes_with_rates_of_0_and_under_a_prior_of_your_own(tmp_path):
    import pymc as pm

    assert grid(MODELS["beta"](), draws=400).check(draws=2000).passed
    own = grid(milk_model(), priors={"sigma_u": pm.HalfNormal.dist(0.03)})
    assert own.check().passed
    own.save(tmp_path / "fit.nc")
    assert "not tested" in bf.load(tmp_path / "fit.nc").check().summary().facts["Fitted draws"]


def test_a_wrong_slope_warns_at_once_and_fails_the_check():
    class CubeRoot(bf.Transform):
        name, domain = "cube root", (0, np.inf)

        def h(self, xp, y):
            return y ** (1 / 3)

        def kappa(self, xp, z):
            return z**3

        def log_slope(self, xp, y):
            return -2 / 3 * xp.log(y)  # three times too large

    with pytest.warns(bf.BayesFHWarning, match="log_slope is not the logarithm"):
        model = milk_model(transform=CubeRoot())
    assert not grid(model).check().passed


@pytest.mark.slow
def test_many_small_areas_with_a_skewed_outcome_pass():
    """Each area's studentised mean is biased downwards, so their sum would grow with the areas."""
    rng, count = np.random.default_rng(8), 1000
    area = np.arange(count).repeat(2)
    x = rng.standard_normal(2 * count)
    y = np.exp(9 + 0.4 * x + rng.normal(0, 0.5, count)[area] + rng.normal(0, 1.6, 2 * count))
    model = bf.NestedError(
        "y ~ x", pd.DataFrame({"area": area, "x": x, "y": y}), area="area", transform="log"
    )
    check = grid(model, draws=20).check()
    table = check.to_frame()
    assert ((table["draws"] - table["eb"]) / table["mcse"]).sum() / np.sqrt(count) < -2
    assert check.passed
