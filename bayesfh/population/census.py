"""A census, surveyed first and then loaded in parts of whole areas."""

import os
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.cells import clean_name
from bayesfh.data.labels import factorise, label_keys, locate, note_twins
from bayesfh.data.reading import is_parquet, open_parquet, unreadable
from bayesfh.data.table import as_table, check_columns, column, incomplete_rows, name_rows, numbers, refuse_missing
from bayesfh.errors import BayesFHError, check_choice, counted, warn
from bayesfh.runtime import limits
from bayesfh.runtime.arrays import Array

PART_UNITS = 2_000_000
WHOLE = "all"


@dataclass(frozen=True)
class Columns:
    """The roles of a census's columns. `by` is None for results by area, and True for one overall result."""

    area: str
    covariates: list[str]
    counts: str | None = None
    weights: str | None = None
    unit: str | None = None
    by: str | bool | None = None

    @property
    def group(self) -> str | None:
        return self.by if isinstance(self.by, str) else None

    @property
    def needed(self) -> list[str]:
        names = [self.area, self.group, self.counts, self.weights, self.unit, *self.covariates]
        return list(dict.fromkeys(clean_name(name) for name in names if name))


@dataclass(frozen=True)
class Part:
    """Some domains, as (position, key, keys of its areas), and where their areas' rows are."""

    domains: list[tuple[int, str, list[str]]]
    source: pd.DataFrame | Path
    columns: Columns
    stored_labels: list[Any]

    def table(self) -> pd.DataFrame:
        if isinstance(self.source, pd.DataFrame):
            return self.source
        table = pd.concat(_batches(self.source, self.columns, self.stored_labels), ignore_index=True)
        return table[~incomplete_rows(table, self.columns.needed)[0]]


@dataclass(frozen=True)
class Census:
    """What is known of a census before it is loaded.

    Attributes
    ----------
    cells : units and total weight for each pair of area key and domain key.
    labels, keys : the domains for which results are given.
    """

    source: pd.DataFrame | Path
    columns: Columns
    cells: pd.DataFrame
    labels: pd.Index
    keys: Array
    stored_labels: dict[str, list[Any]]

    @property
    def area_keys(self) -> Array:
        return np.array(list(self.stored_labels), dtype=object)

    @property
    def sizes(self) -> Array:
        return self.cells.groupby("domain")["weight"].sum()[self.keys].to_numpy()

    def as_whole(self) -> "Census":
        cells, keys = self.cells.assign(domain=WHOLE), np.array([WHOLE], dtype=object)
        return replace(self, columns=replace(self.columns, by=True), cells=cells, labels=pd.Index(keys), keys=keys)

    def parts(self, at_least: int = 1) -> list[Part]:
        """Pack the domains into parts small enough to hold in memory."""
        area_units = self.cells.groupby("area")["units"].sum().to_dict()
        areas: dict[str, list[str]] = {}
        for area, domain in sorted(set(zip(self.cells["area"], self.cells["domain"], strict=True))):
            areas.setdefault(domain, []).append(area)
        most, packs, load = min(PART_UNITS, sum(area_units.values()) / at_least), [], np.inf
        for position, key in enumerate(self.keys):
            units = sum(area_units[area] for area in areas[key])
            if units > limits.EXPANDED_UNITS:
                raise BayesFHError(
                    f"{key!r} has {units:,.0f} units, past the limit of {limits.EXPANDED_UNITS:,} for one result. "
                    "Predict smaller areas, and aggregate the additive indicators."
                )
            if load + units > most:
                packs.append(list[tuple[int, str, list[str]]]())
                load = 0
            packs[-1].append((position, key, areas[key]))
            load += units
        return [self._part(pack, whole=len(packs) == 1) for pack in packs]

    def _part(self, domains: list[tuple[int, str, list[str]]], whole: bool) -> Part:
        keys = sorted({area for _, _, areas in domains for area in areas})
        stored, source = [label for key in keys for label in self.stored_labels[key]], self.source
        if isinstance(source, pd.DataFrame) and not whole:
            source = source[column(source, self.columns.area).isin(stored)]
        return Part(domains, source, self.columns, stored)


