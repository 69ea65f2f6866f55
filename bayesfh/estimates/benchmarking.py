"""Moving estimates, and every draw, so that each region's mean is a given figure."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesfh.choices import BenchmarkMethod, values_of
from bayesfh.data.area_tables.panel import period_names, row_names
from bayesfh.data.labels import label_keys, name_areas, values_by_label
from bayesfh.errors import BayesFHError, check_choice, check_number
from bayesfh.estimates.periods import is_by_period, with_row_names
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.regions import Regions, additive_quantity, derived
from bayesfh.estimates.summaries import summarise
from bayesfh.estimates.table import ByArea, EstimateTable
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.covariance import ErrorCovariance
from bayesfh.runtime.streams import derive_seed, normals_by_key

_ADVICE = "Try another method, and check that the target is a mean and not a total."
_KEPT = ("direct", "direct_se", "censored", "infinite_mean", "failed_check")


def benchmark(
    table: EstimateTable,
    target: Any,
    shares: ByArea | None,
    method: BenchmarkMethod,
    by: ByArea | None,
    indicator: str | None,
    se: Any = None,
) -> EstimateTable:
    check_choice("method", method, values_of(BenchmarkMethod))
    name = table.name(indicator)
    regions, targets, errors = regional_targets(table, target, shares, by, se)
    before = additive_quantity(table, name)
    regions = regions.suited_to(before)
    step = _Benchmark(regions, targets, errors, method, _gains(before, regions, method))
    after = (
        _of_points(before, step) if before.draws is None else _of_draws(before, step, table.level)
    )
    notes = _check_range(after, table)
    change = np.abs(targets / regions.average(before["estimate"]) - 1).max()
    if change > 0.25:
        notes.append(
            f"The target is {change:.0%} away from the estimates' own mean. Check that it is a "
            "mean and not a total."
        )
    how = f"{name}, by {method}" + (", to targets with standard errors" if errors.any() else "")
    return derived(table, table.quantities | {name: after}, "Benchmarked", how).with_warnings(notes)


def regional_targets(
    table: EstimateTable, target: Any, shares: ByArea | None, by: ByArea | None, se: Any
) -> tuple[Regions, Array, Array]:
    """The regions, with each one's target and its standard error."""
    regions = Regions.of(table, by, shares)
    targets = _by_region("target", target, regions, by is not None)
    errors = np.zeros(len(targets))
    if isinstance(se, Mapping | pd.Series):
        errors = _by_region("se", se, regions, by is not None)
    elif se is not None:
        errors += check_number("se", se)
    if (errors < 0).any():
        raise BayesFHError("se must not be negative. Give the targets' standard errors.")
    return regions, targets, errors


def _by_region(argument: str, given: Any, regions: Regions, has_regions: bool) -> Array:
    """One number; or one for each region, each period, or each pair of those."""
    periods = regions.periods
    if periods is None:
        values = values_by_label(argument, given, regions.labels) if has_regions else [given]
    elif not isinstance(given, Mapping | pd.Series) or is_by_period(given) != has_regions:
        keys = "(region, period)" if has_regions else "period"
        raise BayesFHError(
            f"These estimates have periods, so {argument} must be a dict or Series by {keys}. For "
            "one period alone, use at(period) first."
        )
    elif has_regions:
        labels = row_names(regions.labels, periods.of_rows)
        values = values_by_label(argument, with_row_names(given), labels)
    else:
        series = pd.Series(given)
        series = series.set_axis(period_names(series.index))
        values = values_by_label(argument, series, pd.Index(period_names(periods.of_rows)))
    return np.array([check_number(argument, value) for value in values])


def _gains(quantity: Quantity, regions: Regions, method: BenchmarkMethod) -> Array:
    """How far each estimate moves as its region's mean does. They average 1."""
    if method == "difference":
        return (
            1 / np.bincount(regions.codes)[regions.codes]
            if regions.sums
            else np.ones(len(regions.codes))
        )
    values = quantity["estimate"] if method == "ratio" else quantity["se"] ** 2
    mean = regions.average(values)
    if method == "variance" and not (mean > 0).all():
        raise BayesFHError(
            'method="variance" needs standard errors. Predict with an mse=, or use "ratio" or '
            '"difference".'
        )
    return values / np.where(mean == 0, np.nan, mean)[regions.codes]


