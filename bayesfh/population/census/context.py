"""What a census says of each area as a whole."""

from dataclasses import dataclass

import numpy as np

from bayesfh.data.labels import key_order, label_keys, name_areas
from bayesfh.data.pilot import pilot_fit
from bayesfh.data.table import distinct_names
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, warn
from bayesfh.population.census.census import CensusRows
from bayesfh.population.census.extremes import CovariateLimits, column_limits
from bayesfh.population.census.loading import AreaUnits, Loader
from bayesfh.population.census.sample_columns import SampleColumns
from bayesfh.population.census.scan import CensusColumns, ScannedCensus, scan_census
from bayesfh.population.census.sources import open_source
from bayesfh.population.target import absent_areas
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.workers import one_blas_thread


@dataclass(frozen=True)
class AreaContext:
    """Each census area's key, its means of `UnitData.all_columns`, and its size.

    `subarea_sizes` has each area's sub-areas by key, and `subarea_indices` their means of the
    pilot's x'β. They are empty unless the census names them. A fit saved before format 9 has no
    indices. `regions` has each area's, as a key, if the model has their effects.
    """

    keys: Array
    x_means: Array
    sizes: Array
    subarea_sizes: list[dict[str, float]]
    subarea_indices: list[dict[str, float]] | None
    regions: Array | None


@one_blas_thread()
def read_context(rows: CensusRows, data: UnitData, notes: list[str]) -> AreaContext:
    """Go through the census in parts, as a prediction does.

    A context is that of an area's units, whether or not the figures count their people.
    """
    options = data.options
    covariates = data.design.formula.columns
    columns = CensusColumns(
        options.area,
        covariates,
        rows.counts,
        weights=rows.weights,
        subarea=options.subarea,
        shrunk=options.covariates,
        as_cells=bool(rows.counts) and not data.is_continuous,
    )
    sample = SampleColumns.of(data)
    labels = distinct_names([*columns.labels, options.regions])
    source = open_source(rows.table, labels, columns.needed, sample)
    census = scan_census(source, columns, sample, options.missing, notes)
    notes += map(warn, absent_areas(data, census.area_keys))
    pilot = pilot_fit(data).slopes
    keys, x_means, sizes, of_subareas = [], [], [], []
    loader = Loader.of(data, CovariateLimits(*column_limits(data), cuts=True))
    for part in census.parts():
        for key, area in loader.load(part).items():
            if area.size:
                keys.append(key)
                all_columns = area.all_columns()
                x_means.append(np.average(all_columns, axis=1, weights=area.weights))
                sizes.append(area.size if area.weights is None else area.weights.sum())
                of_subareas.append(_sizes_and_indices(area, pilot @ all_columns))
    order = key_order(np.array(keys, object))
    area_keys = np.array(keys, object)[order]
    return AreaContext(
        area_keys,
        np.array(x_means)[order],
        np.array(sizes, float)[order],
        [of_subareas[place][0] for place in order],
        [of_subareas[place][1] for place in order],
        _regions_of(area_keys, census, options.regions) if options.regions else None,
    )


def _regions_of(area_keys: Array, census: ScannedCensus, name: str) -> Array:
    regions = census.by_domain(name).reindex(area_keys)
    if regions.isna().any():
        raise BayesFHError(
            f"The census's column {name!r} gives no region for "
            f"{name_areas(regions.index, regions.isna().to_numpy())}. Fill it in."
        )
    return label_keys(regions)


def _sizes_and_indices(area: AreaUnits, index: Array) -> list[dict[str, float]]:
    if area.subareas is None or area.subarea_keys is None:
        return [{}, {}]
    weights = np.ones(area.size) if area.weights is None else area.weights
    sizes = np.bincount(area.subareas, weights)
    indices = np.bincount(area.subareas, weights * index) / sizes
    return [dict(zip(area.subarea_keys, v.tolist(), strict=True)) for v in (sizes, indices)]
