"""A model's further terms together. The rest of the library asks this."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from bayesfh.data.units import UnitData
from bayesfh.model.priors import Prior
from bayesfh.model.selection.first_stage import FirstStage
from bayesfh.model.terms import first_stage, shrunk, spread, zero
from bayesfh.model.terms.base import Coefficients, GroupEffects, Term
from bayesfh.model.terms.context import ContextInTheta
from bayesfh.model.terms.features import Features
from bayesfh.model.terms.regions import RegionEffects
from bayesfh.model.terms.slopes import AreaSlopes
from bayesfh.model.terms.subarea import SubareaEffects
from bayesfh.population.census.context import AreaContext
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds


@dataclass(frozen=True)
class TermSum:
    """Empty for an area-level model, and for the plain unit-level one."""

    parts: tuple[Term, ...] = ()
    features: Features | None = None
    context: AreaContext | None = None

    @classmethod
    def of(
        cls, data: UnitData, context: AreaContext | None, features: Features | None = None
    ) -> "TermSum":
        """The `features` are learnt from the data, unless they are given."""
        kinds = _kinds(data)
        if not kinds:
            return cls()
        features = features or Features.of(data, context)
        units = features.of_sample(data)
        if not features.few.names:  # then there is no slope to vary
            kinds = [kind for kind in kinds if kind is not AreaSlopes]
        parts = [kind(data, features, units) for kind in kinds]
        return cls(tuple(part for part in parts if part.size), features, context)

    def with_first_stage(self, data: UnitData, stage: FirstStage) -> "TermSum":
        """With a regression on the first-stage weight in each predictor that the model has."""
        predictors = {part.predictor for part in self.parts}
        added = [kind(data, stage) for kind in first_stage.KINDS if kind.predictor in predictors]
        return replace(self, parts=(*self.parts, *added))

    @property
    def first_stage(self) -> FirstStage | None:
        stages = (part.stage for part in self.parts if isinstance(part, first_stage.OnFirstStage))
        return next(stages, None)

    def for_census(self, census_shares: Array) -> "TermSum":
        """For a census of which the sampled sub-areas hold these shares."""
        return replace(self, parts=tuple(part.for_census(census_shares) for part in self.parts))

    def __bool__(self) -> bool:
        return bool(self.parts)

    @property
    def by_symbol(self) -> dict[str, Term]:
        return {part.symbol: part for part in self.parts}

    @property
    def symbols(self) -> list[str]:
        return [part.symbol for part in self.parts]

    @property
    def names(self) -> list[str]:
        """Every name that the terms take up."""
        return [*self.symbols, *self.scales, *self.bounds]

    @property
    def scales(self) -> tuple[str, ...]:
        """Those that have the unit of θ."""
        return tuple(part.scale for part in self.parts if part.scale and part.has_unit)

    @property
    def priors(self) -> dict[str, Prior]:
        """For the scales that do not take the prior of σ_u."""
        by_scale = {}
        for part in self.parts:
            assert self.features is not None
            if part.scale and (prior := part.prior(self.features)):
                by_scale[part.scale] = prior
        return by_scale

    @property
    def bounds(self) -> Bounds:
        """Of the scales that have no unit."""
        priors = self.priors.items()
        return {name: (prior.low, prior.high) for name, prior in priors if name not in self.scales}

    def predictors(self, coefficients: Mapping[str, Array]) -> dict[str, Array]:
        """The sample's terms summed by predictor, as (draws, units) on the normalised scale."""
        predictors: dict[str, Array] = {}
        for part in self.parts:
            values = part.values(coefficients[part.symbol])
            predictors[part.predictor] = predictors.get(part.predictor, 0) + values
        return predictors


def _kinds(data: UnitData) -> list[type[Coefficients] | type[GroupEffects]]:
    options = data.options
    has_context = "context" in options.adaptive
    has_spread = "spread" in options.adaptive
    has_subareas = options.subarea is not None
    has_covariates = data.covariates is not None
    has_hurdle = options.hurdle is not None
    is_wanted: dict[type[Coefficients] | type[GroupEffects], bool] = {
        SubareaEffects: has_subareas,
        ContextInTheta: has_context,
        AreaSlopes: "slopes" in options.adaptive,
        spread.AreaSpread: has_spread,
        spread.SubareaSpread: has_spread and has_subareas,
        spread.ScaledAreaEffects: has_spread,
        spread.CovariateSpreadTerm: has_spread,
        spread.ContextInSpread: has_spread and has_context,
        zero.ZeroCoefficients: has_hurdle,
        zero.ZeroAreaEffects: has_hurdle,
        zero.ZeroSubareaEffects: has_hurdle and has_subareas,
        zero.ContextInZero: has_hurdle and has_context,
        RegionEffects: options.regions is not None,
        shrunk.ShrunkCoefficients: has_covariates,
        shrunk.SmoothTerms: has_covariates,
        shrunk.CurvedPrediction: has_covariates and options.smooth,
        shrunk.CensusComponents: has_covariates and has_context,
        shrunk.ShrunkInZero: has_covariates and has_hurdle,
    }
    return [kind for kind, wanted in is_wanted.items() if wanted]
