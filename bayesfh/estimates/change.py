"""Each area's change: between two periods of one fit, or between two independent fits."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayesfh.data.labels import label_keys, locate, near_matches
from bayesfh.errors import BayesFHError, counted, listing, warn
from bayesfh.estimates.comparability import check_independent, differences
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.summaries import normal_errors, summarise
from bayesfh.estimates.table import EstimateTable
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import indicator_matrix
from bayesfh.runtime.streams import stream


def change_within(
    table: EstimateTable, first: Any, second: Any, indicator: str | None
) -> pd.DataFrame:
    periods = table.with_periods("change(first, second)")
    if periods.position(first) == periods.position(second):
        raise BayesFHError(f"A change needs two different periods, but both are {first!r}.")
    starts, ends = periods.rows_at(first), periods.rows_at(second)
    in_first, other = _paired(table.areas[starts], table.areas[ends], "periods")
    starts, ends = starts[in_first], ends[other]

    changes = {}
    for name in [table.name(indicator)] if indicator else table.quantities:
        quantity = table.quantities[name]
        before, after = quantity.take(starts), quantity.take(ends)
        mse = np.full(len(starts), np.nan)
        if quantity.covariance is not None:
            rows = len(table.areas)
            contrasts = indicator_matrix(ends, rows) - indicator_matrix(starts, rows)
            mse = quantity.covariance.variances_of(contrasts)
        gaps = None if before.draws is None else after.draws - before.draws  # type: ignore[operator]
        changes[name] = _columns(before, after, gaps, mse, table.level)
    return _frame(table.areas[starts], changes)


def change_between(
    earlier: EstimateTable, later: EstimateTable, indicator: str | None
) -> pd.DataFrame:
    """Two fits with one seed share their random numbers, so the draws are paired at random."""
    check_independent(earlier, later)
    names = [name for name in earlier.quantities if name in later.quantities]
    if indicator or not names:
        names = [later.name(earlier.name(indicator))]
    for message in differences(earlier, later, names):
        warn(message)
    in_first, other = _paired(earlier.areas, later.areas, "estimates")

    changes = {}
    for name in names:
        before, after = earlier.quantities[name].take(in_first), later.quantities[name].take(other)
        gaps = None
        if before.draws is not None and after.draws is not None:
            count = max(len(before.draws), len(after.draws))
            gaps = paired_at_random(after.draws, count, 1) - paired_at_random(
                before.draws, count, 0
            )
        mse = before["se"] ** 2 + after["se"] ** 2
        changes[name] = _columns(before, after, gaps, mse, earlier.level) | {"se": np.sqrt(mse)}
    return _frame(earlier.areas[in_first], changes)


def paired_at_random(draws: Array, count: int, fit: int) -> Array:
    """So many of one fit's draws, in an order of its own. The first fit, 0, keeps theirs."""
    if fit == 0:
        return draws[np.arange(count) % len(draws)]
    rng = stream(0, "change") if fit == 1 else stream(0, "change", fit)
    return draws[rng.permutation(count) % len(draws)]


def _paired(first: pd.Index, second: pd.Index, what: str) -> tuple[Array, Array]:
    """The positions in each of the areas that both have."""
    ours, theirs = label_keys(first), label_keys(second)
    positions = locate(ours, theirs)
    only_ours, only_theirs = ours[positions < 0], theirs[locate(theirs, ours) < 0]
    hint = near_matches(only_ours, only_theirs)
    if (positions < 0).all():
        raise BayesFHError(f"The two {what} have no area in common.{hint}")
    if lone := [*only_ours, *only_theirs]:
        warn(
            f"There is no change for {counted(len(lone), 'area')} that one of the {what} lacks: "
            f"{listing(lone)}. A row with a missing outcome gets an estimate too.{hint}"
        )
    return np.flatnonzero(positions >= 0), positions[positions >= 0]


def _columns(
    before: Quantity, after: Quantity, gaps: Array | None, mse: Array, level: float
) -> dict[str, Array]:
    """From draws of the change; or without them, from a normal error of this MSE."""
    estimate = after["estimate"] - before["estimate"]
    if gaps is None:
        errors = normal_errors(estimate, mse, level)
        rose = ndtr(estimate / np.maximum(errors["se"], 1e-100))
    else:
        summary = summarise(gaps, level, max(before.batch, after.batch))
        errors = {name: summary[name] for name in ("se", "lower", "upper")}
        defined = np.where(np.isnan(summary["estimate"]), np.nan, np.isfinite(gaps).sum(axis=0))
        rose = (gaps > 0).sum(axis=0) / defined
    levels = {"before": before["estimate"], "after": after["estimate"]}
    return levels | {"estimate": estimate, **errors, "probability_rose": rose}


def _frame(areas: pd.Index, by_indicator: dict[str, dict[str, Array]]) -> pd.DataFrame:
    frames = [
        pd.DataFrame({"area": areas, "indicator": name, **columns})
        for name, columns in by_indicator.items()
    ]
    return pd.concat(frames).sort_index(kind="stable").reset_index(drop=True)
