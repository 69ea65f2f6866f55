"""The figures that are benchmarked to, with their errors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, gammaincinv, ndtr

from bayesfh.data.area_tables.panel import period_names, row_names
from bayesfh.data.labels import label_keys, values_by_label
from bayesfh.errors import BayesFHError, check_number
from bayesfh.estimates.periods import is_by_period, with_row_names
from bayesfh.estimates.regions import Regions
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import derive_seed, normals_by_key

_WIDEST_BETA = 0.8
"""A rate's variance is under p(1 - p), and a draw's is kept to this share of that."""


@dataclass(frozen=True)
class RegionTargets:
    """One indicator's, by region. A region whose value is NaN is left as it is.

    Attributes
    ----------
    errors : their standard errors.
    normals : (draws, regions), from which the targets' draws are made.
    is_skewed : whether those follow the indicator's limits even if normal ones would stay inside.
    """

    values: Array
    errors: Array
    normals: Array
    is_skewed: bool = False

    def draws(self, limits: tuple[float, float]) -> Array:
        """With the targets' means and errors: beta between two limits, and gamma above one."""
        low, high = limits
        draws = self.values + self.errors * self.normals
        strays = ((draws <= low) | (draws >= high)).any(axis=0)
        has_room = (self.errors > 0) & (self.values > low) & (self.values < high)
        skewed = (strays | self.is_skewed) & has_room & np.isfinite(low)

        mean, variance = self.values[skewed] - low, self.errors[skewed] ** 2
        ranks = ndtr(self.normals[:, skewed])
        if np.isinf(high):
            draws[:, skewed] = low + variance / mean * gammaincinv(mean**2 / variance, ranks)
        else:
            rate, variance = mean / (high - low), variance / (high - low) ** 2
            size = np.maximum(rate * (1 - rate) / variance, 1 / _WIDEST_BETA) - 1
            drawn_rates = betaincinv(rate * size, (1 - rate) * size, ranks)
            draws[:, skewed] = low + (high - low) * drawn_rates
        return np.clip(draws, low, high)


def standard_normals(regions: Regions, values: Array, count: int, purpose: str = "target") -> Array:
    """As (draws, regions), with exactly the mean 0 and variance 1. Other values get other noise."""
    if not count:
        return np.empty((0, len(values)))
    keys = label_keys(regions.labels)
    if regions.periods is not None:
        keys = row_names(keys, regions.periods.of_rows).to_numpy()
    seed = derive_seed(0, *np.sort(values).astype(np.float32))
    normals = normals_by_key(seed, purpose, keys, count)
    return (normals - normals.mean(axis=0)) / normals.std(axis=0, ddof=1)


def given_targets(
    target: Any, se: Any, regions: Regions, by_region: bool, draws: int
) -> RegionTargets:
    """From the user's numbers."""
    values = _by_region("target", target, regions, by_region)
    errors = np.zeros(len(values))
    if isinstance(se, Mapping | pd.Series):
        errors = _by_region("se", se, regions, by_region)
    elif se is not None:
        errors += check_number("se", se)
    if (errors < 0).any():
        raise BayesFHError("se must not be negative. Give the targets' standard errors.")
    return RegionTargets(values, errors, standard_normals(regions, values, draws))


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
