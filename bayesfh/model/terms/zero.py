"""The log odds that an outcome is exactly 0, under a hurdle."""

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.model.priors import Prior, rayleigh
from bayesfh.model.terms.base import Coefficients, GroupEffects
from bayesfh.model.terms.context import OnContext
from bayesfh.model.terms.features import Features, Units
from bayesfh.runtime.arrays import Array


class ZeroCoefficients(Coefficients):
    """A constant and the `FewColumns`. Their prior is proper, since zeros may be few."""

    symbol = "zero_beta"
    predictor = "zero"
    fixed_sd = 2.5

    def columns(self, units: Units) -> Array:
        return np.column_stack([np.ones(len(units.x)), units.covariates])

    def names(self, data: UnitData, features: Features) -> list[str]:
        return ["constant", *features.few.names]


class ZeroAreaEffects(GroupEffects):
    symbol = "zero_u"
    predictor = "zero"

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.75)


class ZeroSubareaEffects(ZeroAreaEffects):
    symbol = "zero_v"
    by_subarea = True


class ContextInZero(OnContext):
    symbol = "zero_context"
    predictor = "zero"

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.25)
