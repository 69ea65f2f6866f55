"""The report's part for each indicator: its findings, pictures and tables."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesfh.choices import MapKind
from bayesfh.display import plots, trends
from bayesfh.display.classes import Breaks, is_count
from bayesfh.estimates import pictures
from bayesfh.estimates.pictures import View
from bayesfh.reporting import prose
from bayesfh.reporting.embedding import Picture, blank
from bayesfh.reporting.subject import Measure, Subject
from bayesfh.reporting.tables import AreaGrid
from bayesfh.reporting.vector_maps import Atlas, VectorMap

_CLASSES = 5
_MOST_SHAPES_IN_CV_MAPS = 10_000  # past which only the first indicator gets one
_IN_ORDER = "The areas in order. Each line is an estimate's range."
_WITH_DIRECT = " A cross is what the survey gives alone."
_TREND = (
    "Each area over time. Unless there are few, those with the lowest, the middle and the highest "
    "change stand out."
)
_CHANGES = "The changes in order. One whose range crosses the line may be no change at all."
_SHRINKAGE = (
    "The model draws noisy direct estimates towards what the covariates predict. Those that it "
    "moves most are named."
)
_PRECISION = "The coefficient of variation (CV): lower is more precise."


@dataclass(frozen=True)
class Figures:
    """One set of figures by area, as a sentence, a map, a plot and a table."""

    measure: Measure
    finding: str
    map: VectorMap | None
    plot: Picture
    grid: AreaGrid


@dataclass(frozen=True, kw_only=True)
class Section:
    """`levels` are those of the last sampled period, if there are periods.

    The last two are for the technical part.
    """

    levels: Figures
    reliability: dict[str, int]
    changes: Figures | None = None
    trend: Picture | None = None
    by_period: AreaGrid | None = None
    precision_plots: list[Picture]
    precision_map: VectorMap | None


@dataclass(frozen=True)
class Cartography:
    """The report's shapes, if it has any, and the user's choice of colours and classes."""

    atlas: Atlas | None
    cmap: Any
    breaks: Mapping[str, Breaks]

    def map(self, view: View, kind: MapKind, measure: Measure) -> VectorMap | None:
        if self.atlas is None:
            return None
        values = pictures.values_to_map(view, kind)
        values["value"] *= measure.scale
        is_chosen = kind == "estimate"
        cmap = self.cmap if is_chosen else None
        breaks = self.breaks.get(view.name, _CLASSES) if is_chosen else _CLASSES
        if not is_count(breaks):
            breaks = [edge * measure.scale for edge in breaks]
        title = measure.name if measure.sign else measure.with_unit
        return self.atlas.map(values, kind, title, measure.sign, breaks, cmap)


def section(view: View, subject: Subject, cartography: Cartography) -> Section:
    table = view.table
    overall = subject.measure(table, view.name)
    measure = overall
    over_time = {}
    if table.periods is not None:
        measure = overall.at(view.section.facts["Period"])
        over_time = _over_time(view, overall, cartography)
    rows = view.section.rows_of(view.name)
    rows = rows.drop(columns=_unneeded(view), errors="ignore")
    in_order = _scaled(pictures.plot_data(view, "intervals"), measure)
    has_direct = rows["direct"].notna().any()
    drawn = plots.intervals(in_order, measure.with_unit, table.level, _blank_for(rows))
    levels = Figures(
        measure,
        prose.findings(rows, measure),
        cartography.map(view, "estimate", measure),
        Picture.of(drawn, _IN_ORDER + (_WITH_DIRECT if has_direct else ""), len(rows)),
        AreaGrid.of(rows, measure, table.level),
    )

    precision_plots, precision_map = [], None
    if has_direct:
        precision_plots.append(Picture.of(pictures.plot(view, "shrinkage", blank()), _SHRINKAGE))
    if rows["cv"].notna().any():
        precision_plots.append(Picture.of(pictures.plot(view, "cv", blank()), _PRECISION))
    is_small = len(rows) * len(table.quantities) <= _MOST_SHAPES_IN_CV_MAPS
    if rows["cv"].notna().any() and (is_small or view.name == table.first_indicator):
        precision_map = cartography.map(
            view, "cv", Measure(f"CV of {measure.name}", "", "", 100, "%")
        )
    return Section(
        levels=levels,
        reliability=prose.reliability(rows),
        precision_plots=precision_plots,
        precision_map=precision_map,
        **over_time,
    )


def _over_time(view: View, measure: Measure, cartography: Cartography) -> dict[str, Any]:
    table = view.table
    periods = table.with_periods("A change")
    change = measure.changed(*(periods.names[periods.position(end)] for end in view.span))
    rows = view.changes()
    in_order = _scaled(pictures.in_order(rows), change)
    drawn = trends.changes(in_order, "change", table.level, _blank_for(rows))
    changes = Figures(
        change,
        prose.about_changes(rows, change),
        cartography.map(view, "change", change),
        Picture.of(drawn, _CHANGES, len(rows)),
        AreaGrid.of(rows, change, table.level),
    )
    lines = _scaled(pictures.plot_data(view, "trend"), measure)
    trend = trends.trend(
        lines, measure.with_unit, table.level, periods.steps, periods.names, blank()
    )
    by_period = table.rows_of(view.name).drop(columns=_unneeded(view), errors="ignore")
    return {
        "changes": changes,
        "trend": Picture.of(trend, _TREND),
        "by_period": AreaGrid.of(by_period, measure, table.level),
    }


def _unneeded(view: View) -> list[str]:
    """The median is shown only if some mean is unstable, as the warning then points to it."""
    return [] if view.table.quantities[view.name].unstable.any() else ["median"]


def _scaled(rows: pd.DataFrame, measure: Measure) -> pd.DataFrame:
    names = [name for name in ("direct", "estimate", "lower", "upper") if name in rows]
    return rows.assign(**{name: rows[name] * measure.scale for name in names})


def _blank_for(rows: pd.DataFrame) -> Any:
    _, height = plots.intervals_size(len(rows))
    return blank(0.88 * height)
