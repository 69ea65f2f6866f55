"""Every family's PyMC likelihood against the textbook formula, with nothing compiled."""

import numpy as np
import pytest
from helpers import area_model, areas, for_family, unit_model, units
from scipy import stats

import bayesfh as bf

pytestmark = pytest.mark.slow


def assert_likelihood(model, family, textbook):
    """They may differ by a constant. `textbook` takes the shape and the variables by name."""
    graph = model.pymc_model()
    names = [name for name in ("beta", "sigma_u", "sigma_e") if name in graph.named_vars]
    names += family.parameters
    outputs = [*graph.replace_rvs_by_values([graph[name] for name in names]), graph.observedlogp]
    names.append("likelihood")
    evaluate = graph.compile_fn(outputs, inputs=graph.value_vars, mode="FAST_COMPILE")
    gradient = graph.compile_dlogp(mode="FAST_COMPILE")
    rng = np.random.default_rng(0)
    gaps = []
    for _ in range(5):
        point = {item.name: rng.normal(0, 0.5, item.type.shape) for item in graph.value_vars}
        values = dict(zip(names, evaluate(point), strict=True))
        shape = {name: float(values.pop(name)) for name in family.parameters}
        gaps.append(values.pop("likelihood") - textbook(shape, **values))
        assert np.isfinite(gradient(point)).all()
    assert np.ptp(gaps) < 1e-5  # the unit-level series is accurate to 1e-6 standard deviations


@pytest.mark.parametrize("name", bf.transforms.names())
def test_at_area_level(name):
    table = for_family(areas(lam=0.5), name)
    y, x, se = (table[column].to_numpy() for column in ("y", "x", "se"))
    family = bf.transforms.get(name)

    def textbook(shape, beta, sigma_u):
        log_slope = family.log_derivative(y, **shape)
        sd = np.hypot(sigma_u, se * np.exp(log_slope))
        log_density = stats.norm.logpdf(family.forward(y, **shape), beta[0] + beta[1] * x, sd)
        return (log_density + log_slope).sum()

    assert_likelihood(area_model(table, transform=name, sampling="transformed"), family, textbook)


@pytest.mark.parametrize("name", bf.transforms.names())
def test_at_unit_level(name):
    sample = for_family(units(lam=0.5)[0], name)
    y, area = sample["y"].to_numpy(), sample["area"].to_numpy()
    x = np.c_[np.ones(len(y)), sample["x"], sample["kind"] == "b", sample["kind"] == "c"]
    family = bf.transforms.get(name)

    def textbook(shape, beta, sigma_u, sigma_e):
        covariance = sigma_e**2 * np.eye(len(y)) + sigma_u**2 * (area == area[:, None])
        z = family.forward(y, **shape)
        log_density = stats.multivariate_normal.logpdf(z, x @ beta, covariance)
        return log_density + family.log_derivative(y, **shape).sum()

    assert_likelihood(unit_model(sample, transform=name), family, textbook)
