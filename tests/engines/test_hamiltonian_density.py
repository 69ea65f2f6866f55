"""The fast engine's density and its maps, against differences and the model's own parts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support.counts import clusters
from support.surveys import binary, everything, model_of, normalised, rich, shrunk, survey

import bayesfh as bf
from bayesfh.engines.hamiltonian.density import UnitDensity
from bayesfh.engines.hamiltonian.polar import PolarMap
from bayesfh.model.likelihoods.unit.johnson import UnitJohnson
from bayesfh.prediction.pointwise import _given_effects


def fused(**options):
    sample, census = survey(village=0.3, selection=2)
    return model_of(sample, adaptive=True, census=census, **options)


def rounded(**options):
    """Half of the outcomes stay exact, and the highest are coded."""
    sample, _ = survey(selection=2)
    y, place = sample["y"], np.arange(len(sample))
    step, top = y.median() / 4, y.quantile(0.9)
    y = y.where(place % 2 == 0, step * np.ceil(y / step)).clip(upper=top)
    y = y.where(place % 7 > 0, 0) if "zeros" in options else y
    return model_of(sample.assign(y=y), rounding=step, top_code=top, **options)


MODELS = {
    "everything": lambda: everything()[0],
    "two shape parameters": lambda: everything(transform="sinh-arcsinh", adaptive="errors")[0],
    "fused": lambda: fused(subarea="village", weights="w"),
    "fused, with a fixed shape": lambda: fused(transform="log"),
    "shrunk": lambda: shrunk(*rich(areas=8), regions="region", adaptive=True, subarea="village"),
    "fixed shape": lambda: model_of(survey()[0], transform="log", adaptive=["spread", "slopes"]),
    "yes or no": lambda: binary(adaptive=True, subarea="village", weights="w"),
    "cases out of n": lambda: bf.NestedError(
        "cases ~ x", clusters(areas=6)[0], area="area", trials="n", subarea="cluster"
    ),
    "rounded": lambda: rounded(transform="box-cox"),
    "rounded, with everything": lambda: rounded(
        transform="box-cox", adaptive=["errors", "spread"], zeros="hurdle", weights="w"
    ),
}


def test_the_weighted_models_here_have_first_stage_terms():
    of_hurdle = {"selection", "spread_selection", "zero_selection"}
    assert of_hurdle <= set(normalised(MODELS["everything"]()).spec.terms.symbols)
    for name in ("fused", "yes or no"):
        assert "selection" in normalised(MODELS[name]()).spec.terms.symbols


@pytest.mark.parametrize("priors", ["default", "flat"])
@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_that_of_the_log_density(name, priors):
    density, rng = UnitDensity(normalised(MODELS[name](), priors)), np.random.default_rng(0)
    (position,) = density.start(1, rng)
    moves = 1e-5 * np.eye(len(position))
    differences = (density(position + moves)[0] - density(position - moves)[0]) / 2e-5
    assert_allclose(density(position[None])[1][0], differences, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ["fused", "fused, with a fixed shape", "shrunk"])
def test_the_fused_likelihood_is_the_general_one(name, monkeypatch):
    monkeypatch.setattr("bayesfh.engines.hamiltonian.fused._BATCH_UNITS", 37)  # which cuts cells
    model, rng = normalised(MODELS[name]()), np.random.default_rng(0)
    quick, general = UnitDensity(model), UnitDensity(model, may_fuse=False)
    assert type(quick._likelihood_at) is not type(general._likelihood_at)
    positions = quick.start(20, rng)
    positions += rng.standard_normal(positions.shape)
    for found, expected in zip(quick(positions), general(positions), strict=True):
        assert_allclose(found, expected, rtol=1e-8, atol=1e-7)
    exact = general(positions)[1]
    error = np.linalg.norm(quick.approximate_gradient(positions) - exact, axis=1)
    # A dropped term of order k is under 1e-5, and its slope under k² times that.
    assert (error > 0).all() and (error < 1e-3 * np.linalg.norm(exact, axis=1)).all()


@pytest.mark.parametrize("name", MODELS)
def test_values_and_positions_are_inverse_under_any_guide(name):
    density = UnitDensity(normalised(MODELS[name]()))
    positions = density.start(3, np.random.default_rng(0))
    values = density.values(positions)
    assert_allclose(density._coordinates.positions(values), positions, atol=1e-9)

    moved = density.learn_from(positions)
    assert not np.allclose(moved, positions)
    assert_allclose(np.hstack(density.values(moved)), np.hstack(values), atol=1e-9)


@pytest.mark.parametrize("far", [-60.0, 1e4])
def test_a_chain_that_strays_onto_the_bounds_gets_a_finite_position(far):
    density = UnitDensity(normalised(MODELS["fused"]()))
    positions = density.start(1, np.random.default_rng(0))
    positions[:, : density.scalar_count] = far
    assert np.isfinite(density.learn_from(positions)).all()


@pytest.mark.parametrize("limit", [0.8, np.inf])
def test_polar_coordinates_have_the_stated_slopes_and_jacobian_up_to_the_limits(limit):
    low, high, knees = np.array([0.0, -1, 0]), np.array([3, 1, limit]), np.full(3, 0.2)
    polar = PolarMap(low, high, knees, pair=np.array([0, 2]), error_scale=0.7)
    points = np.random.default_rng(0).normal([5, 0, 0], [6, 2, 2], (200, 3))
    state = polar.at(points)
    assert (state.values < high).all() and (state.values[:, [0, 2]].max(axis=0) > [2.5, 0.79]).all()
    assert_allclose(polar.coordinates(state.values), points, atol=1e-6)
    assert np.ptp(state.log_jacobian - np.linalg.slogdet(state.slopes)[1]) < 1e-9
    for k, move in enumerate(1e-5 * np.eye(3)):
        up, down = polar.at(points + move), polar.at(points - move)
        assert_allclose((up.values - down.values) / 2e-5, state.slopes[:, :, k], atol=1e-8)
        grad_log_jacobian = (up.log_jacobian - down.log_jacobian) / 2e-5
        assert_allclose(grad_log_jacobian, state.grad_log_jacobian[:, k], atol=1e-7)


@pytest.mark.parametrize("name", MODELS)
def test_the_log_density_is_the_parts_likelihood_times_the_priors(name):
    """The likelihood here is the one that PyMC gets. The Jacobian is by differences."""
    model = normalised(MODELS[name]())
    spec, density = model.spec, UnitDensity(model)
    positions = density.start(3, np.random.default_rng(0))
    draws = density.draws(positions)

    def flat(found):
        values = [*found.shape.values(), *found.parameters.values(), found.beta]
        return np.column_stack([*values, *found.effects.values(), *found.terms.values()])

    expected = _given_effects(spec, spec, draws) * (
        1 if spec.likelihood_weights is None else spec.likelihood_weights
    )
    expected = expected.sum(axis=1) + sum(model.log_priors(draws).values())
    expected += stats.norm.logpdf(draws.effects["u"], 0, draws.scales["sigma_u"][:, None]).sum(1)
    for term in spec.terms.parts:
        sd = draws.parameters[term.scale][:, None] if term.scale else term.fixed_sd
        expected += stats.t.logpdf(draws.terms[term.symbol], term.df, 0, sd).sum(axis=1)
    moves = 1e-5 * np.eye(positions.shape[1])
    for row, position in enumerate(positions):
        slopes = flat(density.draws(position + moves)) - flat(density.draws(position - moves))
        expected[row] += np.linalg.slogdet(slopes / 2e-5)[1]
    assert np.ptp(density(positions)[0] - expected) < 1e-4


@pytest.mark.parametrize(("skew", "tail"), [(0.3, 0.5), (-0.8, 0.05), (0.0, 1.5)])
def test_the_errors_are_johnsons(skew, tail):
    tau, errors = np.hypot(skew, tail), np.linspace(-6, 1.1, 9)
    theirs = stats.johnsonsu(-np.arcsinh(skew / tail) / tau, 1 / tau, -skew / tau**2, tail / tau**2)
    ours, shape = UnitJohnson(), {"error_skew": np.array(skew), "error_tail": np.array(tail)}
    assert_allclose(ours.standard_log_density(errors, shape), theirs.logpdf(errors), rtol=1e-9)
    normals = np.linspace(-3, 3, 7)
    assert_allclose(ours.from_normals(normals, shape), theirs.ppf(special.ndtr(normals)), atol=1e-9)
