"""The horseshoe prior of β in PyMC."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesfh.data.groups import SplitDesign
from bayesfh.engines.nuts.graph import data
from bayesfh.engines.nuts.unit import area_means
from bayesfh.model.horseshoe import Horseshoe, precisions_at
from bayesfh.model.normalised import NormalisedModel


def horseshoe_coefficients(
    model: NormalisedModel, z: Any, effect_variance: Any, error_variance: Any
) -> Any:
    """Create β. NUTS moves its standardised distance from its conditional mean.

    That mean is taken under a normal approximation, so that the scales make no funnel.
    """
    horseshoe = Horseshoe.of(model)
    scales = data("horseshoe_scale", horseshoe.scale) * pm.HalfCauchy("horseshoe_global", 1)
    scales = scales * pm.HalfCauchy("horseshoe_local", 1, shape=len(horseshoe.shrunk))
    precisions = precisions_at(scales)
    to_standardised = data("to_standardised", horseshoe.to_standardised)
    shrunk = to_standardised[data("shrunk", horseshoe.shrunk).astype("int64")]

    information, score = _normal_equations(model, z, effect_variance, error_variance)
    root = pt.linalg.cholesky(information + (shrunk.T * precisions) @ shrunk)
    centre = pt.linalg.solve_triangular(root, score, lower=True)
    whitened = pm.Flat("beta_whitened", shape=model.data.design.size)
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
