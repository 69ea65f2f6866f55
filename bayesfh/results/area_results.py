"""Wrapping area-level numbers as estimates."""

from dataclasses import replace

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.estimates.periods import Periods
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.table import EstimateTable, Origin, Twin
from bayesfh.model.specification import Specification
from bayesfh.results.fit import Fit
from bayesfh.runtime.arrays import Array


def area_table(
    fit: Fit,
    spec: Specification[AreaData],
    means: Quantity,
    level: float,
    facts: dict[str, str],
    twin: Twin | None = None,
) -> EstimateTable:
    """The area means beside the direct estimates, with warnings about any that are doubtful."""
    data = spec.data
    columns = means.columns
    if "lower" in columns:
        columns = spec.likelihood.with_reachable_ends(data, columns, level)
    direct = {"direct": data.direct, "direct_se": data.direct_se}
    origin = Origin(
        outcome=data.estimand,
        area=data.options.area,
        fit=fit,
        data=data,
        twin=twin,
        columns=data.table,
    )
    table = EstimateTable(
        areas=data.identifying_columns()["area"],
        periods=Periods.of(data.panel),
        level=level,
        quantities={"mean": replace(means, columns=columns | direct)},
        in_sample=data.in_sample,
        n=_sample_sizes(data),
        sizes=None,
        facts=facts,
        origin=origin,
        notes=fit.notes,
    )
    return table.with_doubts(data.link.tails)


def _sample_sizes(data: AreaData) -> Array:
    """Where the table has sizes, an empty one beside an empty estimate is 0."""
    if not data.options.n:
        return data.n
    return np.where(np.isnan(data.direct) & np.isnan(data.n), 0, data.n)
