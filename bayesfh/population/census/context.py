"""What a census says of each area as a whole."""

from dataclasses import dataclass

import numpy as np

from bayesfh.data.labels import key_order
from bayesfh.data.pilot import pilot_fit
from bayesfh.data.units import UnitData
from bayesfh.errors import warn
from bayesfh.population.census.census import CensusRows
from bayesfh.population.census.loading import AreaUnits, Loader
from bayesfh.population.census.sample_columns import SampleColumns
from bayesfh.population.census.scan import CensusColumns, scan_census
from bayesfh.population.census.sources import open_source
from bayesfh.population.target import absent_areas
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.workers import one_blas_thread


@dataclass(frozen=True)
class AreaContext:
    """Each census area's key, its mean design row in the orthogonal basis, and its size.

    `subarea_sizes` has each area's sub-areas by key, and `subarea_indices` their means of the
    pilot's x'β. They are empty unless the census names them. A fit saved before format 9 has no
    indices.
    """

    keys: Array
    x_means: Array
    sizes: Array
    subarea_sizes: list[dict[str, float]]
    subarea_indices: list[dict[str, float]] | None


@one_blas_thread()
def read_context(rows: CensusRows, data: UnitData, notes: list[str]) -> AreaContext:
    """Go through the census in parts, as a prediction does.

    A context is that of an area's units, whether or not the figures count their people.
    """
    options = data.options
    covariates = data.design.formula.columns
    columns = CensusColumns(
        options.area, covariates, rows.counts, weights=rows.weights, subarea=options.subarea
    )
    sample = SampleColumns.of(data)
    source = open_source(rows.table, columns.labels, columns.needed, sample)
    census = scan_census(source, columns, sample, options.missing, notes)
    notes += map(warn, absent_areas(data, census.area_keys))
    pilot, _ = pilot_fit(data)
    keys, x_means, sizes, of_subareas = [], [], [], []
    for part in census.parts():
        for key, area in Loader.of(data, cuts_extremes=True).load(part).items():
            if area.size:
                keys.append(key)
                x_means.append(area.x_mean)
                sizes.append(area.size if area.weights is None else area.weights.sum())
                of_subareas.append(_sizes_and_indices(area, pilot))
    order = key_order(np.array(keys, object))
    return AreaContext(
        np.array(keys, object)[order],
        np.array(x_means)[order],
        np.array(sizes, float)[order],
        [of_subareas[place][0] for place in order],
        [of_subareas[place][1] for place in order],
    )


def _sizes_and_indices(area: AreaUnits, pilot: Array) -> list[dict[str, float]]:
    if area.subareas is None or area.subarea_keys is None:
        return [{}, {}]
    weights = np.ones(area.size) if area.weights is None else area.weights
    sizes = np.bincount(area.subareas, weights)
    indices = np.bincount(area.subareas, weights * (pilot @ area.x)) / sizes
    return [dict(zip(area.subarea_keys, v.tolist(), strict=True)) for v in (sizes, indices)]
