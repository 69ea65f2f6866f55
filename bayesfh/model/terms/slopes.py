"""Slopes: the covariates matter more in some areas than in others."""

from bayesfh.model.priors import Prior, rayleigh
from bayesfh.model.terms.base import GroupEffects
from bayesfh.model.terms.features import Features, Units
from bayesfh.runtime.arrays import Array


class AreaSlopes(GroupEffects):
    """b_i s_ij, where s is the pilot index. With b_i = 0.2, an area's slopes are a fifth larger."""

    symbol = "slope"
    predictor = "theta"

    def multiplier(self, units: Units) -> Array:
        return units.pilot_index

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.25)
