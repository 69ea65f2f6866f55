"""The tables behind plots and maps of estimates, and drawing them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import EstimatePlot, MapKind, values_of
from bayesfh.data.files.composite import LabelColumns
from bayesfh.data.labels import label_keys, locate, near_matches
from bayesfh.display import plots, shapes, trends
from bayesfh.display.style import COLOURS, Axes
from bayesfh.errors import BayesFHError, check_choice, collected_warnings, listing
from bayesfh.estimates.change import change_within
from bayesfh.estimates.questions import exceedance
from bayesfh.estimates.table import EstimateTable
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class View:
    """What to show of a table: an indicator, a period or a pair of them, and a trend's areas."""

    table: EstimateTable
    indicator: str | None = None
    time: Any = None
    areas: Sequence[Any] | None = None

    @property
    def name(self) -> str:
        return self.table.name(self.indicator or self.table.first_indicator)

    @property
    def section(self) -> EstimateTable:
        return self.table.cross_section(self.time)

    @property
    def span(self) -> tuple[Any, Any]:
        if self.time is None:
            return self.table.sampled_span()
        if not isinstance(self.time, tuple | list) or len(self.time) != 2:
            raise BayesFHError(
                f"A change needs two periods, as time=(first, second), not {self.time!r}."
            )
        return self.time[0], self.time[1]

    def changes(self) -> pd.DataFrame:
        return change_within(self.table, *self.span, self.name)

    def what(self, kind: EstimatePlot | MapKind) -> str:
        if kind == "trend":
            return self.table.what(self.name)
        if kind != "change":
            return self.section.what(self.name)
        periods = self.table.with_periods("A change")
        first, second = (periods.names[periods.position(end)] for end in self.span)
        return f"change in {self.table.what(self.name)} from {first} to {second}"


def plot_data(view: View, kind: EstimatePlot) -> pd.DataFrame:
    check_choice("kind", kind, values_of(EstimatePlot))
    if view.areas is not None and kind != "trend":
        raise BayesFHError('areas= chooses the lines of kind="trend". Leave it out.')
    if kind == "trend":
        return _trend_data(view)
    if kind == "change":
        rows = view.changes().drop(columns="indicator")
        return in_order(rows)
    table, name = view.section, view.name
    rows = table.rows_of(name)
    if kind == "intervals":
        return in_order(rows[["area", "in_sample", "direct", "estimate", "lower", "upper", "flag"]])
    if kind == "shrinkage":
        return rows.loc[rows["direct"].notna(), ["area", "direct", "estimate"]]
    return rows[["area", "n", "cv"]].assign(direct_cv=table.quantities[name].direct_cv)


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("estimate", kind="stable", ignore_index=True, na_position="first")


def _trend_data(view: View) -> pd.DataFrame:
    """By default the areas with the lowest, the middle and the highest change stand out."""
    table = view.table
    periods = table.with_periods("A trend")
    if view.time is not None:
        raise BayesFHError('kind="trend" shows every period. Leave time= out.')
    keys = label_keys(table.areas)
    if view.areas is not None:
        chosen = label_keys(np.atleast_1d(np.array(view.areas, object)))
    elif len(table.distinct_areas) <= 4:
        chosen = keys
    else:
        with collected_warnings():  # an area that lacks either end is merely not chosen
            by_change = label_keys(
                view.changes().dropna(subset="estimate").sort_values("estimate")["area"]
            )
        chosen = by_change[[0, len(by_change) // 2, -1]] if len(by_change) else by_change
    unknown = chosen[locate(chosen, pd.unique(keys)) < 0]
    if len(unknown):
        raise BayesFHError(f"There is no area {listing(unknown)}.{near_matches(unknown, keys)}")
    if len(set(chosen)) > len(COLOURS) - 1:
        raise BayesFHError(f"A trend can tell at most {len(COLOURS) - 1} areas apart. Name fewer.")
    rows = table.rows_of(view.name)
    rows = rows[["area", "time", "in_sample", "direct", "estimate", "lower", "upper"]]
    rows = rows.assign(step=periods.steps[periods.codes], shown=np.isin(keys, chosen))
    return rows.iloc[np.lexsort((periods.codes, pd.factorize(keys)[0]))].reset_index(drop=True)


def plot(view: View, kind: EstimatePlot, ax: Axes | None) -> Axes:
    rows, what, table = plot_data(view, kind), view.what(kind), view.table
    if kind == "trend":
        periods = table.with_periods("A trend")
        return trends.trend(rows, what, table.level, periods.steps, periods.names, ax)
    if kind == "change":
        return trends.changes(rows, what, table.level, ax)
    if kind == "intervals":
        return plots.intervals(rows, what, table.level, ax)
    if kind == "shrinkage":
        return plots.shrinkage(rows, what, ax)
    ax = plots.precision(rows, table.rule(view.name).cv, ax)
    if period := view.section.facts.get("Period"):
        ax.set_ylabel(f"{ax.get_ylabel()} in {period}")
    return ax


def map_values(
    view: View, outlines: Any, kind: MapKind, key: LabelColumns | None, above: Any = None
) -> shapes.Joined:
    values = values_to_map(view, kind, above)
    return shapes.Match.of(outlines, values.index, key, view.table.origin.area).join(values)


def values_to_map(view: View, kind: MapKind, above: Any = None) -> pd.DataFrame:
    """By area: the `value`, and the `flag` that says whether it is hatched or greyed out."""
    check_choice("kind", kind, values_of(MapKind))
    if (kind == "exceedance") != (above is not None):
        raise BayesFHError(
            'A map of exceedance needs both kind="exceedance" and the value, as above=.'
        )
    if kind == "change":
        changes = view.changes().set_index("area")
        is_unclear = (changes["lower"] <= 0) & (changes["upper"] >= 0)
        return _flagged(changes["estimate"], is_unclear.to_numpy())
    table = view.section
    quantity = table.quantities[view.name]
    if kind == "exceedance":  # a probability already allows for imprecision
        return _flagged(exceedance(table, above, view.name), quantity.is_doubtful)
    if kind == "estimate":
        columns = {"value": quantity["estimate"], "flag": table.flags(view.name)}
        return pd.DataFrame(columns, table.areas)
    if np.isnan(quantity["se"]).all():
        raise BayesFHError("These estimates have no standard errors to map. Predict with an mse=.")
    return pd.DataFrame({"value": quantity.cv, "flag": None}, table.areas)


def _flagged(values: pd.Series, needs_caution: Array) -> pd.DataFrame:
    return values.to_frame("value").assign(flag=np.where(needs_caution, "caution", "publish"))


def map_title(view: View, kind: MapKind, above: Any = None) -> str:
    what = view.what(kind)
    if kind == "exceedance":
        limit = f"{above:,.6g}" if isinstance(above, int | float) else "its limit"
        return f"probability that {what} exceeds {limit}"
    return f"CV of {what}" if kind == "cv" else what
