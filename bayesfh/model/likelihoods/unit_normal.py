"""Normal unit errors on the transformed scale (Battese, Harter and Fuller 1988)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesfh.choices import PriorPreset
from bayesfh.data.groups import EXACT_FIT
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError
from bayesfh.model.likelihoods.base import Inputs, Predictor, UnitLikelihood
from bayesfh.model.priors import FLAT_RATIO, LOG_UNIFORM, Prior
from bayesfh.population.unit_errors import NormalErrors
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import normal_log_density


class UnitNormal(UnitLikelihood):
    """h(y_ij) ~ N(θ_ij, σ_e²)."""

    name = "normal errors"
    scales = ("sigma_e",)
    is_normal = True

    def inputs(self, data: UnitData) -> dict[str, Array]:
        return {"y": data.y}

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        error = at.link.forward(inputs["y"], at.shape) - at.theta
        log_slopes = at.link.log_slope(inputs["y"], at.shape)
        return normal_log_density(error, at.parameters["sigma_e"] ** 2) + log_slopes

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        return at.link.inverse(at.theta + at.parameters["sigma_e"] * normals, at.shape)

    def error_variance(self, inputs: Inputs, log_slopes: Any, parameters: Mapping[str, Any]) -> Any:
        return parameters["sigma_e"] ** 2

    def census_errors(self, parameters: Mapping[str, Array]) -> NormalErrors:
        return NormalErrors(parameters["sigma_e"])

    def default_priors(self, preset: PriorPreset) -> dict[str, Prior]:
        return {"sigma_e": FLAT_RATIO if preset == "flat" else LOG_UNIFORM}

    def check(self, data: UnitData, z: Array) -> None:
        """With no residual inside the areas, the posterior of σ_e is improper at 0."""
        sums = data.split.sums(z)
        explained = sums.cross[0] @ np.linalg.lstsq(data.split.within, sums.cross[0])[0]
        if sums.within[0] - explained <= 1e-14 * len(z):
            raise BayesFHError(EXACT_FIT)
