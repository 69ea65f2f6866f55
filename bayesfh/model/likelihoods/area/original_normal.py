"""Normal sampling errors on the outcome's own scale (Priam 2024, section 2.2)."""

from typing import Any

import numpy as np

from bayesfh.data.areas import AreaData, DirectColumns, DirectEvidence
from bayesfh.model.likelihoods.area.base import SamplingModel
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.runtime.arrays import Array
from bayesfh.survey.laws.base import SamplingLaw
from bayesfh.survey.laws.normal import NormalLaw
from bayesfh.survey.variances import known as variances
from bayesfh.survey.variances.modelled import modelled_variances
from bayesfh.transforms.ops import normal_log_density


class OriginalNormal(SamplingModel):
    """y_i ~ N(κ(θ_i), v_i)."""

    option = "original"
    name = "sampling='original'"
    description = "normal on the original scale"

    def read(self, given: DirectColumns, modelled: bool, notes: list[str]) -> DirectEvidence:
        points = variances.inner_points(given, move=variances.on_a_limit(given, given.direct))
        if modelled:
            variance, pooling = modelled_variances(given, notes)
        else:
            variance, pooling = variances.completed_variances(given, points, notes), None
        inside = _pulled_inside(points, np.sqrt(variance), *variances.outcome_limits(given))
        return DirectEvidence(
            direct=given.direct,
            stated_variance=given.variance,
            variance=variances.fitted_variances(given, variance, notes),
            y=inside,
            slope_points=inside,
            pooling=pooling,
        )

    def law(self, data: AreaData) -> SamplingLaw:
        return NormalLaw(data.observed, 1 / data.variance[data.sample])

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        return normal_log_density(inputs["direct"] - at.mean, inputs["variance"])

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        return at.mean + np.sqrt(inputs["variance"]) * normals


def _pulled_inside(y: Array, se: Array, low: float, high: float) -> Array:
    """Noise can carry an estimate a little outside the domain. Further out, it is refused later."""
    margin = np.minimum(se / 2, (high - low) / 4)
    is_near = (y > low - 6 * se) & (y < high + 6 * se)
    return np.where(is_near, np.clip(y, low + margin, high - margin), y)
