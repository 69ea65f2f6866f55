"""A survey's design as the user stated it. It names columns, so it can be saved and used again."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesfh.choices import LonelyPSU, ReplicateCentre, ReplicateType, values_of
from bayesfh.data.files.composite import joint_name
from bayesfh.data.table import distinct_names
from bayesfh.errors import BayesFHError, check_choice, check_number, check_share, listing

IMPLIED_WEIGHT = "weight implied by fpc"
"""The name that the weights take as a column, if the design has an fpc and names no weights."""


@dataclass(frozen=True, kw_only=True)
class DesignOptions:
    """The arguments of `Survey`. Several columns of strata or clusters have one joint name."""

    weights: str | None = None
    strata: str | None = None
    clusters: str | None = None
    fpc: str | float | None = None
    size: str | None = None
    lonely_psu: LonelyPSU | None = None
    replicate_weights: str | Sequence[str] | None = None
    replicate_type: ReplicateType | None = None
    fay: float | None = None
    replicate_scale: Sequence[float] | None = None
    replicate_centre: ReplicateCentre | None = None

    @classmethod
    def of(cls, **given: Any) -> Self:
        """From the arguments in any of their forms to plain values, which JSON can hold."""
        plain = {name: value for name, value in given.items() if value is not None}
        for name in ("strata", "clusters"):
            plain[name] = joint_name(plain.get(name, "")) or None
        if not isinstance(plain.get("fpc", ""), str):
            plain["fpc"] = check_number("fpc", plain["fpc"])
        if not isinstance(plain.get("replicate_weights", ""), str):
            plain["replicate_weights"] = tuple(plain["replicate_weights"])
        if "replicate_scale" in plain:
            scales = pd.to_numeric(np.ravel(plain["replicate_scale"]), errors="coerce")
            plain["replicate_scale"] = tuple(map(float, scales))
        return cls(**plain)

    def joined_with(self, keywords: "DesignOptions") -> Self:
        """A call's keywords may add to a `Survey`, but not contradict it."""
        added = {}
        for field in fields(self):
            stated, given = getattr(self, field.name), getattr(keywords, field.name)
            if stated is None:
                added[field.name] = given
            elif given not in (None, stated):
                raise BayesFHError(
                    f"The Survey has {field.name}={stated!r}, but this call has {given!r}. State "
                    "the design once, in the Survey."
                )
        return replace(self, **added)

    @property
    def has_replicates(self) -> bool:
        return self.replicate_weights is not None

    @property
    def has_weights(self) -> bool:
        """Given, or implied by the sampling fractions."""
        return bool(self.weights) or self.fpc is not None

    @property
    def has_structure(self) -> bool:
        """Whether it says more of the selection than the weights do."""
        return bool(self.strata or self.clusters) or self.fpc is not None or self.has_replicates

    @property
    def labels(self) -> list[str]:
        return distinct_names([self.strata, self.clusters])

    @property
    def selection_columns(self) -> list[str]:
        """Those that every row needs, in scope or not."""
        fpc = self.fpc if isinstance(self.fpc, str) else None
        return distinct_names([self.weights, *self.labels, fpc])

    @property
    def columns(self) -> list[str]:
        """All but the replicates', which only a table can tell."""
        return distinct_names([*self.selection_columns, self.size])

    def check(self) -> None:
        """Refuse what is wrong whatever the table holds."""
        for name in ("weights", "strata", "clusters", "size"):
            if not isinstance(getattr(self, name), str | int | None):
                raise BayesFHError(f"{name}= takes a column's name. Put the values in the table.")
        if self.lonely_psu is not None:
            check_choice("lonely_psu", self.lonely_psu, values_of(LonelyPSU))
        if isinstance(self.fpc, float) and self.fpc <= 0:
            raise BayesFHError(f"fpc= is a population size or a fraction, so not {self.fpc:g}.")

        of_replicates = (self.replicate_type, self.fay, self.replicate_scale, self.replicate_centre)
        if self.has_replicates:
            self._check_replicate_options()
        elif any(value is not None for value in of_replicates):
            raise BayesFHError("Name the replicates' columns too, with replicate_weights=.")

    def _check_replicate_options(self) -> None:
        if self.strata or self.clusters or self.fpc is not None or not self.weights:
            raise BayesFHError(
                "Replicate weights need weights=, and take the place of strata=, clusters= and "
                "fpc=. Leave those out."
            )
        if self.replicate_type is None:
            raise BayesFHError(
                "Say how the replicates were made, with replicate_type=: one of "
                f"{listing(values_of(ReplicateType))}. The survey's documentation has it."
            )
        check_choice("replicate_type", self.replicate_type, values_of(ReplicateType))
        check_choice("replicate_centre", self.replicate_centre, (None, *values_of(ReplicateCentre)))
        if (self.replicate_type == "fay") != (self.fay is not None):
            raise BayesFHError('replicate_type="fay" and its coefficient, fay=, go together.')
        if self.fay is not None:
            check_share("fay", self.fay)
