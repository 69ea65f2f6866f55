"""Plots and maps of estimates, and the tables behind them."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.errors import BayesFHError, check_choice
from bayesfh.reporting import maps, plots
from bayesfh.results.table import EstimateTable


class EstimatePictures(EstimateTable):
    """The part of `Estimates` that draws."""

    @abstractmethod
    def exceedance(self, value: Any, indicator: str | None = None) -> pd.Series:
        """The probability that each area exceeds a value."""

    def _what(self, indicator: str) -> str:
        return (
            self._origin.outcome if indicator == "mean" else f"{indicator.replace('_', ' ')} of {self._origin.outcome}"
        )

    def plot_data(self, kind: str = "intervals", indicator: str | None = None) -> pd.DataFrame:
        """The table that `plot` draws."""
        check_choice("kind", kind, ("intervals", "shrinkage", "cv"))
        table = self.to_frame()
        table = table[table["indicator"] == self._name(indicator or self.indicators[0])].reset_index(drop=True)
        if kind == "intervals":
            columns = ["area", "in_sample", "direct", "estimate", "lower", "upper"]
            return table[columns].sort_values("estimate", ignore_index=True, na_position="first")
        if kind == "shrinkage":
            return table.loc[table["direct"].notna(), ["area", "direct", "estimate"]]
        return table[["area", "n", "cv"]].assign(
            direct_cv=table["direct_se"] / table["direct"].abs().replace(0, np.nan)
        )

    def plot(self, kind: str = "intervals", indicator: str | None = None, *, ax: Any = None) -> Any:
        """Draw "intervals" by area, "shrinkage" against the direct estimates, or "cv" against sample size.

        The first indicator is drawn unless one is named. Returns the axes.
        """
        table, what = self.plot_data(kind, indicator), self._what(indicator or self.indicators[0])
        if kind == "intervals":
            return plots.intervals(table, what, self.level, ax)
        return plots.shrinkage(table, what, ax) if kind == "shrinkage" else plots.precision(table, self.cv_limits, ax)

    def _joined(self, shapes: Any, kind: str, indicator: str | None, key: str | None, above: Any) -> maps.Joined:
        check_choice("kind", kind, ("estimate", "cv", "exceedance"))
        name = self._name(indicator or self.indicators[0])
        quantity = self._quantities[name]
        if (kind == "exceedance") != (above is not None):
            raise BayesFHError('A map of exceedance needs both kind="exceedance" and the value, as above=.')
        if kind == "cv" and np.isnan(quantity["se"]).all():
            raise BayesFHError("These estimates have no standard errors to map. Predict with an mse=.")
        values = (
            self.exceedance(above, name) if above is not None else quantity.cv if kind == "cv" else quantity["estimate"]
        )
        return maps.join(shapes, pd.Series(np.asarray(values), self.areas), key, self._origin.area)

    def map_data(
        self,
        shapes: Any,
        kind: str = "estimate",
        indicator: str | None = None,
        *,
        key: str | None = None,
        above: Any = None,
    ) -> pd.DataFrame:
        """The table that `map` draws, one row per shape. `attrs["unmatched_areas"]` lists the areas without one."""
        return self._joined(shapes, kind, indicator, key, above).table

    def map(
        self,
        shapes: Any,
        kind: str = "estimate",
        indicator: str | None = None,
        *,
        key: str | None = None,
        above: Any = None,
        ax: Any = None,
    ) -> Any:
        """Map the "estimate", the "cv", or the "exceedance" probability of the value `above`. Returns the axes.

        `shapes` is GeoJSON, a path to it, or a GeoDataFrame, and `key` the property that holds the area.
        Shapes without an estimate are grey; areas without a shape are listed in a warning.
        """
        joined, what = (self._joined(shapes, kind, indicator, key, above), self._what(indicator or self.indicators[0]))
        limit = f"{above:,.6g}" if isinstance(above, int | float) else "its limit"
        titles = {"estimate": what, "cv": f"CV of {what}", "exceedance": f"probability that {what} exceeds {limit}"}
        return maps.draw(joined, titles[kind], kind, ax)
