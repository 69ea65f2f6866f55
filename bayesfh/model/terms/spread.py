"""Spread: the errors are wider in some areas, and for some covariates, than for others."""

from bayesfh.data.units import UnitData
from bayesfh.model.priors import Prior, half_normal, rayleigh
from bayesfh.model.terms.base import Coefficients, GroupEffects
from bayesfh.model.terms.context import OnContext
from bayesfh.model.terms.features import Features, Units
from bayesfh.runtime.arrays import Array


class AreaSpread(GroupEffects):
    """Each area's own logarithm of a factor on the errors."""

    symbol = "spread"
    predictor = "spread"

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.25)


class SubareaSpread(AreaSpread):
    symbol = "spread_v"
    by_subarea = True


class CovariateSpreadTerm(Coefficients):
    """A ridge on the `FewColumns`."""

    symbol = "spread_x"
    predictor = "spread"

    def columns(self, units: Units) -> Array:
        return units.covariates

    def names(self, data: UnitData, features: Features) -> list[str]:
        return features.few.names

    def prior(self, features: Features) -> Prior:
        return half_normal(0.15)


class ContextInSpread(OnContext):
    symbol = "spread_context"
    predictor = "spread"

    def prior(self, features: Features) -> Prior:
        return half_normal(0.08)


class ScaledAreaEffects(GroupEffects):
    """The location of an area's errors, in their own unit: where units differ more, so do areas.

    Summaries and saved fits call it "shift". It is unrelated to the transformation's `shift`.
    """

    symbol = "shift"
    predictor = "location"
    is_area_level = True

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.2)
