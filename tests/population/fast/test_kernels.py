"""The census's compiled single-precision loops, against NumPy in double precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import inv_boxcox

from bayesfh.population.fast import kernels
from bayesfh.population.simulation.unit_errors import bounded_log_spread
from bayesfh.runtime import elementary
from bayesfh.runtime.streams import fast_normals
from bayesfh.transforms.families import BoxCox

STATED_ERROR = 5e-7
EPSILON = np.finfo(np.float32).eps


def signed(largest):
    sizes = np.r_[np.geomspace(1e-30, largest, 3000), np.linspace(0, min(largest, 3), 3000)]
    return np.r_[-sizes, sizes]


ARGUMENTS = {
    "exp": signed(87),
    "expm1": signed(87),
    "tanh": signed(1e6),
    "log": np.r_[np.geomspace(1e-37, 1e38, 5000), 1 + signed(0.99)],
    "log1p": np.r_[np.geomspace(1, 1e38, 5000), signed(1 - 1e-6)],
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_the_series_keep_their_stated_error(name):
    x = ARGUMENTS[name].astype(np.float32)
    found = [getattr(elementary, name)(value) for value in x]
    assert_allclose(found, getattr(np, name)(x.astype(float)), rtol=STATED_ERROR)


def test_the_cosine_and_sine_keep_it_round_the_circle():
    angles = signed(np.pi).astype(np.float32)
    found = [elementary.cos_and_sin(angle) for angle in angles]
    exact = np.exp(1j * angles.astype(float))
    assert_allclose(found, np.column_stack([exact.real, exact.imag]), rtol=0, atol=STATED_ERROR)


@pytest.mark.parametrize("lam", [-1, -0.3, 0, 1e-9, 0.01, 0.5, 1, 2])
def test_box_coxs_inverse_is_scipys(lam):
    """Rounding λz moves log y by about ε·z/(1 + λz), and rounding log y by ε·log y."""
    lams = np.float32([[lam], [lam / 2]])
    z = BoxCox().forward(np.geomspace(0.01, 1e4, 1001), lam=lams.astype(float)).astype(np.float32)
    exact = inv_boxcox(z.astype(float), lams.astype(float))
    allowed = EPSILON * np.abs(z / (1 + lams * z)) + STATED_ERROR * (1 + np.abs(np.log(exact)))
    found = BoxCox().inverse_in_place(z.copy(), lams)
    assert (np.abs(found / exact - 1) < allowed).all()


@pytest.mark.parametrize(
    ("shape", "lam"), [((6,), 0.5), ((2, 3), 0.5), ((2, 3), [0.1, 0.5, 1]), ((2, 3), [[0.5]])]
)
def test_box_coxs_inverse_takes_any_shapes(shape, lam):
    z = np.arange(6.0).reshape(shape)
    found = BoxCox().inverse_in_place(z.astype(np.float32), np.array(lam))
    assert_allclose(found, inv_boxcox(z, lam), rtol=1e-6)


def test_box_coxs_inverse_stays_at_an_end_that_rounding_passes():
    past = np.nextafter(np.float32([[-2], [2]]), np.float32([[-3], [3]]))
    low, high = BoxCox().inverse_in_place(past, np.array([[0.5], [-0.5]]))
    assert 0 <= low < 1e-30 and high > 1e30


def bits():
    return np.random.PCG64DXSM(1)


def column(*values):
    return np.array(values)[:, None]


@pytest.mark.parametrize("units", [1, 2, 1001])
def test_fused_normal_errors_are_the_plain_ones(units):
    start = np.random.default_rng(0).normal(size=(2, units)).astype(np.float32)
    levels, sd, far = column(1.0, -2.0), column(0.5, 2.0), column(np.inf, np.inf)
    expected = start + levels + sd * fast_normals(bits(), 2, units)

    found = start.copy()
    assert not kernels.add_errors(found, bits(), levels, sd, -far, far)
    assert_allclose(found, expected, rtol=0, atol=1e-5)

    least, most = found.min(axis=1, keepdims=True), found.max(axis=1, keepdims=True)
    assert kernels.add_errors(start.copy(), bits(), levels, sd, least, far)
    assert kernels.add_errors(start.copy(), bits(), levels, sd, -far, most)


def test_fused_johnson_errors_are_the_formulas():
    start, spread = np.random.default_rng(0).normal(0, 2, (2, 3, 1001)).astype(np.float32)
    level, sd, shift = column(1.0, -2.0, 0.0), column(0.5, 2.0, 1.0), column(0.1, 0.0, -0.3)
    skew, tail = column(0.4, -0.7, 1e-6), column(0.3, 0.1, 1e-6)
    limit, far = column(3.0, 50.0, 50.0), column(np.inf, np.inf, np.inf)

    tau = np.hypot(skew, tail)
    stretched = tau * fast_normals(bits(), *start.shape)
    johnson = np.sinh(stretched) / tau + skew * 2 * np.sinh(stretched / 2) ** 2 / tau**2
    errors = sd * np.exp(bounded_log_spread(spread.astype(float))) * (johnson + shift)
    assert (np.abs(errors) > limit).any()
    expected = start + level + errors.clip(-limit, limit)

    by_row = np.hstack([level, sd, shift, skew, tail, -limit, limit])
    assert not kernels.add_johnson_errors(start, bits(), spread, by_row, -far, far)
    assert_allclose(start, expected, rtol=1e-5, atol=2e-5)
