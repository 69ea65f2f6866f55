"""Under gamma and beta sampling: the normal approximation that shapes the space for NUTS.

The delta method linearises h at each direct estimate, which can lie far from the area's true mean.
Here it is linearised at a pilot estimate m of that mean, which hardly moves with λ.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.data.areas import AreaData
from bayesfh.engines.frequentist import area_estimation
from bayesfh.engines.nuts.area import AreaPilot
from bayesfh.engines.nuts.graph import Symbols, data
from bayesfh.model.normalised import NormalisedModel

_DIRECT_SHARE = 0.15  # in the pilot estimate, which keeps that inside the outcome's range


def working_data(model: NormalisedModel[AreaData], symbols: Symbols) -> tuple[Any, Any]:
    """h(m) + (y - m)h′(m) and its variance h′(m)² Var(y | m), on the normalised scale."""
    areas, law = model.data, model.spec.law
    assert law is not None
    fit, fitted_link = area_estimation(model.spec, "ml").solve()
    predicted = np.clip(fit.moments(fitted_link)[0][areas.sample], *law.ends)
    pilot = (1 - _DIRECT_SHARE) * predicted + _DIRECT_SHARE * areas.y
    pilot = np.round(pilot / areas.y, 3) * areas.y  # so that the search's last digits do not count
    pilot = np.where(law.variance_function(pilot) > 0, pilot, areas.y)

    link, spread = symbols.normaliser.link, symbols.outcome.spread
    means = data("pilot_means", pilot)
    slope = pt.exp(link.log_slope(means, symbols.shape)) / spread
    z = (link.forward(means, symbols.shape) - symbols.centre) / spread
    z += slope * data("pilot_errors", law.direct - pilot)
    return z, slope**2 * data("pilot_variances", law.variance_function(pilot) / law.precision)


class SkewedPilot:
    """β about its generalised least squares value, whose weights move with σ_u and λ."""

    def __init__(self, model: NormalisedModel[AreaData]) -> None:
        self._x = model.data.x_observed
        self.effect_variance = AreaPilot(model).effect_variance

    def coefficients(self, z: Any, effect_variance: Any, error_variance: Any) -> Any:
        x = data("x", self._x)
        weighted = x.T / (effect_variance + error_variance)
        root = pt.linalg.cholesky(weighted @ x)  # of β's precision
        centre = pt.linalg.solve_triangular(root, weighted @ z, lower=True)
        whitened = pm.Flat("beta_whitened", shape=self._x.shape[1])
        pm.Potential("beta_jacobian", -pt.log(pt.diagonal(root)).sum())
        return pt.linalg.solve_triangular(root.T, centre + whitened, lower=False)
