"""What the user asked for, in a form that can be saved and asked again."""

from dataclasses import dataclass
from typing import Any

from bayesfh.data.formula import names_in
from bayesfh.transforms import Transform


@dataclass(frozen=True, kw_only=True)
class Options:
    formula: str
    area: str
    transform: str | Transform = "identity"
    lam: Any = None
    lam_bounds: Any = None
    shift: float | None = None
    bounds: Any = None
    tails: str | None = None
    missing: str = "refuse"

    @property
    def column_names(self) -> list[str]:
        """The columns that the options seem to name, before any table is there to tell."""
        named = [getattr(self, role, None) for role in ("area", "variance", "se", "n", "weights", "unit")]
        return [*filter(None, named), *names_in(str(self.formula))]

    @property
    def for_link(self) -> dict[str, Any]:
        return {"lam": self.lam, "lam_bounds": self.lam_bounds, "shift": self.shift, "tails": self.tails}


@dataclass(frozen=True, kw_only=True)
class AreaOptions(Options):
    variance: str | None = None
    se: str | None = None
    n: str | None = None
    sampling: str = "transformed"
    counts: bool | None = None


@dataclass(frozen=True, kw_only=True)
class UnitOptions(Options):
    weights: str | None = None
    unit: str | None = None
