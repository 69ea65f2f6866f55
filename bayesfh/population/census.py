"""A census, surveyed first and then loaded in parts of whole areas.

A domain is what a result is given for: an area, a region named by `by=`, or the whole census.
"""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesfh.choices import Missing, values_of
from bayesfh.data.files import parquet
from bayesfh.data.files.request import unreadable
from bayesfh.data.labels import clean_name, factorise, label_keys, locate, note_twins
from bayesfh.data.table import (
    Table,
    as_table,
    check_columns,
    column,
    distinct_names,
    incomplete_rows,
    name_rows,
    numbers,
    refuse_missing,
)
from bayesfh.errors import BayesFHError, check_choice, counted, warn
from bayesfh.runtime import limits
from bayesfh.runtime.arrays import Array

PART_UNITS = 2_000_000
WHOLE = "all"


@dataclass(frozen=True)
class CensusColumns:
    """The roles of a census's columns. `by` is None for results by area, True for one in all.

    A census need not have the column of sub-areas.
    """

    area: str
    covariates: list[str]
    counts: str | None = None
    weights: str | None = None
    unit: str | None = None
    by: str | bool | None = None
    subarea: str | None = None

    @property
    def group(self) -> str | None:
        return self.by if isinstance(self.by, str) else None

    @property
    def needed(self) -> list[str]:
        roles = [self.area, self.group, self.counts, self.weights, self.unit, self.subarea]
        return distinct_names([*roles, *self.covariates])


class Domain(NamedTuple):
    """A domain's position among the results, its key, and the areas in which it has units."""

    position: int
    key: str
    area_keys: list[str]


@dataclass(frozen=True)
class CensusPart:
    """Some domains, and where their areas' rows are."""

    domains: list[Domain]
    source: pd.DataFrame | Path
    columns: CensusColumns
    stored_labels: list[Any]

    def table(self) -> pd.DataFrame:
        if isinstance(self.source, pd.DataFrame):
            return self.source
        batches = _batches(self.source, self.columns, self.stored_labels)
        table = pd.concat(batches, ignore_index=True)
        incomplete, _ = incomplete_rows(table, self.columns.needed)
        return table[~incomplete]


@dataclass(frozen=True)
class Census:
    """What is known of a census before it is loaded.

    Attributes
    ----------
    cells : the units and their total weight, for each pair of area key and domain key.
    labels, keys : the domains.
    stored_labels : by area key, the ways in which the source writes that area.
    """

    source: pd.DataFrame | Path
    columns: CensusColumns
    cells: pd.DataFrame
    labels: pd.Index
    keys: Array
    stored_labels: dict[str, list[Any]]

    @property
    def area_keys(self) -> Array:
        return np.array(list(self.stored_labels), dtype=object)

    @property
    def area_labels(self) -> pd.Index:
        return pd.Index([spellings[0] for spellings in self.stored_labels.values()])

    @property
    def sizes(self) -> Array:
        return self.cells.groupby("domain")["weight"].sum()[self.keys].to_numpy()

    def as_whole(self) -> "Census":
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

    def parts(self, at_least: int = 1) -> list[CensusPart]:
        """Pack the domains into parts small enough to hold in memory."""
        area_units = self.cells.groupby("area")["units"].sum().to_dict()
        areas_of: dict[str, list[str]] = {}
        for area, domain in sorted(set(zip(self.cells["area"], self.cells["domain"], strict=True))):
            areas_of.setdefault(domain, []).append(area)

        most_units = min(PART_UNITS, sum(area_units.values()) / at_least)
        packs: list[list[Domain]] = []
        packed_units = np.inf
        for position, key in enumerate(self.keys):
            units = sum(area_units[area] for area in areas_of[key])
            if units > limits.EXPANDED_UNITS:
                raise BayesFHError(
                    f"{key!r} has {units:,.0f} units, past the limit of "
                    f"{limits.EXPANDED_UNITS:,} for one result. Predict smaller areas, and "
                    "aggregate the additive indicators."
                )
            if packed_units + units > most_units:
                packs.append([])
                packed_units = 0
            packs[-1].append(Domain(position, key, areas_of[key]))
            packed_units += units
        return [self._part(pack, whole=len(packs) == 1) for pack in packs]

    def _part(self, domains: list[Domain], whole: bool) -> CensusPart:
        keys = sorted({key for domain in domains for key in domain.area_keys})
        stored = [label for key in keys for label in self.stored_labels[key]]
        source = self.source
        if isinstance(source, pd.DataFrame) and not whole:
            source = source[column(source, self.columns.area).isin(stored)]
        return CensusPart(domains, source, self.columns, stored)


