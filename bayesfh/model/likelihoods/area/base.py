"""The interface of an area-level likelihood."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

from bayesfh.choices import FamilyName, SamplingName
from bayesfh.data.areas import AreaData, DirectColumns, DirectEvidence
from bayesfh.model.likelihoods.base import Inputs, Likelihood
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import ops_for


class SamplingModel(Likelihood[AreaData]):
    """At area level: the distribution of a direct estimate, given its area's true mean.

    Attributes
    ----------
    option : its value of `sampling=`.

    models_variances : whether, given sample sizes, it models the variances unless told not to.
    """

    option: ClassVar[SamplingName]
    description: ClassVar[str]
    default_transform: ClassVar[FamilyName] = "identity"
    models_variances: ClassVar[bool] = False

    @abstractmethod
    def read(self, given: DirectColumns, modelled: bool, notes: list[str]) -> DirectEvidence:
        """Check the table's columns, and settle each area's sampling variance."""

    def inputs(self, data: AreaData) -> dict[str, Array]:
        return {"direct": data.observed, "variance": data.variance[data.sample]}

    def known_variance(self, inputs: Inputs, log_slopes: Any) -> Any:
        """h′(y)²v, by the delta method."""
        return inputs["variance"] * ops_for(log_slopes).exp(2 * log_slopes)

    def error_variance(self, inputs: Inputs, log_slopes: Any, parameters: Mapping[str, Any]) -> Any:
        return self.known_variance(inputs, log_slopes)

    def facts(self, data: AreaData) -> dict[str, str]:
        variances = data.pooling or "taken as known"
        return {"Sampling model": self.description, "Sampling variances": variances}

    def settled_options(self, data: AreaData) -> dict[str, Any]:
        return {"sampling": self.option, "variances": "modelled" if data.pooling else "known"}
