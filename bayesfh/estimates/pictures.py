"""The tables behind plots and maps of estimates, and drawing them."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import EstimatePlot, MapKind, values_of
from bayesfh.display import plots, shapes
from bayesfh.display.style import Axes
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.estimates.questions import exceedance
from bayesfh.estimates.table import EstimateTable


def plot_data(table: EstimateTable, kind: EstimatePlot, indicator: str | None) -> pd.DataFrame:
    check_choice("kind", kind, values_of(EstimatePlot))
    name = table.name(indicator or table.first_indicator)
    rows = table.rows_of(name)
    if kind == "intervals":
        rows = rows[["area", "in_sample", "direct", "estimate", "lower", "upper"]]
        return rows.sort_values("estimate", ignore_index=True, na_position="first")
    if kind == "shrinkage":
        return rows.loc[rows["direct"].notna(), ["area", "direct", "estimate"]]
    return rows[["area", "n", "cv"]].assign(direct_cv=table.quantities[name].direct_cv)


def plot(table: EstimateTable, kind: EstimatePlot, indicator: str | None, ax: Axes | None) -> Axes:
    rows = plot_data(table, kind, indicator)
    what = table.what(indicator or table.first_indicator)
    if kind == "intervals":
        return plots.intervals(rows, what, table.level, ax)
    if kind == "shrinkage":
        return plots.shrinkage(rows, what, ax)
    return plots.precision(rows, table.cv_limits, ax)


def map_values(
    table: EstimateTable,
    outlines: Any,
    kind: MapKind,
    indicator: str | None,
    key: str | None,
    above: Any = None,
) -> shapes.Joined:
    check_choice("kind", kind, values_of(MapKind))
    name = table.name(indicator or table.first_indicator)
    quantity = table.quantities[name]
    if (kind == "exceedance") != (above is not None):
        raise BayesFHError(
            'A map of exceedance needs both kind="exceedance" and the value, as above=.'
        )
    if kind == "cv" and np.isnan(quantity["se"]).all():
        raise BayesFHError("These estimates have no standard errors to map. Predict with an mse=.")
    if kind == "exceedance":
        values = exceedance(table, above, name).to_numpy()
    else:
        values = quantity.cv if kind == "cv" else quantity["estimate"]
    return shapes.join(outlines, pd.Series(values, table.areas), key, table.origin.area)


def map_title(table: EstimateTable, kind: MapKind, indicator: str | None, above: Any = None) -> str:
    what = table.what(indicator or table.first_indicator)
    if kind == "exceedance":
        limit = f"{above:,.6g}" if isinstance(above, int | float) else "its limit"
        return f"probability that {what} exceeds {limit}"
    return f"CV of {what}" if kind == "cv" else what
