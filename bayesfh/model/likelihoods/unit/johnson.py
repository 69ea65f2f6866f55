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
        skew, tail = _shape(parameters)
        tau_squared = skew**2 + tail**2
        half_slope = skew + tau_squared * errors  # of Q
        quadratic = 1 + (skew + half_slope) * errors
        slope = 1 / np.sqrt(quadratic)  # of Z
        normals = self.to_normals(errors, parameters)

        # τ² times the derivatives of Z, and half those of log Q, by g and by k.
        normals_by_skew = (1 + 2 * skew * errors) * slope - 1 - skew * normals
        normals_by_tail = (2 * tail * errors - half_slope / tail) * slope + skew / tail
        normals_by_tail -= tail * normals
        relative = errors / quadratic
        pull = normals / -tau_squared
        derivatives = {
            "error": -(normals + half_slope * slope) * slope,
            "error_skew": pull * normals_by_skew - relative * (1 + skew * errors),
            "error_tail": pull * normals_by_tail - relative * (tail * errors),
        }
        return Scores(np.log(slope) - normals**2 / 2, derivatives)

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
