"""Normal unit errors on the transformed scale (Battese, Harter and Fuller 1988)."""

from collections.abc import Mapping
from typing import Any, Self

from bayesfh.data.units import GivenOutcome
from bayesfh.model.likelihoods.unit.additive import AdditiveErrors
from bayesfh.model.likelihoods.unit.base import Scores
from bayesfh.population.simulation.unit_errors import NormalErrors
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import normal_log_density


class UnitNormal(AdditiveErrors):
    """ε ~ N(0, 1)."""

    name = "normal errors"
    is_normal = True

    @classmethod
    def for_outcome(cls, given: GivenOutcome) -> Self:
        return cls()

    def standard_log_density(self, errors: Any, parameters: Mapping[str, Any]) -> Any:
        return normal_log_density(errors, 1.0)

    def standard_scores(self, errors: Array, parameters: Mapping[str, Array]) -> Scores:
        return Scores(-(errors**2) / 2, {"error": -errors})

    def from_normals(self, normals: Array, parameters: Mapping[str, Array]) -> Array:
        return normals

    def to_normals(self, errors: Array, parameters: Mapping[str, Array]) -> Array:
        return errors

    def normals_with_slopes(
        self, errors: Array, parameters: Mapping[str, Array]
    ) -> tuple[Array, dict[str, Any]]:
        return errors, {"error": 1.0}

    def census_errors(self, parameters: Mapping[str, Array], sets: int) -> NormalErrors:
        return NormalErrors(parameters["sigma_e"])
