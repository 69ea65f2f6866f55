"""What the census says of a sub-area, as further columns of context."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.population.census.context import AreaContext
from bayesfh.runtime.arrays import Array

_LEAST_MATCHED = 0.9
_NO_SPREAD = 1e-6

type BySubarea = dict[str, dict[str, float]]
"""By an area's key, and then by a sub-area's."""


@dataclass(frozen=True)
class SubareaColumn:
    """One value for each sub-area, standardised over the census's units.

    Attributes
    ----------
    usual : each area's mean over its units, for a unit whose sub-area is not known.
    """

    name: str
    by_area: BySubarea
    usual: dict[str, float]

    @classmethod
    def of(
        cls, name: str, raw: BySubarea, sizes: BySubarea, sampled: Array, reach: float
    ) -> "SubareaColumn":
        """Values stop `reach` standard deviations past the range of the `sampled` raw ones."""
        every, counts = (
            np.array([value for of_area in by_area.values() for value in of_area.values()])
            for by_area in (raw, sizes)
        )
        centre = np.average(every, weights=counts)
        sd = np.sqrt(np.average((every - centre) ** 2, weights=counts))
        low, high = (np.array([sampled.min(), sampled.max()]) - centre) / sd + [-reach, reach]

        by_area, usual = {}, {}
        for area, of_area in raw.items():
            values = np.clip((np.array(list(of_area.values())) - centre) / sd, low, high)
            by_area[area] = dict(zip(of_area, values.tolist(), strict=True))
            usual[area] = float(np.average(values, weights=list(sizes[area].values())))
        return cls(name, by_area, usual)

    def values(self, area: str, keys: Array | None) -> Array:
        """For these sub-areas of one area; a single value if they are not named."""
        usual, known = self.usual.get(area, 0.0), self.by_area.get(area, {})
        return np.array([usual] if keys is None else [known.get(key, usual) for key in keys])


def subarea_columns(
    data: UnitData, census: AreaContext, pilot: Array, reach: float
) -> list[SubareaColumn]:
    """There are none unless the census knows nearly all of the sampled sub-areas.

    Size matters because clusters are usually drawn in proportion to it. The mean pilot index m
    matters because units in a well-off village are better off than their own covariates say, and
    most of all in the richest. Without it a model simulates too little inequality between
    villages, and too low a mean.
    """
    if sampled_sizes(data, census) is None:
        return []
    sizes = dict(zip(census.keys, census.subarea_sizes, strict=True))
    raw = {"log size of the sub-area": _each(sizes, lambda _, size: float(np.log(size)))}
    if census.subarea_indices is not None:
        indices = dict(zip(census.keys, census.subarea_indices, strict=True))
        of_areas = dict(zip(census.keys, census.x_means @ pilot, strict=True))
        overall = float(data.all_columns.mean(axis=0) @ pilot)
        raw["its mean prediction, less the area's"] = _each(indices, lambda a, m: m - of_areas[a])
        raw["its mean prediction, squared"] = _each(indices, lambda _, m: (m - overall) ** 2)

    columns = []
    for name, values in raw.items():
        sampled = _of_sampled(data, values)
        sampled = sampled[np.isfinite(sampled)]
        if np.ptp(sampled) > _NO_SPREAD:
            columns.append(SubareaColumn.of(name, values, sizes, sampled, reach))
    return columns


def sampled_sizes(data: UnitData, census: AreaContext | None) -> Array | None:
    """The sampled sub-areas' sizes, or NaN. None unless the census knows nearly all of them."""
    if data.subareas is None or census is None:
        return None
    sizes = _of_sampled(data, dict(zip(census.keys, census.subarea_sizes, strict=True)))
    return sizes if np.isfinite(sizes).mean() >= _LEAST_MATCHED else None


def _of_sampled(data: UnitData, values: BySubarea) -> Array:
    assert data.subareas is not None
    pairs = zip(data.keys[data.subareas.areas], data.subareas.keys, strict=True)
    return np.array([values.get(area, {}).get(key, np.nan) for area, key in pairs])


def _each(values: BySubarea, function: Callable[[str, float], float]) -> BySubarea:
    return {
        area: {key: function(area, value) for key, value in of_area.items()}
        for area, of_area in values.items()
    }
