"""The plain model's x'β and normal u as terms, for an engine that treats all terms alike."""

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.model.terms.base import Coefficients, GroupEffects
from bayesfh.model.terms.features import Features, Units
from bayesfh.runtime.arrays import Array


class PlainCoefficients(Coefficients):
    symbol = "beta"
    predictor = "theta"
    fixed_sd = np.inf

    def columns(self, units: Units) -> Array:
        return units.x

    def names(self, data: UnitData, features: Features) -> list[str]:
        return data.design.names


class PlainAreaEffects(GroupEffects):
    symbol = "u"
    predictor = "theta"
