"""NUTS against dense algebra, quadrature and the stand-alone models."""

import numpy as np
import pytest
from helpers import (
    assert_same_variable,
    assert_within_error,
    mean_and_error,
    sample_textbook,
    units,
)
from scipy import stats
from support import dense
from support.lattices import (
    archipelago,
    bym2_covariance,
    edges,
    exponentiated,
    model_of,
    noisy_areas,
    panel,
    rook,
    sar_covariance,
    series_covariance,
    spatial_areas,
    with_gaps,
)

import bayesfh as bf

pytestmark = pytest.mark.slow
SPATIAL = {
    "bym2": ("phi", (0, 1), bym2_covariance),
    "sar": ("rho", (-0.99, 0.99), sar_covariance),
}


def fit(model, **options):
    posterior = model.fit(seed=1, **options)
    assert not posterior.idata["sample_stats"]["diverging"].any()
    return posterior


def assert_agrees(posterior, expected, **population):
    for name, (mean, error) in expected.parameters.items():
        if name in posterior.idata["posterior"]:
            found, own_error = mean_and_error(posterior.idata, name)
            assert_within_error(found - mean, np.hypot(error, own_error))
    found = posterior.predict(**population).to_frame()
    assert_within_error(found["estimate"] - expected.mean, np.hypot(found["mcse"], expected.error))
    assert_within_error(np.log(found["se"] / expected.sd), 1 / np.sqrt(2000))


def with_prior(normal, log_prior):
    return normal._replace(log_density=normal.log_density + log_prior)


@pytest.mark.parametrize("spatial", ["bym2", pytest.param("sar", marks=pytest.mark.long)])
def test_space_with_islands_groups_and_unsampled_areas(spatial):
    """Precise, usual and weak data take the sampler's coordinates through their whole range."""
    matrix = archipelago()
    name, bounds, covariance_of = SPATIAL[spatial]
    for sd in (0.03, 0.2, 0.8):
        table = spatial_areas(matrix, spatial=spatial, sd=sd, unsampled=[2, 7, 31, 37])
        s = dense.spread(table)

        def given(sigma_u, table=table, s=s, **other):
            normal = dense.fay_herriot(table, sigma_u**2 * covariance_of(matrix, other[name]))
            return with_prior(normal, dense.rayleigh(s, sigma_u))

        posterior = fit(model_of(table, neighbours=edges(matrix), spatial=spatial))
        assert_agrees(posterior, dense.integrate(given, {"sigma_u": (0, 3 * s), name: bounds}))


@pytest.mark.long
@pytest.mark.parametrize(("temporal", "spatial"), [("rw1", "bym2"), ("iid", None)])
def test_time_with_gaps_and_a_forecast(temporal, spatial):
    matrix = rook(4, 5)
    table = with_gaps(panel(matrix, temporal=temporal, steps=(0, 1, 3, 4, 5)))
    area, step, s = table["area"], table["year"].to_numpy() - 2020, dense.spread(table)
    is_same_area = np.equal.outer(*[area.to_numpy()] * 2)
    bounds = dict.fromkeys(["sigma_u", "sigma_t", "sigma_period"], (0, 3 * s))
    if spatial:
        bounds |= {"phi": (0, 1)}

    def given(sigma_u, sigma_t, sigma_period, phi=0):
        covariance = sigma_u**2 * bym2_covariance(matrix, phi)[np.ix_(area, area)]
        covariance += sigma_t**2 * is_same_area * series_covariance(step, temporal)
        covariance += sigma_period**2 * series_covariance(step, "rw1")
        log_prior = dense.rayleigh(s, sigma_u, sigma_t, sigma_period)
        return with_prior(dense.fay_herriot(table, covariance), log_prior)

    neighbours = edges(matrix) if spatial else None
    posterior = fit(model_of(table, time="year", temporal=temporal, neighbours=neighbours))
    assert_agrees(posterior, dense.integrate(given, bounds))


@pytest.mark.long
def test_sar_and_ar1_across_a_period_without_rows():
    matrix = rook(3, 5)
    table = panel(matrix, steps=range(5))
    table.loc[table["year"].isin([2022, 2024]), ["y", "se"]] = np.nan
    y, se, x = (table[name].to_numpy().reshape(15, 5) for name in ("y", "se", "x"))
    x = np.stack([np.ones_like(x), x], axis=2)
    textbook = sample_textbook("fay_herriot_space_time", y, se**2, x, matrix)
    rows = table.query("year != 2022")
    posterior = fit(model_of(rows, time="year", neighbours=edges(matrix), spatial="sar"))
    for name in ("sigma_u", "sigma_t", "sigma_period", "rho", "rho_t"):
        assert_same_variable(textbook, posterior.idata, name)
    expected, error = (values[rows.index] for values in mean_and_error(textbook, "mean"))
    found = posterior.predict().to_frame()
    assert_within_error(found["estimate"] - expected, np.hypot(found["mcse"], error))