def _batches(path: Path, columns: Columns, labels: list[Any] | None = None) -> Iterator[pd.DataFrame]:
    from pyarrow.dataset import field

    with unreadable(path):
        dataset = open_parquet(path)
        names = {clean_name(name): name for name in dataset.schema.names}
        check_columns(columns.needed, names, "census")
        chosen = None if labels is None else field(names[clean_name(columns.area)]).isin(labels)
        selection, start = [names[name] for name in columns.needed], 0
        options = {"batch_size": 1 << 20, "batch_readahead": 1, "fragment_readahead": 1}
        for batch in dataset.to_batches(columns=selection, filter=chosen, **options):
            table = batch.to_pandas(ignore_metadata=True).set_axis(columns.needed, axis=1)
            if len(table):
                yield table.set_axis(table.index + start)
            start += len(table)


def unit_counts(table: pd.DataFrame, columns: Columns) -> tuple[Array, Array]:
    """Each row's number of units, and each of those units' weight."""
    counts, weights = (
        numbers(table, name) if name else np.ones(len(table)) for name in (columns.counts, columns.weights)
    )
    if (wrong := (counts < 0) | (counts % 1 != 0)).any():
        raise BayesFHError(
            f"The counts in column {columns.counts!r} must be whole numbers of units, but are not in "
            f"{name_rows(table, wrong)}. For fractional values, use weights=."
        )
    if (weights <= 0).any():
        raise BayesFHError(
            f"The census weights in column {columns.weights!r} are zero or negative in "
            f"{name_rows(table, weights <= 0)}. Correct or remove those rows."
        )
    return counts, weights


def survey_census(data: Any, columns: Columns, missing: str, notes: list[str]) -> Census:
    """Go through a census once, to check it and to learn its areas and their sizes."""
    check_choice("missing", missing, ("refuse", "drop"))
    if columns.unit and columns.counts:
        raise BayesFHError("A row with a count is not one unit, so it cannot be linked. Pass keep_observed=False.")
    path = Path(data) if isinstance(data, str | os.PathLike) else None
    if path is not None and path.exists() and is_parquet(path):
        source: Any = path.resolve()
    else:
        source = as_table(data, [columns.area, columns.group, columns.unit], columns.needed)
        check_columns(columns.needed, source.columns, "census")
    tallies, dropped = [], Counter[str]()
    for table in _batches(source, columns) if isinstance(source, Path) else [source]:
        gaps, details = incomplete_rows(table, columns.needed)
        if details and missing == "refuse":
            raise refuse_missing(details, "census")
        if details:
            dropped[details] += int(gaps.sum())
            table = table[~gaps]
        tallies.append(_tally(table, columns))
    if not sum(len(tally) for tally in tallies):
        raise BayesFHError("The census has no complete rows. Check its columns for missing values.")
    if dropped:
        notes.append(
            warn(f"Dropped {counted(dropped.total(), 'census row')} with missing values: {next(iter(dropped))}.")
        )
    cells = pd.concat(tallies, ignore_index=True)
    stored: dict[str, list[Any]] = {}
    distinct = cells["area"].drop_duplicates().tolist()
    for key, label in zip(label_keys(distinct), distinct, strict=True):
        stored.setdefault(key, []).append(label)
    codes, labels, keys = factorise(cells["domain"])
    note_twins(columns.group or columns.area, labels, keys, notes)
    cells = cells.assign(area=label_keys(cells["area"]), domain=keys[codes])
    return Census(source if isinstance(source, Path) else table, columns, cells, labels, keys, stored)


def _tally(table: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    counts, weights = unit_counts(table, columns)
    area = column(table, columns.area).array
    rows = pd.DataFrame({"area": area, "units": counts, "weight": counts * weights}, copy=False)
    if columns.group:
        rows["domain"] = column(table, columns.group).array
    cells = rows.groupby(["area", "domain"][: 1 + bool(columns.group)], observed=True, sort=False).sum().reset_index()
    if not columns.group:
        cells["domain"] = WHOLE if columns.by else cells["area"]
    return cells[cells["units"] > 0]


def domain_of_areas(census: Census, area_keys: Array) -> Array | None:
    """The position of each area's domain (-1 if it is not in the census), or None if domains cut across areas."""
    pairs = census.cells[["area", "domain"]].drop_duplicates()
    if pairs["area"].duplicated().any():
        return None
    return np.r_[locate(pairs["domain"].to_numpy(), census.keys), -1][locate(area_keys, pairs["area"].to_numpy())]
