"""What gamma and beta sampling share."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from bayesfh.data.areas import AreaData
from bayesfh.model.likelihoods.area.base import SamplingModel
from bayesfh.model.likelihoods.base import Inputs, Predictor
from bayesfh.runtime.arrays import Array
from bayesfh.survey.laws.base import SamplingLaw


class SkewedSampling(SamplingModel):
    """The direct estimate has the mean κ(θ), and a law that suits its range whatever λ is.

    This is an unmatched model (Sugasawa et al. 2018). λ acts only on how the true means differ.
    """

    law_type: ClassVar[type[SamplingLaw]]
    is_skewed = True
    models_variances = True

    @abstractmethod
    def _ends(self, data: AreaData) -> tuple[float, float]:
        """The outcome's lowest and highest possible values."""

    def law(self, data: AreaData) -> SamplingLaw:
        ends = self._ends(data)
        at_estimates = self.law_type(data.observed, 1.0, ends).variance_function(data.y)
        return self.law_type(data.observed, at_estimates / data.variance[data.sample], ends)

    def inputs(self, data: AreaData) -> dict[str, Array]:
        law = self.law(data)
        ends = dict(zip(("low", "high"), law.ends, strict=True))
        finite_ends = {name: np.array(end) for name, end in ends.items() if np.isfinite(end)}
        of_law = {"precision": law.precision, "log_peak": law.log_peak()}
        return super().inputs(data) | of_law | finite_ends

    def _law_of(self, inputs: Inputs) -> SamplingLaw:
        ends = inputs["low"], inputs.get("high", np.inf)
        return self.law_type(inputs["direct"], inputs["precision"], ends)

    def log_density(self, inputs: Inputs, at: Predictor) -> Any:
        return inputs["log_peak"] - self._law_of(inputs).deviance(at.mean) / 2

    def simulate(
        self, inputs: Inputs, at: Predictor, normals: Array, rng: np.random.Generator
    ) -> Array:
        return self._law_of(inputs).simulate(at.mean, ndtr(normals))
