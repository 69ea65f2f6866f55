"""The places' names, from the census, the shapes, or the user's own table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayesfh.data.labels import label_keys, values_by_label
from bayesfh.display.shapes import Match
from bayesfh.errors import BayesFHError
from bayesfh.estimates.table import EstimateTable
from bayesfh.reporting.places import Geographies

type Names = str | Sequence[str] | Mapping | pd.Series
"""Columns of names; names by code; or a dict of either by geography."""


def with_names(geographies: Geographies, names: Names | None, match: Match | None) -> Geographies:
    """A column names the regions if it has one value in each, and otherwise the areas."""
    areas, regions = geographies.areas, geographies.regions
    of_regions = None if regions is None else regions.geography
    for geography, given in _by_geography(names, {areas.geography, of_regions}):
        if isinstance(given, str):
            given = _column(given, areas.table, match)
            by_region = given.groupby(label_keys(given.index.map(areas.regions.get)))
            is_of_regions = len(given) > by_region.ngroups and (by_region.nunique() == 1).all()
            if regions and geography is None and is_of_regions:
                geography = of_regions
            if regions and geography == of_regions:
                if (by_region.nunique() > 1).any():
                    raise BayesFHError(
                        f"The names in {given.name!r} differ within a region. Give the regions' "
                        "own column."
                    )
                given = by_region.first()
        if regions and geography == of_regions:
            regions = replace(regions, names=_lined_up(given, regions.table))
        else:
            areas = replace(areas, names=_lined_up(given, areas.table))
    return replace(geographies, areas=areas, regions=regions)


def _by_geography(names: Any, geographies: set[str | None]) -> list[tuple[str | None, Any]]:
    if names is None:
        return []
    if isinstance(names, Mapping) and names.keys() <= geographies:
        return list(names.items())
    return [(None, one) for one in (names if isinstance(names, list | tuple) else [names])]


def _column(name: str, table: EstimateTable, match: Match | None) -> pd.Series:
    """By the areas' keys."""
    keys = pd.Index(label_keys(table.areas), dtype=object)
    try:
        values = table.by_area("names", name).set_axis(keys)
    except BayesFHError:
        if match is None or name not in match.properties:
            raise
        values = match.properties[name].set_axis(label_keys(match.labels))
        values = values[~values.index.duplicated()]
        # An area without a shape has been warned of, and keeps its code.
        values = values.reindex(keys).fillna(pd.Series(list(map(str, table.areas)), keys))
    return values[~values.index.duplicated()].rename(name)


def _lined_up(given: Any, table: EstimateTable) -> dict[str, str]:
    names = values_by_label("names", given, table.distinct_areas)
    return dict(zip(label_keys(names.index), map(str, names), strict=True))
