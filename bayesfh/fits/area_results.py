"""Wrapping area-level numbers as `Estimates`."""

from typing import Any

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.data.table import numbers
from bayesfh.results.estimates import Estimates
from bayesfh.results.quantity import Quantity
from bayesfh.results.table import Origin
from bayesfh.runtime.arrays import Array


def area_estimates(
    fit: Any, columns: dict[str, Array], level: float, facts: dict[str, str], limits: tuple[float, float], **draws: Any
) -> Estimates:
    data: AreaData = fit._data
    outcome = data.design.formula.outcome
    if data.options.sampling == "binomial" and not np.nanmax(numbers(data.table, outcome)) <= 1:
        outcome += f" / {data.options.n}"
    quantity = Quantity(columns | {"direct": data.direct, "direct_se": data.direct_se}, True, limits, **draws)
    origin = Origin(fit, outcome, data.options.area, {"level": level}, data.table)
    n = np.where(np.isnan(data.direct) & np.isnan(data.n) & bool(data.options.n), 0, data.n)
    estimates = Estimates(data.labels, level, fit.notes, {"mean": quantity}, data.in_sample, n, None, facts, origin)
    return estimates._with_warnings(estimates._doubts(data.link.tails))
