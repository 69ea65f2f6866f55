"""Context: a unit's outcome depends on its neighbours' covariates, as well as on its own."""

from bayesfh.data.units import UnitData
from bayesfh.model.priors import Prior, rayleigh
from bayesfh.model.terms.base import Coefficients
from bayesfh.model.terms.features import Features, Units
from bayesfh.runtime.arrays import Array


class OnContext(Coefficients):
    """A regression on the area's standardised census means and log size."""

    is_area_level = True

    def columns(self, units: Units) -> Array:
        return units.context

    def names(self, data: UnitData, features: Features) -> list[str]:
        return features.context_names


class ContextInTheta(OnContext):
    """c_i'δ, shrunk towards 0 as a ridge."""

    symbol = "context"
    predictor = "theta"
    has_unit = True

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.2 * features.pilot.residual_sd, "s")
