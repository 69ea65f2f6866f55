"""Aggregation to regions and benchmarking to their totals, draw by draw."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from bayesfh.errors import BayesFHError
from bayesfh.results.quantity import Quantity, summarise
from bayesfh.runtime.arrays import Array

BENCHMARK_METHODS = ("difference", "ratio", "variance")


@dataclass(frozen=True)
class Regions:
    """Each area's region, and its share of that region's population."""

    codes: Array
    shares: Array

    def average(self, values: Array, weights: Array | None = None) -> Array:
        """Region means along the last axis."""
        matrix = csr_array((self.shares if weights is None else weights, (self.codes, np.arange(len(self.codes)))))
        return (matrix @ values.T).T


def aggregate(quantity: Quantity, regions: Regions, level: float) -> Quantity:
    columns = (
        {} if quantity.draws is None else summarise(draws := regions.average(quantity.draws), level, quantity.batch)
    )
    columns |= {name: regions.average(quantity[name]) for name in ("estimate", "direct", "censored", "infinite_mean")}
    columns["direct_se"] = np.sqrt(regions.average(quantity["direct_se"] ** 2, regions.shares**2))
    return replace(quantity, columns=columns, draws=None if quantity.draws is None else draws)


def benchmark(quantity: Quantity, regions: Regions, targets: Array, method: str, level: float) -> Quantity:
    """Move the estimates, and every draw, so that each region's share-weighted mean is its target."""
    variance = quantity["se"] ** 2
    if method == "variance" and not (regions.average(variance) > 0).all():
        raise BayesFHError(
            'method="variance" needs standard errors. Predict with an mse=, or use "ratio" or "difference".'
        )

    def adjust(values: Array) -> Array:
        current = regions.average(values)
        if method == "ratio":
            if not (current * targets > 0).all():
                raise BayesFHError(
                    'method="ratio" needs totals and targets of one sign, away from zero. Use "difference".'
                )
            return values * (targets / current)[..., regions.codes]
        gain = 1.0 if method == "difference" else variance / regions.average(variance)[regions.codes]
        return values + gain * (targets - current)[..., regions.codes]

    kept = {name: quantity[name] for name in ("direct", "direct_se", "censored", "infinite_mean")}
    if quantity.draws is None:
        return replace(quantity, columns=kept | {"estimate": adjust(quantity["estimate"])})
    draws = adjust(quantity.draws)
    columns = summarise(draws, level, quantity.batch)
    # The draws' mean change is added to the exact mean, which keeps its small Monte Carlo error.
    columns["estimate"] = adjust(quantity["estimate"] + columns["estimate"] - quantity.draws.mean(axis=0))
    columns["out_of_range"] = ((draws < quantity.limits[0]) | (draws > quantity.limits[1])).mean(axis=0)
    return replace(quantity, columns=columns | kept, draws=draws)
