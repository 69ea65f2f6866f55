"""Sub-areas, such as clusters or villages. Each is known by its area and its own label."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesfh.data.groups import Groups
from bayesfh.data.labels import factorise
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array


def subarea_codes(values: pd.Series) -> tuple[Array, Array]:
    """Each row's code, and the codes' keys. They sort as text, whichever others are present."""
    codes, _, keys = factorise(values)
    order = np.argsort(keys)
    return np.argsort(order)[codes], keys[order]


@dataclass(frozen=True)
class Subareas:
    """The sampled sub-areas, in the order of the sorted units.

    Attributes
    ----------
    groups : how many units each has.
    areas : each one's position among the sampled areas.
    keys : each one's key, which need be distinct only within its area.
    """

    groups: Groups
    areas: Array
    keys: Array

    @classmethod
    def of(cls, unit_keys: Array, area_codes: Array) -> "Subareas":
        """From each sorted unit's sub-area key and area."""
        differs = (unit_keys[1:] != unit_keys[:-1]) | (area_codes[1:] != area_codes[:-1])
        starts = np.flatnonzero(np.r_[True, differs])
        sizes = np.diff(starts, append=len(unit_keys))
        return cls(Groups(sizes), area_codes[starts], unit_keys[starts])

    def of_area(self, area: int) -> slice:
        first, last = np.searchsorted(self.areas, [area, area + 1])
        return slice(first, last)

    def check(self, name: str, has_unit_errors: bool) -> None:
        """Refuse a level whose effects cannot be told from the areas' or from the units' errors."""
        if has_unit_errors and len(self.keys) == len(self.groups.codes):
            raise BayesFHError(
                f"No two sampled units share a sub-area in column {name!r}, so its effects cannot "
                "be told from the unit errors. Leave subarea= out."
            )
        if len(self.keys) == len(np.unique(self.areas)):
            raise BayesFHError(
                f"No area has two sampled sub-areas in column {name!r}, so their effects cannot be "
                "told from the areas'. Check that sub-areas lie inside areas, or merge areas, or "
                "leave subarea= out."
            )
