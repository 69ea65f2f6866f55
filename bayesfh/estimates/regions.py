"""Regions made of areas, and aggregation to them: draw by draw, or by the errors' covariance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesfh.data.labels import factorise, label_keys, locate, name_areas, near_matches
from bayesfh.errors import BayesFHError, listing
from bayesfh.estimates.against_direct import FROM_DIRECT, with_direct_check
from bayesfh.estimates.doubts import cleared
from bayesfh.estimates.origin import Totals
from bayesfh.estimates.periods import Periods
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.summaries import normal_errors, summarise
from bayesfh.estimates.table import ByArea, EstimateTable, named
from bayesfh.population.indicators.names import total_of
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.covariance import MappedCovariance
from bayesfh.survey.kept_totals import KeptTotals

_DOUBTFUL_PART = 0.05


@dataclass(frozen=True)
class Regions:
    """The regions' labels; and each area's region and population.

    If the areas have `periods`, a region counts anew in each. If it `sums`, every share is 1.
    """

    labels: pd.Index
    codes: Array
    sizes: Array
    periods: Periods | None = None
    sums: bool = False

    def suited_to(self, quantity: Quantity) -> "Regions":
        return replace(self, sums=quantity.is_total)

    @classmethod
    def of(cls, table: EstimateTable, by: ByArea | None, shares: ByArea | None) -> "Regions":
        sizes = _populations(table, shares)
        names = pd.Series("all", table.areas) if by is None else table.by_area("by", by)
        codes, labels, _ = factorise(names)
        periods = table.periods
        if periods is not None:
            count = len(periods.labels)
            pairs, codes = np.unique(codes * count + periods.codes, return_inverse=True)
            labels, periods = labels[pairs // count], periods.of_other_rows(pairs % count)
        regions = cls(labels, codes, sizes, periods)
        wrong = (sizes < 0) | (regions.totals(sizes)[codes] <= 0)
        if wrong.any():
            raise BayesFHError(
                "The shares are negative, or zero for a whole region, at "
                f"{name_areas(table.row_labels, wrong)}. Correct them."
            )
        return regions

    def totals(self, values: Array) -> Array:
        return np.bincount(self.codes, values)

    @property
    def shares(self) -> Array:
        """Each area's share of its region's population."""
        if self.sums:
            return np.ones(len(self.codes))
        return self.sizes / self.totals(self.sizes)[self.codes]

    def average(self, values: Array, weights: Array | None = None) -> Array:
        """Weighted sums by region along the last axis; with the shares, these are means."""
        return (self.matrix(weights) @ values.T).T

    def matrix(self, weights: Array | None = None) -> csr_array:
        """Of shape (regions, areas), with the shares or other weights."""
        weights = self.shares if weights is None else weights
        return csr_array((weights, (self.codes, np.arange(len(self.codes)))))


def _populations(table: EstimateTable, shares: ByArea | None) -> Array:
    if shares is None:
        if table.sizes is None and all(item.is_total for item in table.quantities.values()):
            return np.ones(len(table.areas))  # sums need no populations
        if table.sizes is None:
            raise BayesFHError("Give each area's population or share of it, as shares=.")
        return table.sizes
    sizes = table.numbers_by_area("shares", shares)
    if isinstance(shares, Mapping | pd.Series):
        theirs = label_keys(pd.Series(shares).dropna().index.get_level_values(0))
        keys = label_keys(table.distinct_areas)
        extra = theirs[locate(theirs, keys) < 0]
        if len(extra):
            raise BayesFHError(
                f"shares has areas without an estimate: {listing(extra)}."
                f"{near_matches(extra, keys)} A total that includes them cannot be formed. Add "
                "them to the data, or take them out of shares."
            )
    return sizes


def additive_quantity(table: EstimateTable, name: str) -> Quantity:
    if table.quantities[name].is_summed:
        return table.quantities[name]
    way_out = "Compute it from the units with predict(census, by=...)"
    if table.origin.fit_id is None:
        way_out = "If yours is, pass additive=True to from_draws"
    raise BayesFHError(
        f"{name!r} of a region is not an average of its areas' values. {way_out}, or choose "
        "another with indicator=."
    )


def derived(
    table: EstimateTable, quantities: dict[str, Quantity], step: str, how: str
) -> EstimateTable:
    """Estimates that were made from others by a `step`, such as "Aggregated"."""
    facts = table.facts | {step: how}
    return replace(table, quantities=quantities, facts=facts, before=table.as_predicted)


def aggregate(
    table: EstimateTable, by: ByArea | None, shares: ByArea | None, indicator: str | None
) -> EstimateTable:
    table = cleared(table, FROM_DIRECT)  # a region is held against its own direct estimate
    regions = Regions.of(table, by, shares)
    names = [table.name(indicator)] if indicator else list(table.quantities)
    quantities = {
        name: _averaged(additive_quantity(table, name), regions, table.level) for name in names
    }
    totals = table.origin.totals and table.origin.totals.merged(regions.codes)
    for name, direct in _direct_columns(table, quantities, regions, totals).items():
        quantities[name] = replace(quantities[name], columns=quantities[name].columns | direct)
    result = derived(table, quantities, "Aggregated", "with population shares")
    result = result.with_warnings(_note_changing_regions(regions))
    result = replace(
        result,
        areas=regions.labels,
        periods=regions.periods,
        in_sample=None if table.in_sample is None else regions.totals(table.in_sample) > 0,
        n=regions.totals(table.n),
        sizes=None if table.sizes is None and shares is None else regions.totals(regions.sizes),
        origin=replace(
            result.origin,
            area=named(by) if isinstance(named(by), str) else "region",
            columns=None,
            population=None,
            totals=totals if totals and totals.has_structure else None,
        ),
    )
    return with_direct_check(result)


def as_total(
    table: EstimateTable, populations: ByArea | None, indicator: str | None
) -> EstimateTable:
    name = table.name(indicator)
    total_name = total_of(table.estimand(name))
    if total_name is None:
        raise BayesFHError(
            f"{table.estimand(name)!r} has no total. A mean and a head count have one."
        )
    sizes = table.sizes if populations is None else table.numbers_by_area("population", populations)
    if sizes is None or not (sizes >= 0).all():
        raise BayesFHError("Give each area's number of people or units, as population=.")

    has_structure = table.origin.totals and table.origin.totals.has_structure
    origin = replace(
        table.origin, totals=KeptTotals.unknown([total_name]) if has_structure else None
    )
    if origin.direct_of:
        origin = replace(origin, direct_of=origin.direct_of._replace(indicator=total_name))
    quantities = {total_name: table.quantities[name].as_total(sizes)}
    result = derived(table, quantities, "Totals", "each area's mean, times its population")
    benchmarked = frozenset([total_name] if name in table.benchmarked else [])
    return replace(result, sizes=sizes, origin=origin, rules={}, benchmarked=benchmarked)


def _direct_columns(
    table: EstimateTable, averaged: dict[str, Quantity], regions: Regions, totals: Totals | None
) -> dict[str, dict[str, Array]]:
    """For the indicators whose areas' direct estimates cannot be averaged as independent ones.

    That is so under strata, clusters or replicate weights, and where some area has no estimate or
    error. At unit level each region's sample is then pooled. At area level its sampled areas are
    averaged.
    """
    with_gaps = [name for name, item in averaged.items() if np.isnan(item["direct_se"]).any()]
    if totals is not None:
        pooled = {}
        for name in set(totals.indicators) & set(averaged if totals.has_structure else with_gaps):
            size = regions.totals(np.asarray(table.sizes)) if averaged[name].is_total else 1
            pooled[name] = {key: size * values for key, values in totals.direct(name).items()}
        return pooled

    columns = {}
    for name in with_gaps:
        direct, se = (table.quantities[name][key] for key in ("direct", "direct_se"))
        shares = np.where(np.isfinite(direct), regions.shares, 0)
        covered = regions.totals(shares)
        covered[covered == 0] = np.nan
        if not averaged[name].is_total:
            variance = regions.totals(np.where(shares > 0, shares * se, 0) ** 2)
            mean = regions.totals(shares * np.nan_to_num(direct))
            columns[name] = {"direct": mean / covered, "direct_se": np.sqrt(variance) / covered}
    return columns


def _note_changing_regions(regions: Regions) -> list[str]:
    if regions.periods is None:
        return []
    members = pd.Series(np.bincount(regions.codes), regions.labels)
    varies = members.groupby(level=0).nunique() > 1
    if not varies.any():
        return []
    return [
        f"The regions {listing(varies.index[varies])} have more areas in some periods than in "
        "others, so their changes mix change with membership. Add the absent rows to the table, "
        "with the outcome missing."
    ]


def _averaged(quantity: Quantity, regions: Regions, level: float) -> Quantity:
    regions = regions.suited_to(quantity)
    draws = None
    columns = {}
    if quantity.draws is not None:
        draws = regions.average(quantity.draws)
        columns = summarise(draws, level, quantity.batch)
    for name in ("estimate", "direct", "censored", "infinite_mean"):
        columns[name] = regions.average(quantity[name])
    # The areas' direct estimates are taken to be independent.
    columns["direct_se"] = np.sqrt(regions.average(quantity["direct_se"] ** 2, regions.shares**2))
    covariance = quantity.covariance
    if covariance is not None:
        has_mse = np.isfinite(regions.average(quantity["se"]))
        mse = np.where(has_mse, covariance.variances_of(regions.matrix()), np.nan)
        columns |= normal_errors(columns["estimate"], mse, level, quantity.limits)
        covariance = MappedCovariance(covariance, regions.matrix())
    if "direct_df" in quantity.columns:
        columns["direct_df"] = regions.totals(np.nan_to_num(quantity["direct_df"]))

    # A region takes a doubt from areas that make up a twentieth of its figure.
    parts = np.abs(np.nan_to_num(quantity["estimate"])) + np.finfo(float).tiny
    doubts = {
        name: regions.average(parts * where) > _DOUBTFUL_PART * regions.average(parts)
        for name, where in quantity.doubts.items()
    }
    return replace(quantity, columns=columns, draws=draws, covariance=covariance, doubts=doubts)
