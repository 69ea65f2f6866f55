"""Normal sampling errors on the transformed scale: the model of the papers and of emdi."""

from typing import Any

import numpy as np

from bayesfh.data.areas import AreaData, DirectColumns, DirectEvidence
from bayesfh.model.likelihoods.area.base import SamplingModel
from bayesfh.model.likelihoods.area.original_normal import OriginalNormal
from bayesfh.model.likelihoods.base import Inputs, Likelihood, Predictor
from bayesfh.runtime.arrays import Array, Shape
from bayesfh.survey.variances import known as variances
from bayesfh.survey.variances.modelled import modelled_at
from bayesfh.transforms.expectation import draw_outcomes
from bayesfh.transforms.link import Link
from bayesfh.transforms.ops import normal_log_density


class TransformedNormal(SamplingModel):
    """h(y_i) ~ N(θ_i, D_i), where D_i = h′(y_i)²v_i by the delta method.

    Because D depends on y, this does not quite integrate to 1 over y.
    """

    option = "transformed"
    name = "sampling='transformed'"
    description = "normal on the transformed scale"
    is_normal = True

    def read(self, given: DirectColumns, modelled: bool, notes: list[str]) -> DirectEvidence:
        # h′ is infinite at a proportion of 0 or 1, so there it is taken a little inside.
        points = variances.inner_points(given, move=variances.on_a_limit(given, given.direct))
        if modelled:
            variance, pooling = modelled_at(given, points, notes)
        else:
            variance, pooling = variances.completed_variances(given, points, notes), None
        if given.family.closed:
            variance = np.where(variances.on_a_limit(given, points), np.nan, variance)
        return DirectEvidence(
            direct=given.direct,
            stated_variance=given.variance,
            variance=variances.fitted_variances(given, variance, notes),
            y=given.direct,
            slope_points=points,
            pooling=pooling,
        )

    def inputs(self, data: AreaData) -> dict[str, Array]:
        return super().inputs(data) | {"slope_points": data.slope_points}

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        log_slopes = at.link.log_slope(inputs["slope_points"], at.shape)
        error = at.link.forward(inputs["direct"], at.shape) - at.theta
        return normal_log_density(error, self.known_variance(inputs, log_slopes)) + log_slopes

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        log_slopes = at.link.log_slope(inputs["slope_points"], at.shape)
        sd = np.sqrt(self.known_variance(inputs, log_slopes))
        return draw_outcomes(at.link, at.theta, sd, normals, at.shape)

    def slope_change(self, data: AreaData, shape: Shape) -> Array | None:
        if data.link.is_linear:
            return None
        se = np.sqrt(data.variance[data.sample])
        points = data.slope_points + se * np.array([[-1], [0], [1]])
        with np.errstate(all="ignore"):  # a point outside the domain gives NaN, which counts as far
            return np.abs(np.diff(data.link.log_slope(points, shape), axis=0)).mean(axis=0)

    def better_sampling(self, data: AreaData) -> str | None:
        if data.link.family.is_bounded:
            option = "beta"
        else:
            option = "gamma" if (data.observed + data.link.shift > 0).all() else "original"
        sizes = "" if data.options.n or option == "original" else ", and n= if you have the sizes"
        return f'sampling="{option}"{sizes}'

    def for_ranking(self, link: Link) -> Likelihood[AreaData]:
        """The delta method would reward a family for being sharply curved."""
        return self if link.is_linear else OriginalNormal()
