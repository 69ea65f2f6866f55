"""Clusters that the model gives no effects: the design's, or any that an unused column names."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from bayesfh.choices import COLUMN_JOINT
from bayesfh.data.table import distinct_names
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.diagnosis import ALPHA, Check
from bayesfh.runtime.arrays import Array

CLUSTERING = "clustering"

_USUAL_NAMES = re.compile(
    r"psu|upm|clust|conglom|grappe|sub.?area|village|segment|enumeration|(^|_)ea($|_|.?id)", re.I
)
_LEAST_CORRELATION = 0.02
_LEAST_DISPERSION = 1.1
_FEWEST_SPARE = 5


def clustering(data: UnitData, errors: Array) -> Check:
    """For each column that could name clusters, an F test of its groups within the areas."""
    tests = [(*_test(cells, errors, data), name) for name, cells in _candidates(data)]
    if not tests:
        return Check(CLUSTERING, None, "no unused column of the sample looks like its clusters")
    beyond_chance = [test for test in tests if test[0] < ALPHA / len(tests)]
    failed = [test for test in beyond_chance if test[1] > _LEAST_CORRELATION]
    p, correlation, name = min(failed or tests)
    finding = (
        f"units that share a value of {name!r} have a correlation of {correlation:.2f}, "
        f"p = {min(p * len(tests), 1):.2g}"
    )
    return Check(CLUSTERING, bool(failed), finding, f"Give the model subarea={name!r}.")


def overdispersion(data: UnitData, errors: Array) -> Check:
    """For cases out of n: a χ² test that the rows' normal scores have the variance 1."""
    df = len(errors) - data.design.size
    variance = errors @ errors / df
    p = chdtrc(df, errors @ errors)
    finding = f"the rows vary {variance:.2f} times as much as binomial counts, p = {p:.2g}"
    advice = "Give the model subarea=, with a column that names each row's cluster."
    return Check(CLUSTERING, bool(p < ALPHA and variance > _LEAST_DISPERSION), finding, advice)


def _candidates(data: UnitData) -> Iterator[tuple[str, Array]]:
    """Each such column's name, and each unit's cell of area and value.

    If the design names no clusters, a column's values must repeat, and stay inside one area.
    Clusters that are numbered afresh in each area cannot be told from a covariate, except by their
    column's name.
    """
    count, areas = len(data.y), len(data.keys)
    if data.options.survey.clusters:
        cells, distinct = pd.factorize(data.survey.cluster * areas + data.groups.codes)
        if areas < len(distinct) < count:
            yield _name_of_clusters(data, len(distinct)), cells
        return

    for name, values in data.table.items():
        if name in data.used_columns:
            continue
        try:
            codes, labels = pd.factorize(values)
        except TypeError:  # such as a column of lists
            continue
        if (codes < 0).any():
            continue
        cells, distinct = pd.factorize(
            codes[data.rows].astype(np.int64) * areas + data.groups.codes
        )
        is_nested = len(labels) >= 0.9 * len(distinct) or _USUAL_NAMES.search(str(name))
        if is_nested and areas + _FEWEST_SPARE <= len(distinct) <= count / 1.5:
            yield str(name), cells


def _name_of_clusters(data: UnitData, cells: int) -> str:
    """With the strata's, if the clusters' labels repeat within an area."""
    strata, clusters = data.options.survey.strata, str(data.options.survey.clusters)
    labelled = len(data.table[distinct_names([data.options.area, clusters])].drop_duplicates())
    return f"{strata}{COLUMN_JOINT}{clusters}" if strata and labelled < cells else clusters


def _test(cells: Array, errors: Array, data: UnitData) -> tuple[float, float]:
    """The p-value, and the intraclass correlation by the method of moments."""
    sizes = np.bincount(cells)
    cell_means = (np.bincount(cells, errors) / sizes)[cells]
    area_means = data.groups.means(errors)[data.groups.codes]
    between_df, within_df = len(sizes) - len(data.keys), len(errors) - len(sizes)
    between = np.sum((cell_means - area_means) ** 2) / between_df
    within = max(np.sum((errors - cell_means) ** 2) / within_df, 1e-12)
    typical_size = (len(errors) - data.groups.means(sizes[cells]).sum()) / between_df
    cell_variance = max(between - within, 0) / typical_size
    p = fdtrc(between_df, within_df, between / within)
    return float(p), float(cell_variance / (cell_variance + within))
