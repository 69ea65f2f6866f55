"""The report's part for each indicator: its findings, pictures and tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import MapKind
from bayesfh.data.labels import label_keys
from bayesfh.display import plots, trends
from bayesfh.display.classes import Breaks, is_count
from bayesfh.estimates import pictures
from bayesfh.estimates.pictures import View
from bayesfh.reporting import prose
from bayesfh.reporting.embedding import Picture, blank
from bayesfh.reporting.places import Geographies, Places
from bayesfh.reporting.subject import Measure, Subject, capitalised
from bayesfh.reporting.tables import AreaGrid, TextGrid, by_region, scaled
from bayesfh.reporting.vector_maps import Atlas, VectorMap
from bayesfh.runtime.language import ENGLISH, N_, _, speaking

_CLASSES = 5
_MOST_ROWS_IN_TECHNICAL_PICTURES = 10_000  # past which only the first indicator gets them
_IN_ORDER = N_("The areas in order. Each line is an estimate's range.")
_WITH_DIRECT = N_("A cross is what the survey gives alone.")
_TREND = N_(
    "Each area over time. Unless there are few, those with the lowest, the middle and the highest "
    "change stand out."
)
_CHANGES = N_("The changes in order. One whose range crosses the line may be no change at all.")
_SHRINKAGE = (
    "The model draws noisy direct estimates towards what the covariates predict. Those that it "
    "moves most are named."
)
_PRECISION = "The coefficient of variation (CV): lower is more precise."


@dataclass(frozen=True)
class Figures:
    """One set of figures by place, as a sentence, a map, a plot and a table."""

    measure: Measure
    rows: pd.DataFrame
    finding: str
    grid: AreaGrid
    map: VectorMap | None = None
    plot: Picture | None = None

    @property
    def as_text(self) -> TextGrid:
        """Without codes, and not to be sorted."""
        grid = self.grid
        rows = [(name, *row) for (name, _code), row in zip(grid.places, grid.rows, strict=True)]
        return TextGrid(grid.headers, rows, tuple(place - 1 for place in grid.word_columns))


@dataclass(frozen=True, kw_only=True)
class Section:
    """With periods, the first three are for the last that has a sample.

    The last two are for the technical part.
    """

    areas: Figures
    regions: Figures | None
    whole: Figures | None
    changes: Figures | None = None
    trend: Picture | None = None
    by_period: AreaGrid | None = None
    period_caption: str = ""
    precision_plots: list[Picture]
    precision_map: VectorMap | None

    @property
    def flag_counts(self) -> dict[str, int]:
        return self.areas.rows["flag"].value_counts().to_dict()

    @property
    def lead(self) -> str | None:
        """Which of its geographies can be the first page's picture: one that is not mostly grey."""
        if prose.are_mostly_quotable(self.areas.rows):
            return "areas"
        if self.regions and self.regions.map and prose.are_mostly_quotable(self.regions.rows):
            return "regions"
        return None


@dataclass(frozen=True)
class Cartography:
    """The report's shapes, if it has any, and the user's choice of colours and classes."""

    atlas: Atlas | None
    cmap: Any
    breaks: Mapping[str, Breaks]

    def map(
        self, values: pd.DataFrame, kind: MapKind, indicator: str, measure: Measure
    ) -> VectorMap | None:
        """`values` has each area's `value` and `flag`. A map without any colour is left out."""
        if self.atlas is None:
            return None
        is_chosen = kind == "estimate"
        cmap = self.cmap if is_chosen else None
        breaks = self.breaks.get(indicator, _CLASSES) if is_chosen else _CLASSES
        if not is_count(breaks):
            breaks = [edge * measure.scale for edge in breaks]
        values = values.assign(value=values["value"] * measure.scale)
        title = measure.name if measure.is_percent else measure.with_unit
        drawn = self.atlas.map(values, kind, title, measure.is_percent, breaks, cmap)
        return drawn if drawn.shades else None


