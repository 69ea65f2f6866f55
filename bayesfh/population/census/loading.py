"""From the rows of a census part to each area's arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesfh.data.covariates.design import CovariateDesign
from bayesfh.data.formula.design_matrix import DesignMatrix
from bayesfh.data.labels import factorise, label_keys, locate
from bayesfh.data.subareas import Subareas, subarea_codes
from bayesfh.data.table import column, numbers, positive_numbers
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, listing
from bayesfh.population.census.expansion import expansion_of
from bayesfh.population.census.extremes import CovariateLimits
from bayesfh.population.census.scan import CensusPart, unit_counts
from bayesfh.runtime.arrays import Array, blocks, rows_by_code


class AreaSeen(NamedTuple):
    """What is kept of a census area once its units are gone. The fields are `AreaUnits`'s."""

    size: int
    column_means: Array
    linked: int
    subarea_keys: Array | None
    outside: int
    outside_columns: Array


@dataclass(frozen=True, kw_only=True)
class AreaUnits:
    """One area's census units, in an order that does not depend on the census's.

    Attributes
    ----------
    x : the design, transposed to (p, units).
    trials : how many 0/1 outcomes each is the mean of, if they are cells.
    lines : each unit's poverty line, if those come from a column.
    domains : each unit's domain key, if domains come from a column.
    linked, sampled : the positions, here and in the sample, of the units that were observed.
    subareas, subarea_keys : if the census names sub-areas, each unit's position among their keys.
    covariates, coded : the design of any shrunk covariates; and what it read, in single precision.
    is_outside : (units, p + shrunk covariates), which of the formula's columns lay past their
        `CovariateLimits`, and which of the others are unlike the sample's; None if none are.
    """

    key: str
    x: Array
    weights: Array | None
    domains: Array | None
    linked: Array
    sampled: Array
    trials: Array | None = None
    lines: Array | None = None
    subareas: Array | None = None
    subarea_keys: Array | None = None
    covariates: CovariateDesign | None = None
    coded: Array | None = None
    is_outside: Array | None = None

    @property
    def size(self) -> int:
        return self.x.shape[1]

    @cached_property
    def x_single(self) -> Array:
        return self.x.astype(np.float32)

    @property
    def x_mean(self) -> Array:
        return np.average(self.x, axis=1, weights=self.weights)

    def all_columns(self, precision: type = np.float64) -> Array:
        """As `UnitData.all_columns`, but transposed. They are made anew, since they are many."""
        x = self.x_single if precision is np.float32 else self.x
        if self.covariates is None or self.coded is None:
            return x
        return np.vstack([x, self.covariates.columns(self.coded.astype(precision, copy=False))])

    @cached_property
    def column_means(self) -> Array:
        return np.average(self.all_columns(), axis=1, weights=self.weights)

    def seen(self) -> AreaSeen:
        width = len(self.x) + (0 if self.coded is None else len(self.coded))
        is_outside = np.zeros((0, width), bool) if self.is_outside is None else self.is_outside
        outside = int(is_outside.any(axis=1).sum()), is_outside.any(axis=0)
        return AreaSeen(self.size, self.column_means, len(self.linked), self.subarea_keys, *outside)

    def places_among(self, sampled: Subareas, position: int) -> Array:
        """Each of its sub-areas' positions among the sampled ones, or -1.

        `position` is the area's among the sampled areas, or -1. If the census does not name
        sub-areas, each unit is one.
        """
        if self.subarea_keys is None:
            return np.full(self.size, -1)
        of_area = sampled.of_area(position)
        places = locate(self.subarea_keys, sampled.keys[of_area])
        return np.where(places >= 0, places + of_area.start, -1)

    def by_unit(self, by_subarea: Array) -> Array:
        """From one value for each sub-area to one for each unit, along the last axis."""
        return by_subarea if self.subareas is None else by_subarea[..., self.subareas]

    def members(self, domain: str) -> slice | Array:
        """Which units belong to a domain that holds some or all of the area."""
        return slice(None) if self.domains is None else self.domains == domain


