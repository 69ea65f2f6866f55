"""Regions made of areas, and aggregation to them, draw by draw."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesfh.data.labels import factorise, label_keys, locate, name_areas, near_matches
from bayesfh.errors import BayesFHError, listing
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.summaries import summarise
from bayesfh.estimates.table import ByArea, EstimateTable
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class Regions:
    """The regions' labels; and each area's region and population."""

    labels: pd.Index
    codes: Array
    sizes: Array

    @classmethod
    def of(cls, table: EstimateTable, by: ByArea | None, shares: ByArea | None) -> "Regions":
        sizes = _populations(table, shares)
        names = pd.Series("all", table.areas) if by is None else table.by_area("by", by)
        codes, labels, _ = factorise(names)
        regions = cls(labels, codes, sizes)
        wrong = (sizes < 0) | (regions.totals(sizes)[codes] <= 0)
        if wrong.any():
            raise BayesFHError(
                "The shares are negative, or zero for a whole region, at "
                f"{name_areas(table.areas, wrong)}. Correct them."
            )
        return regions

    def totals(self, values: Array) -> Array:
        return np.bincount(self.codes, values)

    @property
    def shares(self) -> Array:
        """Each area's share of its region's population."""
        return self.sizes / self.totals(self.sizes)[self.codes]

    def average(self, values: Array, weights: Array | None = None) -> Array:
        """Weighted sums by region along the last axis; with the shares, these are means."""
        weights = self.shares if weights is None else weights
        matrix = csr_array((weights, (self.codes, np.arange(len(self.codes)))))
        return (matrix @ values.T).T


def _populations(table: EstimateTable, shares: ByArea | None) -> Array:
    if shares is None:
        if table.sizes is None:
            raise BayesFHError("Give each area's population or share of it, as shares=.")
        return table.sizes
    sizes = table.numbers_by_area("shares", shares)
    if isinstance(shares, Mapping | pd.Series):
        theirs = label_keys(pd.Series(shares).dropna().index)
        keys = label_keys(table.areas)
        extra = theirs[locate(theirs, keys) < 0]
        if len(extra):
            raise BayesFHError(
                f"shares has areas without an estimate: {listing(extra)}."
                f"{near_matches(extra, keys)} A total that includes them cannot be formed. Add "
                "them to the data, or take them out of shares."
            )
    return sizes


def additive_quantity(table: EstimateTable, name: str) -> Quantity:
    if table.quantities[name].additive:
        return table.quantities[name]
    way_out = "Compute it from the units with predict(census, by=...)"
    if table.origin.fit is None:
        way_out = "If yours is, pass additive=True to from_draws"
    raise BayesFHError(
        f"{name!r} of a region is not an average of its areas' values. {way_out}, or choose "
        "another with indicator=."
    )


def derived(
    table: EstimateTable, quantities: dict[str, Quantity], step: str, how: str
) -> EstimateTable:
    """Estimates that were made from others by a `step`, such as "Aggregated"."""
    notes = table.notes
    if not table.has_draws:
        notes += (
            f"{step} EB estimates have no standard errors: the areas' errors are correlated in "
            "ways that their MSEs do not record.",
        )
    origin = replace(table.origin, before=table.as_predicted)
    facts = table.facts | {step: how}
    return replace(table, quantities=quantities, facts=facts, notes=notes, origin=origin)


def aggregate(
    table: EstimateTable, by: ByArea | None, shares: ByArea | None, indicator: str | None
) -> EstimateTable:
    regions = Regions.of(table, by, shares)
    names = [table.name(indicator)] if indicator else list(table.quantities)
    quantities = {
        name: _averaged(additive_quantity(table, name), regions, table.level) for name in names
    }
    result = derived(table, quantities, "Aggregated", "with population shares")
    return replace(
        result,
        areas=regions.labels,
        in_sample=None if table.in_sample is None else regions.totals(table.in_sample) > 0,
        n=regions.totals(table.n),
        sizes=regions.totals(regions.sizes),
        origin=replace(result.origin, area=by if isinstance(by, str) else "region", columns=None),
    )


def _averaged(quantity: Quantity, regions: Regions, level: float) -> Quantity:
    draws = None
    columns = {}
    if quantity.draws is not None:
        draws = regions.average(quantity.draws)
        columns = summarise(draws, level, quantity.batch)
    for name in ("estimate", "direct", "censored", "infinite_mean", "failed_check"):
        columns[name] = regions.average(quantity[name])
    # The areas' direct estimates are taken to be independent.
    columns["direct_se"] = np.sqrt(regions.average(quantity["direct_se"] ** 2, regions.shares**2))
    return replace(quantity, columns=columns, draws=draws)
