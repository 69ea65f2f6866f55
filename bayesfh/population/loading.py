"""From the rows of a census part to each area's arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesfh.data.design import Design
from bayesfh.data.labels import factorise, label_keys, locate
from bayesfh.data.table import column
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, listing
from bayesfh.population.census import Part, unit_counts
from bayesfh.runtime.arrays import Array, blocks


@dataclass(frozen=True)
class AreaUnits:
    """One area's census units, in an order that does not depend on the census's.

    Attributes
    ----------
    x : the design, transposed.
    group : each unit's domain key, if domains come from a column.
    linked, sampled : the positions here and in the sample of the units whose outcome was observed.
    """

    key: str
    x: Array
    weights: Array | None
    group: Array | None
    linked: Array
    sampled: Array

    @cached_property
    def x_single(self) -> Array:
        return self.x.astype(np.float32)

    @property
    def x_mean(self) -> Array:
        return np.average(self.x, axis=1, weights=self.weights)


@dataclass(frozen=True)
class Loader:
    """What loading needs of the sample: its design, and each sampled unit's id and area."""

    design: Design
    unit_keys: Array | None
    unit_areas: Array

    @classmethod
    def of(cls, data: UnitData) -> "Loader":
        return cls(data.design, data.unit_keys, data.keys[data.groups.codes])

    def load(self, part: Part) -> dict[str, AreaUnits]:
        table, columns = part.table(), part.columns
        codes, _, keys = factorise(column(table, columns.area))
        counts, weights = unit_counts(table, columns)
        x = np.empty((len(table), self.design.size))
        for block in blocks(len(table), self.design.size, 1 << 22):
            x[block] = self.design.apply(table.iloc[block])

        # Any fixed mixture of a row's values sorts the rows the same way, whatever order they came in.
        mixture = np.log(weights)
        for position, values in enumerate(x.T):
            mixture += values * np.sqrt(position + np.pi)
        groups, in_sample = None, np.full(len(table), -1, np.int32)
        tie_breakers = []
        if columns.group:
            group_codes, _, group_keys = factorise(column(table, columns.group))
            groups = group_keys[group_codes]
            tie_breakers.append(group_codes)
        if columns.unit and self.unit_keys is not None:
            in_sample = locate(label_keys(column(table, columns.unit)), self.unit_keys)
            self._check_links(in_sample[in_sample >= 0], keys[codes[in_sample >= 0]], self.unit_keys)
            tie_breakers.append(in_sample)

        areas = {}
        by_area = np.argsort(codes.astype(np.min_scalar_type(len(keys))), kind="stable")
        for key, rows in zip(keys, np.split(by_area, np.cumsum(np.bincount(codes))[:-1]), strict=True):
            ties = [values[rows] for values in tie_breakers]
            rows = rows[np.lexsort([*ties, mixture[rows]]) if ties else np.argsort(mixture[rows])]
            if columns.counts:
                rows = np.repeat(rows, counts[rows].astype(int))
            linked = np.flatnonzero(in_sample[rows] >= 0)
            areas[key] = AreaUnits(
                key,
                np.ascontiguousarray(x[rows].T),
                weights[rows] if columns.weights else None,
                None if groups is None else groups[rows],
                linked,
                in_sample[rows[linked]],
            )
        return areas

    def _check_links(self, sampled: Array, areas: Array, unit_keys: Array) -> None:
        repeated = np.bincount(sampled, minlength=len(unit_keys)) > 1
        if repeated.any():
            raise BayesFHError(
                f"These unit ids repeat in the census: {listing(unit_keys[repeated])}. Give each unit its own."
            )
        moved = self.unit_areas[sampled] != areas
        if moved.any():
            raise BayesFHError(
                f"These units lie in one area in the sample and in another in the census: "
                f"{listing(unit_keys[sampled[moved]])}. Correct the ids or areas, or pass keep_observed=False."
            )
