"""The regularised horseshoe (Piironen and Vehtari 2017), for β in PyMC."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.data.groups import SplitDesign
from bayesfh.engines.nuts.graph import data
from bayesfh.engines.nuts.unit import area_means
from bayesfh.model.normalised import NormalisedModel

SLAB = 2.0
"""The prior sd of a standardised coefficient that is not shrunk. The outcome's spread is 1."""

_MOST_EXPECTED = 5


def horseshoe_coefficients(
    model: NormalisedModel, z: Any, effect_variance: Any, error_variance: Any
) -> Any:
    """Create β, whose standardised coefficients are normal with precisions 1/(τλ_j)² + 1/`SLAB`².

    Each λ_j is half-Cauchy. So is τ, with the scale p₀/((p - p₀)√n) for p₀ covariates that are
    expected to matter: five, or half of them if that is fewer. NUTS moves β's standardised distance
    from its conditional mean under a normal approximation, so that the scales make no funnel.
    """
    sample = model.data
    columns = sample.x_observed @ np.linalg.inv(sample.design.to_basis)
    size = np.sqrt(np.mean(columns**2, axis=0))
    is_shrunk = columns.std(axis=0) > 1e-9 * size
    units = np.where(is_shrunk, columns.std(axis=0), size)
    is_shrunk &= ~model.is_named
    to_standardised = data("to_standardised", units[:, None] * sample.design.to_basis)

    count = int(is_shrunk.sum())
    expected = min(_MOST_EXPECTED, count / 2)
    usual_scale = data("horseshoe_scale", expected / (count - expected) / np.sqrt(len(columns)))
    scales = usual_scale * pm.HalfCauchy("horseshoe_global", 1)
    scales = scales * pm.HalfCauchy("horseshoe_local", 1, shape=count)
    precisions = scales**-2 + SLAB**-2
    shrunk = to_standardised[data("shrunk", np.flatnonzero(is_shrunk)).astype("int64")]

    information, score = _normal_equations(model, z, effect_variance, error_variance)
    root = pt.linalg.cholesky(information + (shrunk.T * precisions) @ shrunk)
    centre = pt.linalg.solve_triangular(root, score, lower=True)
    whitened = pm.Flat("beta_whitened", shape=sample.design.size)
    beta = pt.linalg.solve_triangular(root.T, centre + whitened, lower=False)
    pm.Potential("beta_jacobian", -pt.log(pt.diagonal(root)).sum())
    pm.Potential("beta_prior", pt.sum(pt.log(precisions) - precisions * (shrunk @ beta) ** 2) / 2)
    return beta


def _normal_equations(
    model: NormalisedModel, z: Any, effect_variance: Any, error_variance: Any
) -> tuple[Any, Any]:
    """X'V⁻¹X and X'V⁻¹z under independent normal effects: between areas, and within them."""
    groups = model.data.groups
    if (groups.sizes == 1).all():
        x = data("x", model.data.x_observed)
        weighted = x.T / (effect_variance + error_variance)
        return weighted @ x, weighted @ z
    split = SplitDesign(model.data.x_observed, groups)
    x_means = data("x_means", split.x_means)
    weighted = x_means.T / (effect_variance + error_variance / data("sizes", groups.sizes))
    information = weighted @ x_means + data("within", split.within) / error_variance
    score = weighted @ area_means(model, z) + z @ data("x_within", split.x_within) / error_variance
    return information, score