def _batches(
    path: Path, columns: CensusColumns, labels: list[Any] | None = None
) -> Iterator[pd.DataFrame]:
    """The needed columns of a Parquet census, a million rows at a time; for some areas or all."""
    from pyarrow.dataset import field

    with unreadable(path):
        dataset = parquet.open_dataset(path)
        stored_names = {clean_name(name): name for name in dataset.schema.names}
        check_columns(columns.needed, stored_names, "census")
        area = field(stored_names[clean_name(columns.area)])
        batches = dataset.to_batches(
            columns=[stored_names[name] for name in columns.needed],
            filter=None if labels is None else area.isin(labels),
            batch_size=1 << 20,
            batch_readahead=1,
            fragment_readahead=1,
        )
        first_row = 0
        for batch in batches:
            table = batch.to_pandas(ignore_metadata=True).set_axis(columns.needed, axis=1)
            if len(table):
                yield table.set_axis(table.index + first_row)
            first_row += len(table)


def unit_counts(table: pd.DataFrame, columns: CensusColumns) -> tuple[Array, Array]:
    """Each row's number of units, and each of those units' weight."""
    counts = numbers(table, columns.counts) if columns.counts else np.ones(len(table))
    weights = numbers(table, columns.weights) if columns.weights else np.ones(len(table))
    not_counts = (counts < 0) | (counts % 1 != 0)
    if not_counts.any():
        raise BayesFHError(
            f"The counts in column {columns.counts!r} must be whole numbers of units, but are not "
            f"in {name_rows(table, not_counts)}. For fractional values, use weights=."
        )
    if (weights <= 0).any():
        raise BayesFHError(
            f"The census weights in column {columns.weights!r} are zero or negative in "
            f"{name_rows(table, weights <= 0)}. Correct or remove those rows."
        )
    return counts, weights


def survey_census(
    data: Table, columns: CensusColumns, missing: Missing, notes: list[str]
) -> Census:
    """Go through a census once, to check it and to learn its areas and their sizes."""
    check_choice("missing", missing, values_of(Missing))
    if columns.unit and columns.counts:
        raise BayesFHError(
            "A row with a count is not one unit, so it cannot be linked. Pass keep_observed=False."
        )
    source = _open(data, columns)
    present = _column_names(source)
    if columns.subarea and clean_name(columns.subarea) not in present:
        columns = replace(columns, subarea=None)
    check_columns(columns.needed, present, "census")
    tallies = []
    dropped: Counter[str] = Counter()
    for table in _batches(source, columns) if isinstance(source, Path) else [source]:
        gaps, details = incomplete_rows(table, columns.needed)
        if details and missing == "refuse":
            raise refuse_missing(details, "census")
        if details:
            dropped[details] += int(gaps.sum())
            table = table[~gaps]
        tallies.append(_tally(table, columns))
    if not sum(map(len, tallies)):
        raise BayesFHError("The census has no complete rows. Check its columns for missing values.")
    if dropped:
        rows = counted(dropped.total(), "census row")
        notes.append(warn(f"Dropped {rows} with missing values: {next(iter(dropped))}."))
    if not isinstance(source, Path):
        source = table

    cells = pd.concat(tallies, ignore_index=True)
    stored_labels: dict[str, list[Any]] = {}
    spellings = cells["area"].drop_duplicates().tolist()
    for key, label in zip(label_keys(spellings), spellings, strict=True):
        stored_labels.setdefault(key, []).append(label)
    codes, labels, keys = factorise(cells["domain"])
    note_twins(columns.group or columns.area, labels, keys, notes)
    cells = cells.assign(area=label_keys(cells["area"]), domain=keys[codes])
    return Census(source, columns, cells, labels, keys, stored_labels)


def _open(data: Table, columns: CensusColumns) -> pd.DataFrame | Path:
    """Parquet stays on disk, to be read in parts. Anything else is read whole."""
    if isinstance(data, str | os.PathLike):
        path = Path(data)
        if path.exists() and parquet.recognises(path):
            return path.resolve()
    labels = [columns.area, columns.group, columns.unit, columns.subarea]
    return as_table(data, labels, columns.needed)


def _column_names(source: pd.DataFrame | Path) -> list[str]:
    if isinstance(source, pd.DataFrame):
        return list(source.columns)
    with unreadable(source):
        return [clean_name(name) for name in parquet.open_dataset(source).schema.names]


def _tally(table: pd.DataFrame, columns: CensusColumns) -> pd.DataFrame:
    """The `cells` of some rows, still with labels in place of keys."""
    counts, weights = unit_counts(table, columns)
    area = column(table, columns.area).array
    rows = pd.DataFrame({"area": area, "units": counts, "weight": counts * weights}, copy=False)
    if columns.group:
        rows["domain"] = column(table, columns.group).array
    by = ["area", "domain"] if columns.group else ["area"]
    cells = rows.groupby(by, observed=True, sort=False).sum().reset_index()
    if not columns.group:
        cells["domain"] = WHOLE if columns.by else cells["area"]
    return cells[cells["units"] > 0]
