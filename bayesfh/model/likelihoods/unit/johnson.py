"""Skewed and heavy-tailed unit errors: Johnson's (1949) S_U family, written about the normal."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from bayesfh.choices import PriorPreset
from bayesfh.data.units import GivenOutcome, UnitData
from bayesfh.model.likelihoods.unit.additive import AdditiveErrors
from bayesfh.model.likelihoods.unit.base import Scores
from bayesfh.model.likelihoods.unit.normal import UnitNormal
from bayesfh.model.priors import Prior, normal
from bayesfh.population.simulation.unit_errors import JohnsonErrors, johnson_from_normals
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import normal_log_density, ops_for


class UnitJohnson(AdditiveErrors):
    """ε = sinh(τZ)/τ + g (cosh(τZ) - 1)/τ², for standard normal Z and τ² = g² + k².

    g is "error_skew" and k is "error_tail". ε has median 0, and near there it is Z itself. It is
    normal at g = k = 0, and a shifted log-normal at k = 0. The inverse and its slope are

        Z = [asinh((τ²ε + g)/k) - asinh(g/k)]/τ,    dZ/dε = 1/√Q,    Q = 1 + 2gε + τ²ε².
    """

    name = 'adaptive="errors"'
    fits_skewness = True

    @classmethod
    def for_outcome(cls, given: GivenOutcome) -> Self | None:
        return cls() if "errors" in given.options.adaptive else None

    def standard_log_density(self, errors: Any, parameters: Mapping[str, Any]) -> Any:
        skew, tail = _shape(parameters)
        tau_squared = skew**2 + tail**2
        quadratic = 1 + 2 * skew * errors + tau_squared * errors**2
        normals = self.to_normals(errors, parameters)
        return normal_log_density(normals, 1.0) - ops_for(quadratic).log(quadratic) / 2

    def standard_scores(self, errors: Array, parameters: Mapping[str, Array]) -> Scores:
        """The log density is log(dZ/dε) - Z²/2, and its first term is -(log Q)/2."""
        skew, tail = _shape(parameters)
        normals, slopes = self.normals_with_slopes(errors, parameters)
        half_slopes_of_quadratic = {
            "error": skew + (skew**2 + tail**2) * errors,
            "error_skew": errors * (1 + skew * errors),
            "error_tail": tail * errors**2,
        }
        derivatives = {
            name: -normals * slopes[name] - half_slope * slopes["error"] ** 2
            for name, half_slope in half_slopes_of_quadratic.items()
        }
        return Scores(np.log(slopes["error"]) - normals**2 / 2, derivatives)

    def normals_with_slopes(
        self, errors: Array, parameters: Mapping[str, Array]
    ) -> tuple[Array, dict[str, Any]]:
        skew, tail = _shape(parameters)
        tau_squared = skew**2 + tail**2
        half_slope = skew + tau_squared * errors  # of Q
        slope = 1 / np.sqrt(1 + (skew + half_slope) * errors)  # of Z
        normals = self.to_normals(errors, parameters)
        by_skew = (1 + 2 * skew * errors) * slope - 1 - skew * normals
        by_tail = (2 * tail * errors - half_slope / tail) * slope + skew / tail - tail * normals
        return normals, {
            "error": slope,
            "error_skew": by_skew / tau_squared,
            "error_tail": by_tail / tau_squared,
        }

    def from_normals(self, normals: Array, parameters: Mapping[str, Array]) -> Array:
        return johnson_from_normals(normals, *_shape(parameters))

    def to_normals(self, errors: Any, parameters: Mapping[str, Any]) -> Any:
        skew, tail = _shape(parameters)
        xp = ops_for(errors)
        tau_squared = skew**2 + tail**2
        stretched = xp.arcsinh(tau_squared / tail * errors + skew / tail)
        return (stretched - xp.arcsinh(skew / tail)) / xp.sqrt(tau_squared)

    def census_errors(self, parameters: Mapping[str, Array], sets: int) -> JohnsonErrors:
        return JohnsonErrors(parameters["sigma_e"], *_shape(parameters))

    def default_priors(self, preset: PriorPreset) -> dict[str, Prior]:
        """Both are highest at the normal. k stops short of 0, where the formulas divide by it."""
        of_shape = {"error_skew": normal(0.3, -1.5, 1.5), "error_tail": normal(0.5, 0.02, 2)}
        return super().default_priors(preset) | of_shape

    def simplified(self) -> UnitNormal:
        return UnitNormal()

    def facts(self, data: UnitData) -> dict[str, str]:
        return {"Unit errors": "Johnson's S_U, which may be skewed and heavy-tailed"}


def _shape(parameters: Mapping[str, Any]) -> tuple[Any, Any]:
    return parameters["error_skew"], parameters["error_tail"]
