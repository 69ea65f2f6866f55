"""A census, scanned first and then loaded in parts of whole areas.

A domain is what a result is given for: an area, a region named by `by=`, or the whole census.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfh.choices import Missing, values_of
from bayesfh.data.labels import clean_name, factorise, label_keys, locate, note_near_duplicates
from bayesfh.data.sentinels import note_sentinels
from bayesfh.data.table import (
    column,
    distinct_names,
    incomplete_rows,
    name_rows,
    numbers,
    refuse_missing,
)
from bayesfh.errors import BayesFHError, check_choice, counted, listing, warn
from bayesfh.population.census.sample_columns import SampleColumns
from bayesfh.population.census.sources import Source
from bayesfh.runtime import limits
from bayesfh.runtime.arrays import Array

PART_UNITS = 2_000_000
PART_VALUES = 20_000_000  # units × columns
WHOLE_DOMAIN_UNITS = 2_000_000
"""Past this, a domain of several areas is simulated in pieces if its indicators allow that."""

WHOLE = "all"


@dataclass(frozen=True)
class CensusColumns:
    """The roles of a census's columns. `by` is None for results by area, True for one in all.

    A census need not have the column of sub-areas, and its `shrunk` covariates may have gaps.

    Attributes
    ----------
    is_survey : whether each row is simulated as the several units that its weight stands for.
    as_cells : whether a row's 0/1 outcomes are drawn together, however large its count is.
    has_fractions : whether some count is no whole number, which the scan finds out.
    """

    area: str
    covariates: list[str]
    counts: str | None = None
    size: str | None = None
    weights: str | None = None
    unit: str | None = None
    by: str | bool | None = None
    subarea: str | None = None
    line: str | None = None
    shrunk: Sequence[str] = ()
    is_survey: bool = False
    as_cells: bool = False
    has_fractions: bool = False

    @property
    def group(self) -> str | None:
        return self.by if isinstance(self.by, str) else None

    @property
    def is_weighted(self) -> bool:
        return bool(self.size or self.weights or self.as_cells or self.has_fractions)

    @property
    def needed(self) -> list[str]:
        return distinct_names([*self.without_gaps, *self.shrunk])

    @property
    def without_gaps(self) -> list[str]:
        roles = [self.area, self.group, self.counts, self.size, self.weights, self.unit]
        return distinct_names([*roles, self.subarea, self.line, *self.covariates])

    @property
    def labels(self) -> list[str]:
        return distinct_names([self.area, self.group, self.unit, self.subarea])


class Domain(NamedTuple):
    """A domain's position among the results, its key, and the areas in which it has units."""

    position: int
    key: str
    area_keys: list[str]


@dataclass(frozen=True)
class CensusPart:
    """Some domains, and their areas' rows. A piece has one domain, and only some of its areas."""

    domains: list[Domain]
    source: Source
    columns: CensusColumns
    is_piece: bool = False

    def table(self) -> pd.DataFrame:
        batches = list(self.source.batches(self.columns.needed))
        table = batches[0] if len(batches) == 1 else pd.concat(batches, ignore_index=True)
        incomplete, details = incomplete_rows(table, self.columns.without_gaps)
        return table[~incomplete] if details else table