@dataclass(frozen=True)
class _Benchmark:
    """By region, the `targets` and their standard `errors`; by area, the `gains`."""

    regions: Regions
    targets: Array
    errors: Array
    method: BenchmarkMethod
    gains: Array

    def moved(self, values: Array, targets: Array) -> Array:
        """Each value times its region's target over its mean; or plus its gain times the gap."""
        codes, current = self.regions.codes, self.regions.average(values)
        if self.method != "ratio":
            return values + self.gains * (targets - current)[..., codes]
        if not (current * targets > 0).all():
            raise BayesFHError(
                'method="ratio" needs totals and targets of one sign, away from zero. Use '
                '"difference".'
            )
        return values * (targets / current)[..., codes]

    def drawn_targets(self, count: int) -> Array:
        """Normal about the targets, as (draws, regions). Other targets get other noise."""
        if not self.errors.any():
            return self.targets
        regions = self.regions
        keys = label_keys(regions.labels)
        if regions.periods is not None:
            keys = row_names(keys, regions.periods.of_rows).to_numpy()
        seed = derive_seed(0, *np.sort(self.targets).astype(np.float32))
        normals = normals_by_key(seed, "target", keys, count)
        normals = (normals - normals.mean(axis=0)) / normals.std(axis=0, ddof=1)
        return self.targets + self.errors * normals


def _of_draws(quantity: Quantity, step: _Benchmark, level: float) -> Quantity:
    assert quantity.draws is not None
    draws = step.moved(quantity.draws, step.drawn_targets(len(quantity.draws)))
    columns = summarise(draws, level, quantity.batch)
    # The draws' mean change is added to the exact mean, which keeps its small Monte Carlo error.
    mean_change = columns["estimate"] - quantity.draws.mean(axis=0)
    columns["estimate"] = step.moved(quantity["estimate"] + mean_change, step.targets)
    low, high = quantity.limits
    columns["out_of_range"] = ((draws < low) | (draws > high)).mean(axis=0)
    kept = {name: quantity[name] for name in _KEPT}
    return replace(quantity, columns=columns | kept, draws=draws)


def _of_points(quantity: Quantity, step: _Benchmark) -> Quantity:
    """An EB interval keeps its shape, and is moved and scaled to the new estimate and MSE."""
    estimate = step.moved(quantity["estimate"], step.targets)
    columns = {name: quantity[name] for name in _KEPT} | {"estimate": estimate}
    if quantity.covariance is None:
        return replace(quantity, columns=columns)
    covariance = _BenchmarkedCovariance(quantity.covariance, step)
    columns["se"] = np.sqrt(covariance.diagonal(quantity["se"] ** 2))
    stretch = columns["se"] / np.where(quantity["se"] > 0, quantity["se"], np.inf)
    for end in ("lower", "upper"):
        moved = estimate + stretch * (quantity[end] - quantity["estimate"])
        columns[end] = np.clip(moved, *quantity.limits)
    return replace(quantity, columns=columns, covariance=covariance)


@dataclass(frozen=True)
class _BenchmarkedCovariance(ErrorCovariance):
    """An error e_i becomes e_i + g_i(t - ē), with ē its region's mean error and t the target's.

    t is taken to be uncorrelated with e_i - g_i ē.
    """

    inner: ErrorCovariance
    step: _Benchmark

    @property
    def _matrices(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The shares and the gains, each as (regions, areas)."""
        return self.step.regions.matrix(), self.step.regions.matrix(self.step.gains)

    def times(self, columns: Array) -> Array:
        shares, gains = self._matrices
        by_region = gains @ columns
        product = self.inner.times(columns - shares.T @ by_region)
        return product + gains.T @ (self.step.errors[:, None] ** 2 * by_region - shares @ product)

    def diagonal(self, before: Array) -> Array:
        shares, _ = self._matrices
        regions, gains = self.step.regions, self.step.gains
        with_mean = np.zeros(len(before))  # Cov(e_i, ē)
        for block in blocks(shares.shape[0], len(before), 1 << 19):
            columns = self.inner.times(shares[block].toarray().T)
            rows = np.flatnonzero((regions.codes >= block.start) & (regions.codes < block.stop))
            with_mean[rows] = columns[rows, regions.codes[rows] - block.start]
        of_mean = regions.average(with_mean)[regions.codes]
        of_contrast = np.maximum(before - 2 * gains * with_mean + gains**2 * of_mean, 0)
        return of_contrast + (gains * self.step.errors[regions.codes]) ** 2


def _check_range(quantity: Quantity, table: EstimateTable) -> list[str]:
    low, high = quantity.limits
    outside = (quantity["estimate"] < low) | (quantity["estimate"] > high)
    if outside.any():
        raise BayesFHError(
            f"Benchmarking takes {name_areas(table.row_labels, outside)} outside the range {low:g} "
            f"to {high:g}. {_ADVICE}"
        )
    strayed = quantity["out_of_range"] > 0
    if not strayed.any():
        return []
    return [
        f"Benchmarking takes some draws of {name_areas(table.row_labels, strayed)} outside the "
        f"range {low:g} to {high:g}. They are flagged, and details() has the shares. {_ADVICE}"
    ]
