"""Regions: areas of one province are more alike than others."""

from bayesfh.data.units import UnitData
from bayesfh.model.priors import Prior, rayleigh
from bayesfh.model.terms.base import Coefficients
from bayesfh.model.terms.features import Features, Units
from bayesfh.runtime.arrays import Array


class RegionEffects(Coefficients):
    """r_g ~ N(0, σ_r²) for each region of the census, whether or not it has a sample."""

    symbol = "region"
    predictor = "theta"
    has_unit = True
    is_area_level = True

    def columns(self, units: Units) -> Array:
        return units.regions

    def names(self, data: UnitData, features: Features) -> list[str]:
        return list(features.region_keys)

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.2 * features.pilot.residual_sd, "s")
