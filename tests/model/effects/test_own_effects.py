"""A user's effects get everything that the library's have."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import (
    area_model,
    areas,
    assert_same_posterior,
    assert_same_variable,
    assert_within_error,
    by_area,
    grid,
    mean_and_error,
    unit_model,
    units,
)
from numpy.testing import assert_allclose
from scipy import stats
from support.effects import Chain, Normal, StudentT

import bayesfh as bf

# Area 11 is an outlier, and area 12 has no sample.
LOG_Y = np.array([0.1, -0.1, 0.05, 0.2, -0.2, 0.0, 0.15, -0.05, 0.1, -0.15, 0.02, 1.2, np.nan])
LOG_SE = np.array([0.05, 0.1, 0.2] * 4 + [np.nan])
TABLE = pd.DataFrame({"area": range(13), "y": np.exp(LOG_Y), "se": LOG_SE * np.exp(LOG_Y)})
PRIORS = {"sigma_u": pm.HalfNormal.dist(0.5)}


def log_model(effects, table=TABLE):
    return bf.FayHerriot("y ~ 1", table, area="area", se="se", transform="log", effects=effects)


@pytest.fixture(scope="module")
def student():
    with pytest.warns(bf.BayesFHWarning, match="mean is infinite for areas without a sample"):
        return log_model(StudentT()).fit(seed=1, priors=PRIORS, draws=2000)


@pytest.mark.slow
@pytest.mark.long
def test_student_t_effects_match_brute_force(student):
    theta = np.linspace(-2, 2.5, 4501)
    beta = np.linspace(-0.5, 0.6, 111)[:, None, None]
    sigma = 0.01 * (np.arange(80)[:, None] + 0.5)
    likelihood = stats.norm.pdf(LOG_Y[:12], theta[:, None], LOG_SE[:12])
    prior = (1 + ((theta - beta) / sigma) ** 2 / 4) ** -2.5 / sigma  # Student's t with ν = 4
    marginal = prior @ likelihood
    mean_given = prior @ (likelihood * np.exp(theta)[:, None]) / marginal
    weight = marginal.prod(axis=-1, keepdims=True) * stats.halfnorm.pdf(sigma, scale=0.5)
    weight /= weight.sum()

    found = by_area(student.predict())
    expected = (weight * mean_given).sum(axis=(0, 1))
    assert_within_error(found["estimate"][:12] - expected, found["mcse"][:12])

    # The area without a sample has no mean, so its distribution function is compared.
    unsampled = np.log(student.predict().draws()[12].to_numpy()).reshape(4, -1)
    for point in (-0.5, 0.0, 0.2, 0.6):
        below = (unsampled < point).astype(float)
        expected_share = (weight * stats.t.cdf(point, 4, beta, sigma)).sum()
        assert_within_error(below.mean() - expected_share, az.mcse(below))


@pytest.mark.slow
def test_an_infinite_mean_is_flagged(student):
    lenient = student.predict().with_cv_limits(1e9, 1e9)
    assert by_area(lenient)["flag"].tolist() == ["publish"] * 12 + ["caution"]
    assert "unstable means" in student.diagnose().warnings


@pytest.mark.slow
def test_the_pointwise_likelihood_integrates_the_effect_out(student):
    theta, step = np.linspace(-3, 4, 70_001, retstep=True)
    likelihood = stats.norm.pdf(LOG_Y[:12], theta[:, None], LOG_SE[:12]) / np.exp(LOG_Y[:12])
    for number in range(0, 2000, 200):
        draw = student.idata["posterior"].isel(chain=0, draw=number)
        prior = stats.t.pdf(theta, 4, float(draw["beta"][0]), float(draw["sigma_u"]))
        found = student.idata["log_likelihood"]["y"][0, number]
        assert_allclose(found, np.log(prior @ likelihood * step), atol=1e-3)


@pytest.mark.slow
def test_they_are_diagnosed_compared_and_reported(student, tmp_path):
    assert "convergence" not in student.diagnose().warnings
    normal_fit = grid(log_model("normal"), priors=PRIORS)
    assert "residuals" in normal_fit.diagnose().warnings
    assert "residuals" not in student.diagnose().warnings  # for these an outlier is no surprise

    normal = normal_fit.predict()
    estimates = student.predict()
    assert by_area(estimates)["estimate"][11] > by_area(normal)["estimate"][11]
    assert len(bf.compare({"normal": normal, "t": estimates}).summary().to_frame()) == 1

    bf.report(student, estimates, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Student-t" in page
    assert "It also has normal area effects" in page


@pytest.mark.slow
def test_they_are_saved_and_need_the_same_effect_to_load(student, tmp_path):
    path = tmp_path / "fit.nc"
    student.save(path)
    loaded = bf.load(path, effects=StudentT())
    assert loaded.predict().to_frame().equals(student.predict().to_frame())
    assert loaded.idata.equals(student.idata)
    assert str(loaded.diagnose()) == str(student.diagnose())
    for effects in (None, StudentT(nu=7), Normal(), "normal"):
        with pytest.raises(bf.BayesFHError, match="Student-t"):
            bf.load(path, effects=effects)


@pytest.mark.slow
def test_what_needs_normal_effects_is_refused_by_name(student):
    model = log_model(StudentT())
    for call in (model.fit_eb, lambda: grid(model), student.check):
        with pytest.raises(bf.BayesFHError, match="Student-t"):
            call()


@pytest.mark.slow
def test_a_draw_of_the_wrong_shape_is_refused(student, tmp_path):
    class OneForAll(StudentT):
        def draw(self, rng, areas, known, sigma_u):
            return rng.standard_t(4, len(areas))

    student.save(tmp_path / "fit.nc")
    with pytest.raises(bf.BayesFHError, match=r"shape \(8000, 1\), not \(1,\)"):
        bf.load(tmp_path / "fit.nc", effects=OneForAll()).predict()


class Misnamed(Normal):
    scales = ("beta",)


class NoTuple(Normal):
    scales = "sigma_u"


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ("normall", "Did you mean 'normal'"),
        (3, "not int"),
        ([], "at least one"),
        (["normal", Normal()], "sigma_u"),
        (Misnamed(), "'beta' are used twice"),
        (NoTuple(), "must be a tuple"),
    ],
)
def test_effects_that_cannot_work_are_refused(effects, message):
    with pytest.raises(bf.BayesFHError, match=message):
        log_model(effects)


def test_an_effect_without_its_methods_says_which_it_needs():
    with pytest.raises(bf.BayesFHError, match="needs a method log_density"):
        log_model(bf.Effect()).fit()


@pytest.mark.slow
@pytest.mark.long
def test_the_general_path_gives_the_fast_paths_area_posterior():
    table = areas(lam=0.5, unsampled=2)
    general = area_model(table, transform="box-cox", effects=Normal()).fit(seed=1, draws=2000)
    fast = grid(area_model(table, transform="box-cox"))
    assert_same_posterior(general.predict(), fast.predict())
    for name in ("lam", "sigma_u", "beta"):
        assert_same_variable(general.idata, fast.idata, name)


@pytest.mark.slow
@pytest.mark.long
def test_the_general_path_gives_the_fast_paths_unit_posterior(tmp_path):
    sample, census = units(lam=0.5, unsampled=2)
    general = unit_model(sample, transform="box-cox", effects=Normal()).fit(seed=1, draws=2000)
    fast = grid(unit_model(sample, transform="box-cox"))
    indicators = ["mean", "q25"]
    estimates = general.predict(census, indicators, seed=2)
    assert_same_posterior(estimates, fast.predict(census, indicators, seed=3))
    for name in ("lam", "sigma_u", "sigma_e", "beta", "u"):
        assert_same_variable(general.idata, fast.idata, name)

    reordered = general.predict(census[::-1], indicators, seed=2)
    assert reordered.to_frame().equals(estimates.to_frame())
    bf.report(general, estimates, tmp_path / "report.html")
    general.save(tmp_path / "fit.nc")
    loaded = bf.load(tmp_path / "fit.nc", effects=Normal())
    assert loaded.predict(census, indicators, seed=2).to_frame().equals(estimates.to_frame())


@pytest.mark.slow
@pytest.mark.long
def test_correlated_effects_beside_normal_ones_match_the_closed_form():
    rng = np.random.default_rng(0)
    places = np.arange(20)
    y = np.sin(places / 2) + rng.normal(0, 0.4, 20)
    sampled = ~np.isin(places, [7, 8, 19])
    table = pd.DataFrame({"area": places, "y": y, "se": 0.3}).where(np.c_[sampled] | [1, 0, 0] > 0)
    priors = {"sigma_u": pm.Uniform.dist(0.05, 0.6), "sigma_v": pm.Uniform.dist(0.3, 1.5)}
    model = bf.FayHerriot("y ~ 1", table, area="area", se="se", effects=["normal", Chain()])
    posterior = model.fit(seed=1, priors=priors, draws=2000)

    def midpoints(low, high):
        return low + (high - low) * (np.arange(24) + 0.5) / 24

    axes = np.meshgrid(midpoints(0.05, 0.6), midpoints(0.3, 1.5), midpoints(0.2, 0.9))
    sigma_u, sigma_v, rho = (axis.reshape(-1, 1, 1) for axis in axes)
    flat_mean = 1e6
    of_theta = flat_mean + sigma_u**2 * np.eye(20) + sigma_v**2 * rho ** abs(places - np.c_[places])
    of_y = of_theta[:, sampled][:, :, sampled] + 0.3**2 * np.eye(17)
    solved = np.linalg.solve(of_y, y[sampled, None])
    log_weight = -(np.linalg.slogdet(of_y)[1] + solved[:, :, 0] @ y[sampled]) / 2
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()

    found = by_area(posterior.predict())
    expected = weight @ (of_theta[:, :, sampled] @ solved)[:, :, 0]
    assert_within_error(found["estimate"] - expected, found["mcse"])
    for name, values in {"rho": rho, "sigma_v": sigma_v, "sigma_u": sigma_u}.items():
        mean, error = mean_and_error(posterior.idata, name)
        assert_within_error(mean - weight @ values.ravel(), error)
    assert "convergence" not in posterior.diagnose().warnings
