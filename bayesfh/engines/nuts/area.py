"""At area level: the pilot fit, and the likelihood with normal effects integrated out."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.data.areas import AreaData
from bayesfh.engines.nuts.graph import Symbols, data, whitened_coefficients
from bayesfh.model.normalised import NormalisedModel


class AreaPilot:
    """Weighted least squares at the reference shape, with a moment estimate of σ_u²."""

    def __init__(self, model: NormalisedModel[AreaData]) -> None:
        spec = model.spec
        x = model.data.x_observed
        z, log_slopes, _ = model.normaliser.evaluate(model.reference)
        sampling_variance = spec.likelihood.known_variance(spec.inputs, log_slopes)
        scatter = np.var(z - x @ (z @ x) / len(z), ddof=x.shape[1])
        self._typical_variance = np.median(sampling_variance)
        self.effect_variance = max(scatter - self._typical_variance, 0.3 * self._typical_variance)

        weights = 1 / (self.effect_variance + sampling_variance)
        # root @ root.T is the covariance of β.
        self._root = np.linalg.inv(np.linalg.qr(x * np.sqrt(weights)[:, None], mode="r"))
        self._projection = self._root @ (x @ self._root).T * weights

    def coefficients(self, z: Any, effect_variance: Any, error_variance: Any) -> Any:
        """β's spread grows with the total variance of a typical area."""
        centre = data("projection", self._projection) @ z
        total = effect_variance + data("typical_variance", self._typical_variance)
        pilot_total = data("pilot_variance", self.effect_variance + self._typical_variance)
        root = data("root", self._root)
        beta, _ = whitened_coefficients(len(self._root), centre, root, pt.sqrt(total / pilot_total))
        return beta


def add_area_marginal(model: NormalisedModel[AreaData], symbols: Symbols) -> tuple[Any, Any]:
    """Add β to the open model. Returns it and the log densities of z_i ~ N(x_i'β, σ² + D_i)."""
    spec = model.spec
    (effect_sd,) = symbols.scales.values()
    z, log_slopes, _ = symbols.outcome
    inputs = {"variance": data("variance", spec.inputs["variance"])}
    sampling_variance = spec.likelihood.known_variance(inputs, log_slopes)
    create = partial(AreaPilot(model).coefficients, z, effect_sd**2, sampling_variance)
    beta = symbols.declare.vector("beta", create)
    synthetic = data("x", model.data.x_observed) @ beta
    marginal = pm.Normal.dist(synthetic, pt.sqrt(effect_sd**2 + sampling_variance))
    return beta, pm.logp(marginal, z)