@dataclass(frozen=True)
class ScannedCensus:
    """What is known of a census before it is loaded.

    Attributes
    ----------
    cells : about how many units are simulated, and their total weight, by area key and domain key.
    labels, keys : the domains.
    stored_labels : by area key, the ways in which the source writes that area.
    subarea_weights : if the census names sub-areas, the total weight of each, by the two keys.
    """

    source: Source
    columns: CensusColumns
    cells: pd.DataFrame
    labels: pd.Index
    keys: Array
    stored_labels: dict[str, list[Any]]
    subarea_weights: pd.Series | None = None

    @property
    def area_keys(self) -> Array:
        return np.array(list(self.stored_labels), dtype=object)

    @property
    def area_labels(self) -> pd.Index:
        return pd.Index([spellings[0] for spellings in self.stored_labels.values()])

    @property
    def sizes(self) -> Array:
        return self.cells.groupby("domain")["weight"].sum()[self.keys].to_numpy()

    def shares_of(self, area_keys: Array, subarea_keys: Array) -> Array:
        """These sub-areas' shares of the census. One that it does not name has none."""
        if self.subarea_weights is None:
            return np.zeros(len(subarea_keys))
        wanted = pd.MultiIndex.from_arrays([area_keys, subarea_keys])
        weights = self.subarea_weights.reindex(wanted, fill_value=0).to_numpy()
        return weights / self.subarea_weights.sum()

    def as_whole(self) -> "ScannedCensus":
        """The same census as one domain."""
        keys = np.array([WHOLE], dtype=object)
        return replace(
            self,
            columns=replace(self.columns, by=True),
            cells=self.cells.assign(domain=WHOLE),
            labels=pd.Index(keys),
            keys=keys,
        )

    def domain_of_areas(self, area_keys: Array) -> Array | None:
        """Each area's domain, or -1 if it is absent. None if the domains cut across areas."""
        pairs = self.cells[["area", "domain"]].drop_duplicates()
        if pairs["area"].duplicated().any():
            return None
        domain_of_pair = locate(pairs["domain"].to_numpy(), self.keys)
        pair_of_area = locate(area_keys, pairs["area"].to_numpy())
        return np.where(pair_of_area >= 0, domain_of_pair[pair_of_area], -1)

    def parts(self, at_least: int = 1, may_split: bool = False) -> list[CensusPart]:
        """Pack the domains into parts small enough to hold in memory."""
        area_units = self.cells.groupby("area")["units"].sum().to_dict()
        areas_of: dict[str, list[str]] = {}
        for area, domain in sorted(set(zip(self.cells["area"], self.cells["domain"], strict=True))):
            areas_of.setdefault(domain, []).append(area)

        most_units = min(PART_UNITS, PART_VALUES / len(self.columns.needed))
        most_units = min(most_units, sum(area_units.values()) / at_least)
        whole, sizes, pieces = [], [], []
        for position, key in enumerate(self.keys):
            areas = areas_of[key]
            units = [area_units[area] for area in areas]
            if may_split and len(areas) > 1 and sum(units) > WHOLE_DOMAIN_UNITS:
                _check_size(areas[int(np.argmax(units))], max(units), "Divide that area.")
                pieces += [
                    Domain(position, key, some_areas)
                    for some_areas in _packed(areas, units, most_units)
                ]
                continue
            way_out = "Divide it, or ask only for built-in indicators at a fixed poverty line."
            _check_size(key, sum(units), way_out)
            whole.append(Domain(position, key, areas))
            sizes.append(sum(units))
        packs = _packed(whole, sizes, most_units)
        is_everything = len(packs) == 1 and not pieces
        return [
            *(self._part(pack, is_everything) for pack in packs),
            *(replace(self._part([piece], False), is_piece=True) for piece in pieces),
        ]

    def _part(self, domains: list[Domain], whole: bool) -> CensusPart:
        keys = sorted({key for domain in domains for key in domain.area_keys})
        stored = [label for key in keys for label in self.stored_labels[key]]
        source = self.source.within(
            self.columns.needed, self.columns.area, None if whole else stored
        )
        return CensusPart(domains, source, self.columns)

    def constant_columns(self) -> pd.DataFrame:
        """By domain key, the columns that have one value in each, such as its name and region.

        Where every domain is one row, as in a table of areas, that is the whole table.
        """
        domain = clean_name(self.columns.group or self.columns.area)
        candidates = [name for name, times in Counter(self.source.names).items() if times == 1]
        kept = None
        for table in self.source.batches(distinct_names([domain, *candidates])):
            table = table[table[domain].notna()]
            if kept is not None:
                table = pd.concat([kept, table[kept.columns]])
            codes, _, _ = factorise(table[domain])
            constant = [name for name in table if _is_constant_within(table[name], codes)]
            kept = table[distinct_names([domain, *constant])].groupby(codes).first()
        assert kept is not None
        return kept.set_axis(label_keys(kept[domain]))

    def by_domain(self, name: str) -> pd.Series:
        """The one value that a column has in each domain, such as its region."""
        domain, name = clean_name(self.columns.group or self.columns.area), clean_name(name)
        batches = self.source.batches(distinct_names([domain, name]))
        pairs = pd.concat(batch.dropna().drop_duplicates() for batch in batches)
        pairs = pd.DataFrame({"key": label_keys(pairs[domain]), "value": column(pairs, name).array})
        values = pairs.drop_duplicates().set_index("key")["value"]
        if values.index.has_duplicates:
            several = values.index[values.index.duplicated()].unique()
            raise BayesFHError(
                f"The census's column {name!r} has several values within {listing(several)}. For "
                "regions that cut across areas, use predict(census, by=...); the shares are the "
                "census's sizes unless you give others."
            )
        return values


def _is_constant_within(values: pd.Series, domains: Array) -> bool:
    try:
        return bool(values.groupby(domains).nunique().max() <= 1)
    except TypeError:  # such as a column of lists
        return False


def _packed[T](items: list[T], sizes: list[float], most: float) -> list[list[T]]:
    """In their order, in packs that hold at most so many units, or a single larger item."""
    packs: list[list[T]] = []
    filled = np.inf
    for item, size in zip(items, sizes, strict=True):
        if filled + size > most:
            packs.append([])
            filled = 0
        packs[-1].append(item)
        filled += size
    return packs


