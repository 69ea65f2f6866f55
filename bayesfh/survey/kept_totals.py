"""What saved estimates keep in place of `AreaTotals`.

Those sum the sample by stratum and area, and a sum of one unit is that unit. So only the direct
estimates of some groupings of the areas are kept.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayesfh.runtime.arrays import Array
from bayesfh.survey.area_totals import AreaTotals


@dataclass(frozen=True)
class Grouping:
    """Each area's region; and by indicator, the regions' "direct" and "direct_se"."""

    regions: Array
    direct: dict[str, dict[str, Array]]


@dataclass(frozen=True)
class KeptTotals:
    """It answers as `AreaTotals` does, but with missing values for a grouping that it lacks.

    Attributes
    ----------
    indicators : those that have direct estimates.
    groupings : of the first areas.
    regions : once it is merged, each of those areas' present region.
    """

    indicators: tuple[str, ...]
    has_structure: bool
    groupings: tuple[Grouping, ...] = ()
    regions: Array | None = None

    @classmethod
    def of(cls, totals: AreaTotals, groupings: Iterable[Array]) -> Self:
        kept = []
        for regions in groupings:
            merged = totals.merged(regions)
            kept.append(Grouping(regions, {name: merged.direct(name) for name in totals.means}))
        return cls(totals.indicators, totals.has_structure, tuple(kept))

    @classmethod
    def unknown(cls, indicators: Iterable[str]) -> Self:
        return cls(tuple(indicators), has_structure=True)

    def merged(self, regions: Array) -> Self:
        return replace(self, regions=regions if self.regions is None else regions[self.regions])

    def direct(self, name: str) -> dict[str, Array]:
        assert self.regions is not None
        _, first_areas = np.unique(self.regions, return_index=True)
        for kept in self.groupings:
            if np.array_equal(pd.factorize(kept.regions)[0], pd.factorize(self.regions)[0]):
                places = kept.regions[first_areas]
                return {key: values[places] for key, values in kept.direct[name].items()}
        return dict.fromkeys(("direct", "direct_se"), np.full(len(first_areas), np.nan))
