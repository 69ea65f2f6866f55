"""What a census says of each area as a whole."""

from dataclasses import dataclass

import numpy as np

from bayesfh.data.labels import key_order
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

    `subarea_sizes` has each area's sub-areas by key. They are empty unless the census names them.
    """

    keys: Array
    x_means: Array
    sizes: Array
    subarea_sizes: list[dict[str, float]]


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
    keys, x_means, sizes, subarea_sizes = [], [], [], []
    for part in census.parts():
        for key, area in Loader.of(data).load(part).items():
            if area.size:
                keys.append(key)
                x_means.append(area.x_mean)
                sizes.append(area.size if area.weights is None else area.weights.sum())
                subarea_sizes.append(_subarea_sizes(area))
    order = key_order(np.array(keys, object))
    return AreaContext(
        np.array(keys, object)[order],
        np.array(x_means)[order],
        np.array(sizes, float)[order],
        [subarea_sizes[place] for place in order],
    )


def _subarea_sizes(area: AreaUnits) -> dict[str, float]:
    if area.subareas is None or area.subarea_keys is None:
        return {}
    return dict(
        zip(area.subarea_keys, np.bincount(area.subareas, area.weights).tolist(), strict=True)
    )
