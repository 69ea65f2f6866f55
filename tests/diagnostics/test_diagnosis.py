import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import area_model, areas, assert_within_error, grid, milk_model, unit_model, units
from scipy.special import logsumexp

import bayesfh as bf
from bayesfh.engines.run import Run
from bayesfh.engines.sample import draw_posterior
from bayesfh.prediction.pointwise import pointwise
from bayesfh.results.posterior import sample_of


def warnings_of(model, census=None):
    posterior = grid(model, draws=2000)
    return posterior.diagnose(
        None if census is None else posterior.predict(census, draws=300)
    ).warnings


def clean_areas(seed=0, **options):
    return areas(seed, **{"count": 80, "sigma_u": 0.1, "sd": 0.12} | options)


def clean_units(seed=0):
    sample, census = units(seed, count=40, size=60, n=12)
    return sample.assign(w=np.random.default_rng(seed).uniform(1, 5, len(sample))), census


@pytest.mark.slow
def test_clean_data_raise_few_alarms():
    """A dozen checks at the 0.2% level should leave about 39 of 40 fits without any warning."""
    found = []
    for seed in range(10):
        model = area_model(clean_areas(seed, unsampled=3), transform="log")
        sample, census = clean_units(seed)
        unit = unit_model(sample, transform="log", weights="w")
        fit = unit.fit_eb()
        found += [
            warnings_of(model),
            model.fit_eb("amrl").diagnose().warnings,
            warnings_of(unit, census),
            fit.diagnose(fit.predict(census)).warnings,
        ]
    assert sum(map(bool, found)) <= 4, found


def spoiled(table, row=0, **cells):
    table = table.copy()
    table.loc[row, list(cells)] = list(cells.values())
    return table


RNG = np.random.default_rng(0)
HEAVY = clean_areas(count=300, sd=0.02).assign(
    y=lambda t: t["y"] * np.exp(0.2 * RNG.standard_t(2, 300).clip(-12, 12)),
    se=lambda t: 0.02 * t["y"],
)
SMALL = pd.DataFrame(
    {"area": range(30), "x": RNG.standard_normal(30), "y": RNG.exponential(1, 30), "se": 0.6}
)


@pytest.mark.parametrize(
    ("check", "table", "options"),
    [
        ("residuals", HEAVY, {"transform": "log"}),
        ("area effects", HEAVY, {"transform": "log"}),
        ("predictive check", clean_areas(count=300, sigma_u=0.5), {}),
        ("influential areas", spoiled(clean_areas(), x=4.0), {"transform": "log"}),
        ("gain in CV", clean_areas(sigma_u=1, sd=0.01), {"transform": "log"}),
        ("censored mass", SMALL, {"transform": "box-cox", "lam": 1}),
        ("delta method", SMALL, {"transform": "log"}),
        ("unstable means", areas(count=12, sigma_u=2.5, unsampled=1), {"transform": "log"}),
        (
            "sample against census",
            spoiled(clean_areas(unsampled=1), 79, x=9.0),
            {"transform": "log"},
        ),
        (
            "shape at a bound",
            clean_areas(count=200),
            {"transform": "box-cox", "lam_bounds": (0.4, 2)},
        ),
    ],
)
def test_area_level_checks_fire(check, table, options):
    assert check in warnings_of(area_model(table, **options))


def test_unit_level_checks_fire():
    sample, census = clean_units()
    assert {"residuals", "predictive check"} <= set(warnings_of(unit_model(sample)))
    assert {"sample against census", "agreement with direct"} <= set(
        warnings_of(unit_model(sample, transform="log"), census.assign(x=census["x"] + 0.7))
    )
    outlier = sample.assign(y=sample["y"] * np.where(sample["area"] == 3, 8, 1))
    assert {"area effects", "influential areas"} <= set(
        warnings_of(unit_model(outlier, transform="log"))
    )
    informative = unit_model(
        sample.assign(w=sample["w"] * sample["y"]), transform="log", weights="w"
    )
    assert "informative weights" in warnings_of(informative)
    assert "informative weights" not in informative.fit_eb(weighted=True).diagnose().warnings


def test_the_diagnosis_reads_as_a_verdict_with_advice():
    diagnosis = grid(area_model(SMALL, transform="log")).diagnose()
    assert (
        not diagnosis.ok
        and "delta method" in diagnosis.verdict
        and 'sampling="gamma"' in str(diagnosis)
    )
    assert list(diagnosis.to_frame()) == ["check", "status", "finding", "advice"]
    with pytest.raises(bf.BayesFHError, match="this fit's predict"):
        grid(milk_model()).diagnose(milk_model().fit_eb().predict())


