"""A sub-area's size in the census, as one more column of context.

Clusters are usually drawn in proportion to their size. If size is related to the outcome, a model
without it takes the large ones for typical.
"""

from dataclasses import dataclass

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.population.census.context import AreaContext
from bayesfh.runtime.arrays import Array

_LEAST_MATCHED = 0.9


@dataclass(frozen=True)
class SubareaSizes:
    """Log sizes, standardised over the census's units.

    Attributes
    ----------
    by_area : each area's values, by the sub-area's key.
    usual : each area's mean over its units, for a unit whose sub-area is not known.
    """

    by_area: dict[str, dict[str, float]]
    usual: dict[str, float]

    @classmethod
    def of(cls, data: UnitData, census: AreaContext, reach: float) -> "SubareaSizes | None":
        """None unless the census knows nearly all sampled sub-areas, and their sizes differ.

        Values stop `reach` standard deviations past the sampled ones' range.
        """
        if data.subareas is None:
            return None
        sizes = dict(zip(census.keys, census.subarea_sizes, strict=True))
        pairs = zip(data.keys[data.subareas.areas], data.subareas.keys, strict=True)
        sampled = [sizes[area][key] for area, key in pairs if key in sizes.get(area, ())]
        if len(sampled) < _LEAST_MATCHED * len(data.subareas.keys) or np.ptp(sampled) == 0:
            return None
        every = np.array([size for of_area in sizes.values() for size in of_area.values()])
        centre = np.average(np.log(every), weights=every)
        sd = np.sqrt(np.average((np.log(every) - centre) ** 2, weights=every))
        low, high = (np.log([min(sampled), max(sampled)]) - centre) / sd + [-reach, reach]

        by_area, usual = {}, {}
        for area, of_area in sizes.items():
            counts = list(of_area.values())
            values = np.clip((np.log(counts) - centre) / sd, low, high)
            by_area[area] = dict(zip(of_area, values.tolist(), strict=True))
            usual[area] = float(np.average(values, weights=counts))
        return cls(by_area, usual)

    def values(self, area: str, keys: Array | None) -> Array:
        """For these sub-areas of one area; a single value if they are not named."""
        usual, known = self.usual.get(area, 0.0), self.by_area.get(area, {})
        return np.array([usual] if keys is None else [known.get(key, usual) for key in keys])
