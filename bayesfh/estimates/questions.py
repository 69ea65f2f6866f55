"""Questions that only joint draws can answer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import Worst, values_of
from bayesfh.data.labels import label_keys, locate, name_areas, near_matches
from bayesfh.errors import BayesFHError, check_choice, check_count, check_number, listing
from bayesfh.estimates.summaries import summarise
from bayesfh.estimates.table import EstimateTable
from bayesfh.runtime.arrays import blocks


def exceedance(table: EstimateTable, value: Any, indicator: str | None) -> pd.Series:
    draws = table.draws(indicator, "The probability of exceeding a value")
    is_by_area = isinstance(value, Mapping | pd.Series)
    limit = table.numbers_by_area("value", value) if is_by_area else check_number("value", value)
    defined = np.isfinite(draws).sum(axis=0)
    share = (draws > limit).sum(axis=0) / np.where(2 * defined >= len(draws), defined, np.nan)
    return pd.Series(share, table.index, name="probability")


def ranks(table: EstimateTable, indicator: str | None, k: int | None, worst: Worst) -> pd.DataFrame:
    check_choice("worst", worst, values_of(Worst))
    if table.periods is not None:
        frames = [ranks(table.at(period), indicator, k, worst) for period in table.periods.labels]
        in_order = np.argsort(np.argsort(table.periods.codes, kind="stable"))
        ranked = pd.concat(frames).iloc[in_order].reset_index(drop=True)
        ranked.insert(1, "time", table.periods.of_rows)
        return ranked
    draws = table.draws(indicator, "Ranking with uncertainty")
    count = len(table.areas)
    k = max(1, round(count / 10)) if k is None else check_count("k", k)
    if k > count:
        raise BayesFHError(f"k={k} is more than the {count} areas. Choose a smaller k.")
    undefined = np.isnan(draws).any(axis=0)
    if undefined.any():
        raise BayesFHError(
            f"This indicator is at times undefined for {name_areas(table.areas, undefined)}. Rank "
            "another."
        )

    rng = np.random.default_rng(0)
    sign = -1 if worst == "highest" else 1
    drawn_ranks = np.empty(draws.shape, np.int32)
    for block in blocks(len(draws), count):
        tie_breakers = rng.random(draws[block].shape)
        worst_first = np.lexsort((tie_breakers, sign * draws[block]))
        np.put_along_axis(drawn_ranks[block], worst_first, np.arange(1, count + 1)[None], axis=1)
    ends = [(1 - table.level) / 2, (1 + table.level) / 2]
    lower, upper = np.quantile(drawn_ranks, ends, axis=0, method="inverted_cdf")
    columns = {
        "area": table.areas,
        "rank": drawn_ranks.mean(axis=0),
        "lower": lower,
        "upper": upper,
        "probability_worst": (drawn_ranks <= k).mean(axis=0),
    }
    return pd.DataFrame(columns)


def difference(table: EstimateTable, first: Any, second: Any, indicator: str | None) -> pd.Series:
    if table.periods is not None:
        raise BayesFHError("Choose a period first, as in est.at(period).difference(first, second).")
    draws = table.draws(indicator, "The difference between two areas")
    quantity = table.quantities[table.name(indicator)]
    wanted = label_keys([first, second])
    keys = label_keys(table.areas)
    positions = locate(wanted, keys)
    unknown = wanted[positions < 0]
    if len(unknown):
        raise BayesFHError(
            f"There is no area {listing(unknown)}.{near_matches(unknown, keys)} The areas are "
            f"{listing(table.areas)}."
        )
    one, other = positions
    gaps = draws[:, one] - draws[:, other]
    columns = summarise(gaps[:, None], table.level, quantity.batch)
    result = {
        "estimate": quantity["estimate"][one] - quantity["estimate"][other],
        **{name: columns[name][0] for name in ("se", "lower", "upper")},
        "probability_higher": pd.Series(gaps).dropna().gt(0).mean(),
    }
    return pd.Series(result, name=f"{first} - {second}")
