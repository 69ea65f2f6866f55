"""What the user asked for, in a form that can be saved and asked again."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from bayesfh.choices import (
    AdaptivePart,
    FamilyName,
    Missing,
    SamplingName,
    Spatial,
    Tails,
    Temporal,
    Variances,
    Zeros,
)
from bayesfh.data.area_tables.covariate_errors import ErrorColumns
from bayesfh.data.formula.parsing import names_in
from bayesfh.data.outcome_form import OutcomeForm
from bayesfh.data.survey_design.options import DesignOptions
from bayesfh.transforms import Transform
from bayesfh.transforms.setup import Interval, Lam, LamBounds

COLUMN_ROLES = (
    "area",
    "variance",
    "se",
    "moe",
    "cv",
    "n",
    "df",
    "exposure",
    "weights",
    "unit",
    "subarea",
    "time",
)
"""The options, of either model, whose value is the name of a column."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """`neighbours` is as the user gave it until the data are checked, and then a `Graph`.

    Only a fit saved before format 6 has `early_rules`: fewer formulas and columns were refused.
    One saved before format 9 has `early_design`, and keeps the weighting, the predictions and the
    flags that it had.
    """

    formula: str
    area: str
    transform: FamilyName | Transform = "identity"
    lam: Lam | None = None
    lam_bounds: LamBounds | None = None
    shift: float | None = None
    bounds: Interval | None = None
    tails: Tails | None = None
    missing: Missing = "refuse"
    neighbours: Any = None
    spatial: Spatial | None = "bym2"
    early_rules: bool = False
    early_design: bool = False

    @property
    def column_names(self) -> list[str]:
        """The columns that the options seem to name, before any table is there to tell."""
        named = [getattr(self, role, None) for role in COLUMN_ROLES]
        named += [name for *_, name in getattr(self, "covariate_variances", ())]
        named += getattr(self, "interval", None) or ()
        named += getattr(self, "covariates", ())
        return [*filter(None, named), *names_in(str(self.formula))]

    @property
    def for_link(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("lam", "lam_bounds", "shift", "tails")}


@dataclass(frozen=True, kw_only=True)
class AreaOptions(Options):
    """Only a fit saved before format 3 has `arcsine_from_sizes`: its variances went unused."""

    variance: str | None = None
    se: str | None = None
    moe: str | None = None
    moe_level: float | None = None
    interval: Sequence[str] | None = None
    cv: str | None = None
    cv_percent: bool | None = None
    n: str | None = None
    df: str | None = None
    exposure: str | None = None
    sampling: SamplingName = "auto"
    variances: Variances = "auto"
    counts: bool | None = None
    arcsine_from_sizes: bool = False
    time: str | None = None
    temporal: Temporal = "ar1"
    covariate_variances: ErrorColumns = ()

    @property
    def precision_arguments(self) -> list[str]:
        """Which of the ways to state the sampling variances were used."""
        return [name for name in ("variance", "se", "moe", "interval", "cv") if getattr(self, name)]

    @property
    def precision_columns(self) -> list[str]:
        named = [self.variance, self.se, self.moe, self.cv, *(self.interval or ())]
        return list(filter(None, named))

    @property
    def precision_column(self) -> str | None:
        """The first of those, if there is one."""
        return next(iter(self.precision_columns), None)


@dataclass(frozen=True, kw_only=True)
class UnitOptions(Options):
    """`census_counts` and `census_size` are those of the model's census, which a file lacks.

    `point_mass` is a tied outcome that the model has set apart. The data settle it, not the user.
    """

    survey: DesignOptions = field(default_factory=DesignOptions)
    outcome_form: OutcomeForm = field(default_factory=OutcomeForm)
    census_counts: str | None = None
    census_size: str | None = None
    unit: str | None = None
    subarea: str | None = None
    zeros: Zeros | None = None
    adaptive: Sequence[AdaptivePart] = ()
    covariates: Sequence[str] = ()
    smooth: bool = True
    regions: str | None = None
    point_mass: float | None = None

    @property
    def reads_census(self) -> bool:
        """Whether the model itself needs the census, and not only its predictions."""
        return "context" in self.adaptive or self.regions is not None

    @property
    def hurdle(self) -> float | None:
        """The outcome that has a probability of its own, if any has."""
        return 0.0 if self.zeros else self.point_mass

    @property
    def has_flexible_errors(self) -> bool:
        """Whether their shape or their spread adapts to the data."""
        return bool({"errors", "spread"} & set(self.adaptive))
