"""Moving estimates, and every draw, so that each region's mean is a known figure."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesfh.choices import BenchmarkMethod, values_of
from bayesfh.data.labels import name_areas, values_by_label
from bayesfh.errors import BayesFHError, check_choice, check_number
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.regions import Regions, additive_quantity, derived
from bayesfh.estimates.summaries import summarise
from bayesfh.estimates.table import ByArea, EstimateTable
from bayesfh.runtime.arrays import Array

_ADVICE = "Try another method, and check that the target is a mean and not a total."


def benchmark(
    table: EstimateTable,
    target: Any,
    shares: ByArea | None,
    method: BenchmarkMethod,
    by: ByArea | None,
    indicator: str | None,
) -> EstimateTable:
    check_choice("method", method, values_of(BenchmarkMethod))
    name = table.name(indicator)
    regions = Regions.of(table, by, shares)
    given = [target] if by is None else values_by_label("target", target, regions.labels)
    targets = np.array([check_number("target", value) for value in given])
    before = additive_quantity(table, name)
    after = _benchmarked(before, regions, targets, method, table.level)

    low, high = after.limits
    outside = (after["estimate"] < low) | (after["estimate"] > high)
    if outside.any():
        raise BayesFHError(
            f"Benchmarking takes {name_areas(table.areas, outside)} outside the range {low:g} to "
            f"{high:g}. {_ADVICE}"
        )
    notes = []
    strayed = after["out_of_range"] > 0
    if strayed.any():
        notes.append(
            f"Benchmarking takes some draws of {name_areas(table.areas, strayed)} outside the "
            f"range {low:g} to {high:g}. They are flagged, and details() has the shares. {_ADVICE}"
        )
    change = np.abs(targets / regions.average(before["estimate"]) - 1).max()
    if change > 0.25:
        notes.append(
            f"The target is {change:.0%} away from the estimates' own mean. Check that it is a "
            "mean and not a total."
        )
    quantities = table.quantities | {name: after}
    return derived(table, quantities, "Benchmarked", f"{name}, by {method}").with_warnings(notes)


def _benchmarked(
    quantity: Quantity, regions: Regions, targets: Array, method: BenchmarkMethod, level: float
) -> Quantity:
    if method == "ratio":
        adjust = partial(_by_ratio, regions=regions, targets=targets)
    else:
        gain = 1.0 if method == "difference" else _relative_variance(quantity, regions)
        adjust = partial(_by_difference, regions=regions, targets=targets, gain=gain)

    kept = {
        name: quantity[name]
        for name in ("direct", "direct_se", "censored", "infinite_mean", "failed_check")
    }
    if quantity.draws is None:
        return replace(quantity, columns=kept | {"estimate": adjust(quantity["estimate"])})
    draws = adjust(quantity.draws)
    columns = summarise(draws, level, quantity.batch)
    # The draws' mean change is added to the exact mean, which keeps its small Monte Carlo error.
    mean_change = columns["estimate"] - quantity.draws.mean(axis=0)
    columns["estimate"] = adjust(quantity["estimate"] + mean_change)
    low, high = quantity.limits
    columns["out_of_range"] = ((draws < low) | (draws > high)).mean(axis=0)
    return replace(quantity, columns=columns | kept, draws=draws)


def _by_ratio(values: Array, regions: Regions, targets: Array) -> Array:
    """Each value times its region's target over its region's mean."""
    current = regions.average(values)
    if not (current * targets > 0).all():
        raise BayesFHError(
            'method="ratio" needs totals and targets of one sign, away from zero. Use "difference".'
        )
    return values * (targets / current)[..., regions.codes]


def _by_difference(values: Array, regions: Regions, targets: Array, gain: Array | float) -> Array:
    """Each value plus its `gain` times its region's shortfall. The gains average 1."""
    return values + gain * (targets - regions.average(values))[..., regions.codes]


def _relative_variance(quantity: Quantity, regions: Regions) -> Array:
    variance = quantity["se"] ** 2
    mean_variance = regions.average(variance)
    if not (mean_variance > 0).all():
        raise BayesFHError(
            'method="variance" needs standard errors. Predict with an mse=, or use "ratio" or '
            '"difference".'
        )
    return variance / mean_variance[regions.codes]