@dataclass(frozen=True)
class Loader:
    """What loading needs of the sample: its design and its limits, and each unit's id and area."""

    design: DesignMatrix
    covariates: CovariateDesign | None
    limits: CovariateLimits
    unit_keys: Array | None
    unit_areas: Array
    has_subareas: bool

    @classmethod
    def of(cls, data: UnitData, limits: CovariateLimits) -> "Loader":
        unit_areas = data.keys[data.groups.codes]
        has_subareas = data.subareas is not None
        return cls(data.design, data.covariates, limits, data.unit_keys, unit_areas, has_subareas)

    def all_columns(self, table: pd.DataFrame) -> Array:
        """As `UnitData.all_columns`, for a census's rows in their own order."""
        used, _ = self.limits.applied(self.design.columns(table))
        x = self.design.in_basis(used)
        if self.covariates is None:
            return x
        return np.hstack([x, self.covariates.columns(self.covariates.read(table).values).T])

    def load(self, part: CensusPart) -> dict[str, AreaUnits]:
        table = part.table()
        columns = part.columns
        codes, _, keys = factorise(column(table, columns.area))
        counts, weights = unit_counts(table, columns)
        x = np.empty((len(table), self.design.size))
        is_outside = np.empty(x.shape, bool)
        for block in blocks(len(table), self.design.size, 1 << 22):
            used, is_outside[block] = self.limits.applied(self.design.columns(table.iloc[block]))
            x[block] = self.design.in_basis(used)
        coded = None
        if self.covariates is not None:
            coded, is_unlike = self.covariates.read(table, np.float32)
            is_outside = np.hstack([is_outside, is_unlike.T])
        has_outside = set(keys[codes[is_outside.any(axis=1)]])

        tie_breakers = []
        domains = None
        if columns.group:
            domain_codes, _, domain_keys = factorise(column(table, columns.group))
            domains = domain_keys[domain_codes]
            tie_breakers.append(domain_codes)
        place_in_sample = np.full(len(table), -1, np.int32)
        if columns.unit and self.unit_keys is not None:
            ids = column(table, columns.unit)
            place_in_sample = self._link(ids, self.unit_keys, codes, keys)
            tie_breakers.append(place_in_sample)

        if columns.subarea:
            in_subarea, all_subareas = subarea_codes(column(table, columns.subarea))
            tie_breakers.append(in_subarea)

        lines = None
        if columns.line:
            lines = positive_numbers(table, columns.line, "poverty lines")
            tie_breakers.append(lines)

        of_survey = numbers(table, columns.weights) if columns.weights else counts
        needs_spread = self.has_subareas and not columns.subarea
        if columns.as_cells or columns.has_fractions:
            tie_breakers.append(counts)

        sort_key = _sort_key([*x.T, *([] if coded is None else coded)], weights)
        small_codes = codes.astype(np.min_scalar_type(len(keys)))  # which NumPy sorts by radix
        areas = {}
        for key, rows in zip(keys, rows_by_code(small_codes, len(keys)), strict=True):
            ties = [values[rows] for values in tie_breakers]
            order = np.lexsort([*ties, sort_key[rows]]) if ties else np.argsort(sort_key[rows])
            rows = rows[order]
            own_weights, trials = weights[rows], None
            if columns.counts or columns.is_survey:
                expansion = expansion_of(counts[rows], of_survey[rows], columns, needs_spread)
                repeated = np.repeat(np.arange(len(rows)), expansion.copies)
                rows, own_weights = rows[repeated], (own_weights * expansion.shares)[repeated]
                trials = None if expansion.trials is None else expansion.trials[repeated]
            linked = np.flatnonzero(place_in_sample[rows] >= 0)
            subareas = subarea_keys = None
            if columns.subarea:
                present, subareas = np.unique(in_subarea[rows], return_inverse=True)
                subarea_keys = all_subareas[present]
            areas[key] = AreaUnits(
                key=key,
                x=np.ascontiguousarray(x.take(rows, axis=0).T),
                weights=own_weights if columns.is_weighted else None,
                trials=trials,
                domains=None if domains is None else domains[rows],
                lines=None if lines is None else lines[rows],
                linked=linked,
                sampled=place_in_sample[rows[linked]],
                subareas=subareas,
                subarea_keys=subarea_keys,
                covariates=self.covariates,
                coded=None if coded is None else coded.take(rows, axis=1),
                is_outside=is_outside[rows] if key in has_outside else None,
            )
        return areas

    def _link(self, ids: pd.Series, unit_keys: Array, area_codes: Array, area_keys: Array) -> Array:
        """Each census row's position in the sample, or -1."""
        places = locate(label_keys(ids), unit_keys)
        sampled = places[places >= 0]
        repeated = np.bincount(sampled, minlength=len(unit_keys)) > 1
        if repeated.any():
            raise BayesFHError(
                f"These unit ids repeat in the census: {listing(unit_keys[repeated])}. Give each "
                "unit its own."
            )
        moved = self.unit_areas[sampled] != area_keys[area_codes[places >= 0]]
        if moved.any():
            raise BayesFHError(
                "These units lie in one area in the sample and in another in the census: "
                f"{listing(unit_keys[sampled[moved]])}. Correct the ids or areas, or pass "
                "keep_observed=False."
            )
        return places


def _sort_key(columns: list[Array], weights: Array) -> Array:
    """A fixed mixture of a row's values, which sorts the rows alike whatever order they came in."""
    mixture = np.log(weights)
    for position, values in enumerate(columns):
        mixture += np.where(np.isnan(values), -np.pi, values) * np.sqrt(position + np.pi)
    return mixture