def test_prior_sensitivity():
    assert not grid(milk_model()).prior_sensitivity().sensitive
    assert grid(area_model(areas(count=6, unsampled=1))).prior_sensitivity().sensitive
    assert (
        not grid(unit_model(clean_units()[0], transform="log"), draws=2000)
        .prior_sensitivity(priors={"other": "half-normal"})
        .sensitive
    )


@pytest.mark.slow
@pytest.mark.parametrize(("lam", "best"), [(0, "log"), (1, "identity")])
def test_loo_prefers_the_true_family(lam, best):
    for model in (area_model(areas(count=800, lam=lam)), unit_model(units(lam=lam, n=30)[0])):
        table = bf.compare_transforms(
            {name: grid(model.with_transform(name), draws=500) for name in ("identity", "log")}
        )
        assert (
            table.index[0] == best
            and table["difference"].iloc[1] < -2 * table["difference_se"].iloc[1]
        )


def test_loo_does_not_reward_a_family_for_straining_the_delta_method():
    """On the milk data the delta method's likelihood puts dual 9 points ahead of the identity."""
    table = bf.compare_transforms(milk_model(sampling="transformed"), ["identity", "dual"])
    assert table["elpd"]["dual"] < table["elpd"]["identity"] + 2


@pytest.mark.slow
def test_an_unreliable_pareto_k_is_refitted_exactly():
    table = spoiled(areas(count=15), x=6.0)
    fits = {name: grid(area_model(table, transform=name)) for name in ("identity", "log")}
    with pytest.warns(bf.BayesFHWarning, match="stays unreliable"):
        assert (bf.compare_transforms(fits, refits=0)["unreliable"] > 0).all()
    found = bf.compare_transforms(fits).loc["identity"]
    assert found["refitted"] > 0 and found["unreliable"] == 0
    exact, variance = 0.0, 0.0
    for row in range(15):
        draws = (
            grid(area_model(spoiled(table, row, y=np.nan)), draws=40_000)
            .idata["posterior"]
            .isel(chain=0)
        )
        total = draws["sigma_u"].to_numpy() ** 2 + table["se"][row] ** 2
        terms = (
            -(
                (table["y"][row] - draws["beta"].to_numpy() @ [1, table["x"][row]]) ** 2 / total
                + np.log(2 * np.pi * total)
            )
            / 2
        )
        exact += logsumexp(terms) - np.log(40_000)
        variance += np.var(np.exp(terms - logsumexp(terms)) * 40_000) / 4000
    assert_within_error(found["elpd"] - exact, np.sqrt(variance))


def test_one_sampling_model_scores_every_family():
    """The same fit gets another score beside a gamma one, and gamma fits keep their own."""
    model = milk_model(n="n")
    fits = {
        name: grid(model.with_transform(name), draws=500) for name in ("identity", "log", "dual")
    }
    mixed = bf.compare_transforms(fits)["elpd"]
    normal = bf.compare_transforms({name: fits[name] for name in ("identity", "log")})["elpd"]
    assert abs(mixed["log"] - normal["log"]) > 0.5
    assert mixed["dual"] == pytest.approx(az.loo(fits["dual"].idata).elpd, abs=0.1)


def test_a_ranking_warns_when_many_outcomes_are_zero():
    sample = units()[0].assign(y=lambda table: table["y"].where(table["id"] % 4 > 0, 0))
    with pytest.warns(bf.BayesFHWarning, match="share the lowest outcome"):
        table = bf.compare_transforms(unit_model(sample), refits=0)
    assert set(table.index) == {"identity", "modulus"}


def test_a_unit_can_be_left_out_exactly():

    sample = units()[0].drop(index=range(1, 8))
    fit = grid(unit_model(sample, transform="box-cox"), draws=20_000)
    whole = sample_of(fit)
    log_likelihood = pointwise(whole)
    without, _ = draw_posterior(whole.model.without(0), "default", Run.of("grid", 1), False)
    refitted = np.exp(log_likelihood(without.draws)[:, 0])
    weights = np.exp(-log_likelihood(whole.draws)[:, 0])
    error = np.hypot(
        refitted.std() / refitted.mean() / np.sqrt(4000),
        weights.std() / weights.mean() / np.sqrt(20_000),
    )
    assert_within_error(np.log(refitted.mean() * weights.mean()), error)