def _check_size(key: str, units: float, way_out: str) -> None:
    if units > limits.EXPANDED_UNITS:
        raise BayesFHError(
            f"{key!r} has {units:,.0f} units, past the limit of {limits.EXPANDED_UNITS:,} that "
            f"can be held together. {way_out}"
        )


def unit_counts(table: pd.DataFrame, columns: CensusColumns) -> tuple[Array, Array]:
    """Each row's number of units, and each of those units' weight."""
    counts = numbers(table, columns.counts) if columns.counts else np.ones(len(table))
    if (counts < 0).any():
        raise BayesFHError(
            f"The counts in column {columns.counts!r} are negative in "
            f"{name_rows(table, counts < 0)}. Correct those rows."
        )
    weights = np.ones(len(table))
    for name in distinct_names([columns.size, columns.weights]):
        values = numbers(table, name)
        if (values <= 0).any():
            raise BayesFHError(
                f"The census's sizes or weights in column {name!r} are zero or negative in "
                f"{name_rows(table, values <= 0)}. Correct or remove those rows."
            )
        weights *= values
    return counts, weights


def scan_census(
    source: Source,
    columns: CensusColumns,
    sample: SampleColumns,
    missing: Missing,
    notes: list[str],
) -> ScannedCensus:
    """Go through a census once, to check it and to learn its areas and their sizes."""
    check_choice("missing", missing, values_of(Missing))
    if columns.unit and columns.counts:
        raise BayesFHError(
            "A row with a count is not one unit, so it cannot be linked. Pass keep_observed=False."
        )
    if columns.subarea and clean_name(columns.subarea) not in source.names:
        columns = replace(columns, subarea=None)
    tallies, by_subarea = [], []
    dropped: Counter[str] = Counter()
    beyond: Counter[str] = Counter()
    sentinel_notes: list[str] = []
    for table in source.batches(columns.needed):
        gaps, details = incomplete_rows(table, columns.without_gaps)
        if details and missing == "refuse":
            raise refuse_missing(details, "census")
        if details:
            dropped[details] += int(gaps.sum())
            table = table[~gaps]
        if not sentinel_notes:  # one batch's are enough
            note_sentinels(
                table, [*columns.covariates, *columns.shrunk, columns.line], sentinel_notes
            )
        beyond.update(sample.beyond_splines(table))
        if columns.counts and (numbers(table, columns.counts) % 1).any():
            columns = replace(columns, has_fractions=True)
        tallies.append(_tally(table, columns))
        if columns.subarea:
            by_subarea.append(_tally(table, replace(columns, by=columns.subarea)))
    if not sum(map(len, tallies)):
        raise BayesFHError("The census has no complete rows. Check its columns for missing values.")
    if dropped:
        rows = counted(dropped.total(), "census row")
        notes.append(warn(f"Dropped {rows} with missing values: {next(iter(dropped))}."))
    notes += sentinel_notes
    for name, count in (+beyond).items():
        low, high = sample.spline_ranges[name]
        message = (
            f"In {counted(count, 'census row')}, {name!r} lies outside the sample's range, {low:g} "
            f"to {high:g}. Its spline is extrapolated there; cr() does that in a straight line."
        )
        notes.append(warn(message))

    cells = pd.concat(tallies, ignore_index=True)
    stored_labels: dict[str, list[Any]] = {}
    spellings = cells["area"].drop_duplicates().tolist()
    for key, label in zip(label_keys(spellings), spellings, strict=True):
        stored_labels.setdefault(key, []).append(label)
    codes, labels, keys = factorise(cells["domain"])
    note_near_duplicates(columns.group or columns.area, labels, keys, notes)
    cells = cells.assign(area=label_keys(cells["area"]), domain=keys[codes])
    subarea_weights = _weights_by_keys(pd.concat(by_subarea)) if by_subarea else None
    return ScannedCensus(source, columns, cells, labels, keys, stored_labels, subarea_weights)


def _weights_by_keys(cells: pd.DataFrame) -> pd.Series:
    return cells["weight"].groupby([label_keys(cells["area"]), label_keys(cells["domain"])]).sum()


def _tally(table: pd.DataFrame, columns: CensusColumns) -> pd.DataFrame:
    """The `cells` of some rows, still with labels in place of keys."""
    counts, weights = unit_counts(table, columns)
    area = column(table, columns.area).array
    units = np.sign(counts) if columns.as_cells else np.ceil(counts)
    rows = pd.DataFrame({"area": area, "units": units, "weight": counts * weights}, copy=False)
    if columns.group:
        rows["domain"] = column(table, columns.group).array
    by = ["area", "domain"] if columns.group else ["area"]
    cells = rows.groupby(by, observed=True, sort=False).sum().reset_index()
    if not columns.group:
        cells["domain"] = WHOLE if columns.by else cells["area"]
    return cells[cells["units"] > 0]