@pytest.mark.long
def test_latent_covariates():
    """Given the slope and the two spreads, y and the estimated x are jointly normal."""
    table = noisy_areas(count=40, error_sd=0.4)
    exact, s = np.c_[np.ones(40), table["z"]], dense.spread(table)
    residual_square = np.linalg.lstsq(exact, table["x"])[1][0] / 40
    errors = np.diag(np.r_[table["se"] ** 2, table["x_var"]])

    def given(sigma_u, slope, tau):
        one_area = tau**2 * np.outer([slope, 1], [slope, 1]) + np.diag([sigma_u**2, 0])
        covariance, x = np.kron(one_area, np.eye(40)), np.kron(np.eye(2), exact)
        outcomes, with_means = np.r_[table["y"], table["x"]], covariance[:, :40]
        normal = dense.kriging(outcomes, x, covariance + errors, x[:40], with_means, one_area[0, 0])
        of_tau = stats.invgamma.logpdf(tau**2, 1, scale=0.1 * residual_square) + np.log(tau)
        return with_prior(normal, dense.rayleigh(s, sigma_u) + of_tau)

    expected = dense.integrate(given, {"sigma_u": (0, 3 * s), "slope": (-2, 4), "tau": (0, 2)})
    posterior = fit(model_of(table, "y ~ x + z", covariate_variances={"x": "x_var"}))
    assert_agrees(posterior, expected)
    slope, error = (values[1] for values in mean_and_error(posterior.idata, "beta"))
    mean, its_error = expected.parameters["slope"]
    assert_within_error(slope - mean, np.hypot(error, its_error))

    y, se, x, x_var = (table[name].to_numpy() for name in ("y", "se", "x", "x_var"))
    textbook = sample_textbook("fay_herriot_latent_covariate", y, se**2, exact, x, x_var)
    assert_same_variable(textbook, posterior.idata, "mean")


@pytest.mark.long
def test_heavy_tails():
    table = spatial_areas(rook(5, 8), sigma=0.15)
    table.loc[[3, 20], "y"] += [2.0, -1.5]
    x = np.c_[np.ones(40), table["x"]]
    arguments = table["y"].to_numpy(), table["se"].to_numpy() ** 2, x
    textbook = sample_textbook("fay_herriot_heavy_tailed", *arguments)
    posterior = fit(model_of(table, effects="heavy-tailed"))
    for name in ("sigma_u", "tail_weight", "mean"):
        assert_same_variable(textbook, posterior.idata, name)
    shrunk = table["y"][3] - model_of(table).fit_eb().predict().to_frame()["estimate"][3]
    assert table["y"][3] - posterior.predict().to_frame()["estimate"][3] < shrunk / 2


@pytest.mark.long
def test_horseshoe():
    table = spatial_areas(rook(5, 8), sigma=0.15)
    noise = {f"z{j}": np.random.default_rng(j).normal(0, 1 + j, 40) for j in range(7)}
    table, names = table.assign(**noise), ["x", *noise]
    arguments = table["y"].to_numpy(), table["se"].to_numpy() ** 2, table[names].to_numpy()
    textbook = sample_textbook("fay_herriot_horseshoe", *arguments)
    posterior = fit(model_of(table, f"y ~ {' + '.join(names)}"), priors="horseshoe")
    for name in ("sigma_u", "mean"):
        assert_same_variable(textbook, posterior.idata, name)


@pytest.mark.long
def test_space_with_a_random_lambda_and_gamma_errors():
    matrix = rook(5, 6)
    table = exponentiated(spatial_areas(matrix, unsampled=[8]))
    x = np.c_[np.ones(30), table["x"]]
    arguments = table["y"].to_numpy(), table["se"].to_numpy() ** 2, x, matrix
    textbook = sample_textbook("fay_herriot_bym2", *arguments)
    posterior = fit(model_of(table, neighbours=edges(matrix), transform="box-cox"))
    for name in ("lam", "phi", "mean"):
        assert_same_variable(textbook, posterior.idata, name)


@pytest.mark.long
def test_space_at_unit_level():
    matrix = rook(4, 5)
    sample, census = units(count=20, n=5, lam=1, unsampled=3)
    means = census.groupby("area", as_index=False)["x"].mean()
    x, area = np.c_[np.ones(len(sample)), sample["x"]], sample["area"].to_numpy()
    s = sample["y"].std(ddof=0)

    def given(sigma_u, sigma_e, phi):
        of_areas = sigma_u**2 * bym2_covariance(matrix, phi)
        total = of_areas[np.ix_(area, area)] + sigma_e**2 * np.eye(len(sample))
        target_x = np.c_[np.ones(20), means["x"]]
        normal = dense.kriging(sample["y"], x, total, target_x, of_areas[area], np.diag(of_areas))
        return with_prior(normal, dense.rayleigh(s, sigma_u) - np.log(sigma_e))

    expected = dense.integrate(given, {"sigma_u": (0, 3 * s), "sigma_e": (0, 3 * s), "phi": (0, 1)})
    posterior = fit(bf.NestedError("y ~ x", sample, area="area", neighbours=edges(matrix)))
    assert_agrees(posterior, expected, means=means)
    textbook = sample_textbook("nested_error_bym2", sample["y"].to_numpy(), x, area, matrix)
    for name in ("sigma_u", "phi", "beta"):
        assert_same_variable(textbook, posterior.idata, name)