@dataclass(frozen=True)
class SectionWriter:
    """What every indicator's section is made from."""

    geographies: Geographies
    subject: Subject
    cartography: Cartography

    def section(self, name: str) -> Section:
        areas = self.geographies.areas
        overall = measure = self.subject.measure(areas.table, name)
        over_time, period = {}, None
        if areas.table.periods is not None:
            period = areas.table.sampled_span()[1]
            measure = overall.at(areas.table.periods.names[areas.table.periods.position(period)])
            over_time = self._over_time(name, overall)

        whole = self._whole(name, measure, period)
        rows = _at(self._rows(areas, name), period)
        rows = by_region(rows, areas, self.geographies.regions).reset_index(drop=True)
        caption = _(_IN_ORDER)
        if rows["direct"].notna().any():
            caption += f" {_(_WITH_DIRECT)}"
        levels = Figures(
            measure,
            rows,
            prose.about_areas(rows, measure, areas, whole and whole.rows),
            self._grid(rows, measure, areas),
            self.cartography.map(_to_map(rows), "estimate", name, measure),
            self._in_order(plots.intervals, rows, measure, measure.with_unit, caption),
        )
        with speaking(ENGLISH):
            precision_plots, precision_map = self._precision(name, rows, measure)
        return Section(
            areas=levels,
            regions=self._regions(name, measure),
            whole=whole,
            precision_plots=precision_plots,
            precision_map=precision_map,
            **over_time,
        )

    def _rows(self, places: Places, name: str) -> pd.DataFrame:
        """The median is shown only if some mean is unstable, as the warning then points to it."""
        unneeded = [] if places.table.quantities[name].unstable.any() else ["median"]
        return places.rows_of(name).drop(columns=unneeded, errors="ignore")

    def _grid(
        self, rows: pd.DataFrame, measure: Measure, places: Places, **headers: str
    ) -> AreaGrid:
        if self.subject.counted:
            headers["population"] = capitalised(self.subject.counted)
        return AreaGrid.of(rows, measure, places, headers)

    def _whole(self, name: str, measure: Measure, period: Any) -> Figures | None:
        whole = self.geographies.whole
        if whole is None or name not in whole.table.quantities:
            return None
        rows = _at(self._rows(whole, name), period)
        (place,) = whole.name_of(rows["area"])
        grid = self._grid(rows.drop(columns="direct"), measure, whole, area=_("Place"))
        return Figures(measure, rows, prose.headline(rows, measure, place), grid)

    def _regions(self, name: str, measure: Measure) -> Figures | None:
        """Their map gives each area its region's colour. The survey's figures are in the review."""
        areas, regions = self.geographies.areas, self.geographies.regions
        if regions is None or name not in regions.table.quantities:
            return None
        rows = self._rows(regions, name).drop(columns=["direct"])
        by_area = _to_map(rows).iloc[areas.rows_in(regions)].set_axis(areas.table.areas)
        title = _("{indicator}, by region", indicator=measure.name)
        return Figures(
            measure,
            rows,
            prose.about_regions(rows, measure, regions),
            self._grid(rows, measure, regions, area=_("Region")),
            self.cartography.map(by_area, "estimate", name, replace(measure, name=title)),
        )

    def _in_order(
        self, draw: Any, rows: pd.DataFrame, measure: Measure, what: str, caption: str
    ) -> Picture | None:
        areas = self.geographies.areas
        rows = pictures.in_order(scaled(rows.dropna(subset="estimate"), measure))
        if not len(rows):
            return None
        _width, height = plots.intervals_size(len(rows))
        named = rows.assign(area=areas.name_of(rows["area"]))
        drawn = draw(named, what, areas.table.level, blank(0.88 * height))
        return Picture.of(drawn, caption, len(rows))

    def _precision(
        self, name: str, rows: pd.DataFrame, measure: Measure
    ) -> tuple[list[Picture], VectorMap | None]:
        areas = self.geographies.areas
        table = areas.table
        is_small = len(rows) * len(table.quantities) <= _MOST_ROWS_IN_TECHNICAL_PICTURES
        if not (is_small or name == table.first_indicator):
            return [], None
        view = View(replace(table, areas=pd.Index(areas.name_of(table.areas))), name)
        drawn = []
        if rows["direct"].notna().any():
            drawn.append(Picture.of(pictures.plot(view, "shrinkage", blank()), _SHRINKAGE))
        if rows["cv"].isna().all():
            return drawn, None
        drawn.append(Picture.of(pictures.plot(view, "cv", blank()), _PRECISION))
        cvs = pd.DataFrame({"value": rows["cv"].to_numpy(), "flag": None}, rows["area"])
        of_cv = Measure(f"CV, {measure.name}", scale=100, is_percent=True)
        return drawn, self.cartography.map(cvs, "cv", name, of_cv)

    def _over_time(self, name: str, measure: Measure) -> dict[str, Any]:
        areas = self.geographies.areas
        table, periods = areas.table, areas.table.with_periods("A change")
        view = View(table, name)
        change = measure.changed(*(periods.names[periods.position(end)] for end in view.span))
        by_period = self._rows(areas, name).assign(period=periods.codes)
        rows, flagged = view.changes(), _flagged_changes(areas, name)
        findings = [prose.about_changes(flagged, change, areas)]
        if (whole := self.geographies.whole) and name in whole.table.quantities:
            overall = _flagged_changes(whole, name)
            place = f"{capitalised(change.with_unit)}. {whole.name_of(overall['area'])[0]}"
            findings.insert(0, prose.headline(overall, change, place))
        changes = Figures(
            change,
            rows,
            " ".join(findings),
            self._grid(rows, change, areas),
            self.cartography.map(pictures.values_to_map(view, "change"), "change", name, change),
            self._in_order(trends.changes, rows, change, _("change"), _(_CHANGES)),
        )

        lines = scaled(pictures.plot_data(view, "trend"), measure)
        lines["area"] = areas.name_of(lines["area"])
        trend = trends.trend(
            lines, measure.with_unit, table.level, periods.steps, periods.names, blank()
        )
        in_order = np.lexsort((periods.codes, pd.factorize(areas.keys)[0]))
        return {
            "changes": changes,
            "trend": Picture.of(trend, _(_TREND)),
            "by_period": self._grid(by_period.iloc[in_order], measure, areas),
            "period_caption": _("{indicator}, by period", indicator=measure.with_unit),
        }


def _flagged_changes(places: Places, name: str) -> pd.DataFrame:
    """A change cannot be quoted if either of its ends cannot."""
    view, by_period = View(places.table, name), places.rows_of(name)
    ends = by_period[by_period["time"].isin(view.span)]
    rows, unquotable = view.changes(), ends["area"][~prose.is_quotable(ends)]
    is_unquotable = np.isin(label_keys(rows["area"]), label_keys(unquotable))
    return rows.assign(flag=np.where(is_unquotable, "suppress", "publish"), in_sample=True)


def _at(rows: pd.DataFrame, period: Any) -> pd.DataFrame:
    if period is None:
        return rows
    return rows[rows["time"] == period].drop(columns="time").reset_index(drop=True)


def _to_map(rows: pd.DataFrame) -> pd.DataFrame:
    columns = {"value": rows["estimate"].to_numpy(), "flag": rows["flag"].to_numpy(object)}
    return pd.DataFrame(columns, pd.Index(rows["area"]))
