"""Wrapping area-level numbers as `Estimates`."""

from typing import Any

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.results.estimates import Estimates
from bayesfh.results.quantity import Quantity
from bayesfh.results.table import Origin
from bayesfh.runtime.arrays import Array


def area_estimates(
    fit: Any, columns: dict[str, Array], level: float, facts: dict[str, str], limits: tuple[float, float], **draws: Any
) -> Estimates:
    data: AreaData = fit._data
    se = np.sqrt(data.variance)
    quantity = Quantity(columns | {"direct": data.direct, "direct_se": se}, True, limits, **draws)
    origin = Origin(fit, data.design.formula.outcome, data.options.area, {"level": level}, data.table)
    n = np.where(np.isnan(data.direct) & np.isnan(data.n) & bool(data.options.n), 0, data.n)
    estimates = Estimates(data.labels, level, fit.notes, {"mean": quantity}, data.in_sample, n, None, facts, origin)
    return estimates._with_warnings(estimates._doubts(data.link.tails))
