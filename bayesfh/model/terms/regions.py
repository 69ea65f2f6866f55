"""Regions: areas of one province are more alike than others."""

from scipy.linalg import helmert

from bayesfh.data.units import UnitData
from bayesfh.model.priors import Prior, rayleigh
from bayesfh.model.terms.base import Coefficients
from bayesfh.model.terms.features import Features, Units
from bayesfh.runtime.arrays import Array


class RegionEffects(Coefficients):
    """r_g ~ N(0, σ_r²) for each region of the census, whether or not it has a sample.

    Their mean cannot be told from the intercept, and so is left to that. The coefficients are their
    orthonormal contrasts, which have the same prior and are one fewer.
    """

    symbol = "region"
    predictor = "theta"
    has_unit = True
    is_area_level = True

    def __init__(self, data: UnitData, features: Features, units: Units) -> None:
        self._contrasts = helmert(len(features.region_keys))  # (regions - 1, regions)
        super().__init__(data, features, units)
        self.labels, self.dimension = list(features.region_keys), "region_label"

    def columns(self, units: Units) -> Array:
        return units.regions @ self._contrasts.T

    def names(self, data: UnitData, features: Features) -> list[str]:
        return [f"contrast {k + 1}" for k in range(len(self._contrasts))]

    def by_label(self, coefficients: Array) -> Array:
        return coefficients @ self._contrasts

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.2 * features.pilot.residual_sd, "s")
