from itertools import pairwise, product
from typing import ClassVar

import numpy as np
import pytest
from helpers import area_model, areas, assert_same_posterior, grid
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import bayesfh as bf
from bayesfh.transforms.expectation import draw_outcomes, gaussian_moments

FAMILIES = bf.transforms.names()
Y = 0.7
PRINTED = {
    "identity": Y,
    "log": np.log(Y),
    "log-shift": np.log(Y + 0.6),
    "box-cox": special.boxcox(Y, 0.6),
    "power": Y**0.6,
    "dual": (Y**0.6 - Y**-0.6) / 1.2,
    "dual-logistic": ((Y / 0.3) ** 0.6 - (Y / 0.3) ** -0.6) / 1.2,
    "signed-power": Y**0.6,
    "modulus": ((Y + 1) ** 0.6 - 1) / 0.6,
    "yeo-johnson": ((Y + 1) ** 0.6 - 1) / 0.6,
    "logit": special.logit(Y),
    "bounded-logit": special.logit(Y),
    "bounded-box-cox": special.boxcox(Y / 0.3, 0.6),
    "arcsine": np.arcsin(np.sqrt(Y)),
    "arcsine-power": np.arcsin(Y ** (1 / 0.6)),
    "sinh-arcsinh": np.sinh(0.6 * np.arcsinh(Y) - 0.6),
    "asinh-exp": np.log(Y + np.sqrt(Y**2 + np.tanh(0.09))),
}


def shape(family, value=0.6):
    return dict.fromkeys(family.parameters, value)


def points(family):
    if family.domain == (0, 1):
        return np.array([1e-9, 0.01, 0.3, 0.7, 0.999])
    return np.array([1e-3, 0.3, 1.0, 7.0, 1e9] + [-0.4] * (family.domain[0] < 0))


@pytest.mark.parametrize("name", FAMILIES)
def test_formula_inverse_and_derivative(name):
    family = bf.transforms.get(name)
    y, values = points(family), shape(family)
    assert family.forward(Y, **values) == pytest.approx(PRINTED[name], rel=1e-12)
    assert_allclose(family.inverse(family.forward(y, **values), **values), y, rtol=1e-8)
    step = 1e-3 * np.minimum(np.abs(y), np.abs(family.domain[1] - y))
    slope = (family.forward(y + step, **values) - family.forward(y - step, **values)) / (2 * step)
    assert_allclose(np.exp(family.log_derivative(y, **values)), slope, rtol=1e-5)
    low, high = family.range(**values)
    assert (low < family.forward(y, **values)).all() and (family.forward(y, **values) < high).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_tensors_agree_and_have_gradients_at_the_bounds(name):
    import pytensor
    import pytensor.tensor as pt

    family, y = bf.transforms.get(name), pt.vector()
    symbols = {key: pt.scalar() for key in family.parameters}
    z = family.forward(y, **symbols)
    outputs = [z, family.inverse(z, **symbols), family.log_derivative(y, **symbols)]
    gradients = [pt.grad(z.sum() + outputs[2].sum(), symbol) for symbol in symbols.values()]
    function = pytensor.function([y, *symbols.values()], outputs + gradients, mode="FAST_COMPILE")
    data = np.array([0.2, 0.5, 0.9])
    for values in (shape(family), {key: low for key, (low, _) in family.parameters.items()}):
        with np.errstate(all="ignore"):
            found = function(data, *values.values())
        assert_allclose(
            found[:3],
            [family.forward(data, **values), data, family.log_derivative(data, **values)],
            atol=1e-12,
        )
        for key, gradient in zip(values, found[3:], strict=True):
            moved = [values | {key: values[key] + step} for step in (-1e-6, 1e-6)]
            below, above = (
                (family.forward(data, **v) + family.log_derivative(data, **v)).sum() for v in moved
            )
            assert gradient == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-7)


@pytest.mark.parametrize("lam", [0.0, 1e-300, 1e-14])
@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("box-cox", np.log),
        ("dual", np.log),
        ("modulus", np.log1p),
        ("dual-logistic", special.logit),
        ("bounded-box-cox", special.logit),
    ],
)
def test_limit_at_zero(name, limit, lam):
    family = bf.transforms.get(name)
    y = np.array([1e-9, 0.3, 1e9 if family.domain[1] > 1 else 0.999])
    assert_allclose(family.forward(y, lam), limit(y), rtol=1e-11)
    assert_allclose(family.inverse(limit(y), lam), y, rtol=1e-10)


def brute_force(link, mean, sd):
    kinks = [end for end in (*map(float, link.range()), 0.0) if np.isfinite(end)]
    kinks += list(np.arange(-20, 21) * np.pi / 2) if link.tails == "fold" else []
    edges = np.unique(
        np.clip([*np.linspace(-14, 14, 15), *((np.array(kinks) - mean) / sd)], -14, 14)
    )
    centre = link(np.array(mean))

    def moment(power):
        def f(t):
            return (
                (link(np.array(mean + sd * t)) - centre) ** power
                * np.exp(-t * t / 2)
                / np.sqrt(2 * np.pi)
            )

        return sum(
            integrate.quad(f, a, b, epsabs=0, epsrel=1e-9, full_output=1)[0]
            for a, b in pairwise(edges)
        )

    first = moment(1)
    return centre + first, moment(2) - first**2


