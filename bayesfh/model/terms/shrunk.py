"""Every covariate, with shrinkage: straight lines, smooth curves and the areas' census means."""

from bayesfh.data.units import UnitData
from bayesfh.model.priors import Prior, rayleigh
from bayesfh.model.terms.base import Coefficients
from bayesfh.model.terms.features import Features, Units
from bayesfh.runtime.arrays import Array

_MOST_PREDICTION = 3.5


class OnShrunkCovariates(Coefficients):
    """z_ij'γ, where each γ_k is Student's t with 3 df. So a few large effects escape shrinkage."""

    df = 3.0

    def columns(self, units: Units) -> Array:
        return units.linear

    def names(self, data: UnitData, features: Features) -> list[str]:
        assert data.covariates is not None
        return data.covariates.linear_labels


class ShrunkCoefficients(OnShrunkCovariates):
    symbol = "gamma"
    predictor = "theta"
    has_unit = True

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.25, "s")


class ShrunkInZero(OnShrunkCovariates):
    symbol = "zero_gamma"
    predictor = "zero"

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.5)


class SmoothTerms(Coefficients):
    """How each number's effect departs from a straight line, as a sum of cosines."""

    symbol = "smooth"
    predictor = "theta"
    has_unit = True
    df = 3.0  # or the many straight lines would flatten the one real curve

    def columns(self, units: Units) -> Array:
        return units.smooth

    def names(self, data: UnitData, features: Features) -> list[str]:
        assert data.covariates is not None
        return data.covariates.smooth_labels

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.06, "s")


class CurvedPrediction(Coefficients):
    """The square of the pilot's standardised prediction, since advantages may compound."""

    symbol = "curvature"
    predictor = "theta"
    has_unit = True
    fixed_sd = 0.05

    def columns(self, units: Units) -> Array:
        prediction = units.covariates[:, -1:].clip(-_MOST_PREDICTION, _MOST_PREDICTION)
        return prediction**2 - 1

    def names(self, data: UnitData, features: Features) -> list[str]:
        return ["prediction, squared"]


class CensusComponents(Coefficients):
    """A ridge on the principal components of the areas' census means of the covariates."""

    symbol = "context_components"
    predictor = "theta"
    has_unit = True
    is_area_level = True

    def columns(self, units: Units) -> Array:
        return units.components

    def names(self, data: UnitData, features: Features) -> list[str]:
        return [f"component {k + 1}" for k in range(features.components.shape[1])]

    def prior(self, features: Features) -> Prior:
        return rayleigh(0.2 * features.pilot.residual_sd, "s")
