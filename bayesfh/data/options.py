"""What the user asked for, in a form that can be saved and asked again."""

from collections.abc import Sequence
from dataclasses import dataclass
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
from bayesfh.data.covariate_errors import ErrorColumns
from bayesfh.data.formula import names_in
from bayesfh.transforms import Transform
from bayesfh.transforms.setup import Interval, Lam, LamBounds

COLUMN_ROLES = ("area", "variance", "se", "n", "df", "weights", "unit", "subarea", "time")
"""The options, of either model, whose value is the name of a column."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """`neighbours` is as the user gave it until the data are checked, and then a `Graph`."""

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

    @property
    def column_names(self) -> list[str]:
        """The columns that the options seem to name, before any table is there to tell."""
        named = [getattr(self, role, None) for role in COLUMN_ROLES]
        named += [name for *_, name in getattr(self, "covariate_variances", ())]
        return [*filter(None, named), *names_in(str(self.formula))]

    @property
    def for_link(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("lam", "lam_bounds", "shift", "tails")}


@dataclass(frozen=True, kw_only=True)
class AreaOptions(Options):
    """Only a fit saved before format 3 has `arcsine_from_sizes`: its variances went unused."""

    variance: str | None = None
    se: str | None = None
    n: str | None = None
    df: str | None = None
    sampling: SamplingName = "auto"
    variances: Variances = "auto"
    counts: bool | None = None
    arcsine_from_sizes: bool = False
    time: str | None = None
    temporal: Temporal = "ar1"
    covariate_variances: ErrorColumns = ()

    @property
    def precision_column(self) -> str | None:
        """The column of variances or of standard errors, if there is one."""
        return self.variance or self.se


@dataclass(frozen=True, kw_only=True)
class UnitOptions(Options):
    weights: str | None = None
    unit: str | None = None
    subarea: str | None = None
    zeros: Zeros | None = None
    adaptive: Sequence[AdaptivePart] = ()