@pytest.mark.slow
@pytest.mark.parametrize("name", FAMILIES)
def test_gaussian_moments_match_brute_force_from_tiny_to_large_sd(name):
    family = bf.transforms.get(name)
    for lam, sd in product((0.3, 1.7) if family.parameters else (None,), (1e-6, 0.3, 3.0)):
        link = bf.analytic.inverse(name, lam=lam and shape(family, lam))
        mean, variance = gaussian_moments(link, np.array(0.4), np.array(sd))
        expected = brute_force(link, 0.4, sd)
        assert mean == pytest.approx(expected[0], rel=1e-8, abs=1e-8 * np.sqrt(variance))
        assert variance == pytest.approx(expected[1], rel=1e-6)


@pytest.mark.parametrize("sd", [1e-6, 0.01, 3.0])
@pytest.mark.parametrize("distance", [-2.0, 0.0, 0.3, 6.0])
def test_expectation_across_the_box_cox_kink_has_the_closed_form(sd, distance):
    expected = sd * (distance * stats.norm.cdf(distance) + stats.norm.pdf(distance))
    assert bf.analytic.exact(
        bf.analytic.inverse("box-cox", lam=1), -1 + distance * sd, sd
    ) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("tails", "errata"), [("drop", 0.249), ("renormalise", 0.554), ("clip", 0.660), ("fold", 0.524)]
)
def test_each_rule_for_the_tails_has_draws_that_match_its_mean(tails, errata):
    link = bf.analytic.inverse("arcsine", tails=tails)
    mean = bf.analytic.exact(link, 1.3, 1.2)
    assert mean == pytest.approx(errata, abs=6e-4)
    draws = draw_outcomes(
        link, np.array(1.3), np.array(1.2), special.ndtri((np.arange(200_000) + 0.5) / 200_000)
    )
    assert draws.mean() == pytest.approx(mean, abs=1e-5)


class MyBoxCox(bf.Transform):
    name = "mine"
    domain = (0, np.inf)
    parameters: ClassVar = {"lam": (0, 2)}

    def h(self, xp, y, lam):
        return xp.ratio("expm1", lam, xp.log(y))

    def kappa(self, xp, z, lam):
        return xp.exp(xp.ratio("log1p", lam, z))

    def log_slope(self, xp, y, lam):
        return (lam - 1) * xp.log(y)


@pytest.mark.slow
@pytest.mark.long
def test_a_users_family_works_in_every_engine_and_in_files(tmp_path):
    mine, ours = (
        area_model(areas(lam=0.5), transform=family) for family in (MyBoxCox(), "box-cox")
    )
    assert_allclose(mine.fit_eb().params, ours.fit_eb().params, rtol=1e-5)
    assert_same_posterior(mine.fit(seed=1).predict(), grid(ours).predict())
    fit = grid(mine)
    fit.save(tmp_path / "fit.nc")
    with pytest.raises(bf.BayesFHError, match="transform="):
        bf.load(tmp_path / "fit.nc")
    assert (
        bf.load(tmp_path / "fit.nc", transform=MyBoxCox())
        .predict()
        .to_frame()
        .equals(fit.predict().to_frame())
    )


@pytest.mark.parametrize(
    ("lam", "free"), [({"lam": 1.0}, {"skew"}), ({"skew": 0.0}, {"lam"}), (None, {"lam", "skew"})]
)
def test_either_parameter_of_sinh_arcsinh_can_be_fixed(lam, free):
    posterior = grid(area_model(areas(), transform="sinh-arcsinh", lam=lam), draws=200).idata[
        "posterior"
    ]
    assert {"lam", "skew"} & set(posterior.data_vars) == free


def test_bounded_box_cox_keeps_its_digits_for_tiny_rates():
    """Odds of 1e-9 equal the rate, so the fit is the plain Box-Cox one."""
    table = areas(lam=0.5).assign(y=lambda t: 1e-9 * t["y"], se=lambda t: 1e-9 * t["se"])
    bounded, plain = (
        area_model(table, transform=name, sampling="transformed")
        for name in ("bounded-box-cox", "box-cox")
    )
    assert_allclose(bounded.fit_eb().params, plain.fit_eb().params[:-1], rtol=1e-4)
    assert_allclose(grid(bounded).predict().draws(), grid(plain).predict().draws(), rtol=1e-6)


@pytest.mark.parametrize("lam", [0, 0.6, 1, 2])
def test_yeo_johnson_is_scipys_on_both_sides_of_zero(lam):
    from scipy import stats

    family, y = bf.transforms.get("yeo-johnson"), np.linspace(-5, 5, 21)
    assert_allclose(family.forward(y, lam), stats.yeojohnson(y, lam), atol=1e-14)
    assert_allclose(family.inverse(stats.yeojohnson(y, lam), lam), y, atol=1e-14)
    slopes = (stats.yeojohnson(y + 1e-6, lam) - stats.yeojohnson(y - 1e-6, lam)) / 2e-6
    assert_allclose(family.log_derivative(y, lam), np.log(slopes), atol=1e-6)
