"""Which areas a programme should cover to reach the most poor, and what share it then reaches."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfh.data.labels import name_areas
from bayesfh.display.summary import Printable, Summary
from bayesfh.errors import BayesFHError, check_count, check_number, counted, listing, warn
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.summaries import summarise
from bayesfh.estimates.table import ByArea, EstimateTable
from bayesfh.population.indicators.names import stem_of, total_of
from bayesfh.runtime.arrays import Array

_NEAR_THE_MARGIN = 100
_STEPS = 200_000


class Targeting(Printable):
    """The result of `Estimates.targeting`.

    Attributes
    ----------
    areas : Index
        The chosen areas, from the most poor for their cost to the fewest.
    reached : DataFrame
        The `estimate`, `se`, `lower` and `upper` of three rows. "poor" is the number of poor in the
        chosen areas, and "share" is that over the number in all. "best_share" is what the best
        choice would reach if the true figures were known; under a budget it is an upper bound.
    notes : tuple of str
        Any warnings.
    """

    def __init__(self, table: pd.DataFrame, reached: pd.DataFrame, notes: list[str]) -> None:
        self._table = table
        self.areas = pd.Index(table.loc[table["chosen"], "area"])
        self.reached = reached
        self.notes = tuple(notes)

    def to_frame(self) -> pd.DataFrame:
        """Every area, with those that are `chosen` first.

        `poor` has the interval `lower` to `upper`, and the `flag`. `probability_chosen` is the
        chance that the area would be chosen if the true figures were known.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The chosen areas, and the share of the poor that they hold."""
        chosen = self._table[self._table["chosen"]]
        share, best = (self.reached.loc[name] for name in ("share", "best_share"))
        facts = {
            "Share of the poor reached": (
                f"{share['estimate']:.1%} (interval {share['lower']:.1%} to {share['upper']:.1%})"
            ),
            "With perfect knowledge": f"{best['estimate']:.1%}",
            "Cost": f"{chosen['cost'].sum():,.7g}",
        }
        title = f"{counted(len(chosen), 'area')} of {len(self._table):,} that hold the most poor"
        return Summary(title, facts, chosen.drop(columns="chosen"), self.notes, most_rows=20)


def targeting(
    table: EstimateTable,
    k: int | None,
    budget: float | None,
    costs: ByArea | None,
    population: ByArea | None,
    indicator: str | None,
) -> Targeting:
    """The choice maximises the expected number of poor that it holds: a knapsack problem.

    With N_i the number of poor in area i, the share reached is Σ_chosen N_i / Σ N_i in each draw.
    """
    if table.periods is not None:
        raise BayesFHError("Choose a period first, as in est.at(period).targeting(k=10).")
    name = _indicator(table, indicator)
    table.draws(name, "The share of the poor that is reached")
    sizes = table.sizes if population is None else table.numbers_by_area("population", population)
    poor = _numbers_of_poor(table, name, sizes)
    area_costs, limit = _costs_and_limit(table, k, budget, costs, sizes)
    draws, expected = np.asarray(poor.draws), poor["estimate"]

    is_chosen = _best_choice(expected, area_costs, limit)
    covered = _covered_if_known(draws, area_costs, limit)
    in_chosen, in_all = draws[:, is_chosen].sum(axis=1), draws.sum(axis=1)
    in_all = np.where(in_all > 0, in_all, np.nan)
    measures = {
        "poor": in_chosen,
        "share": in_chosen / in_all,
        "best_share": np.vecdot(covered, draws) / in_all,
    }
    reached = summarise(np.column_stack(list(measures.values())), table.level, poor.batch)
    reached = {column: reached[column] for column in ("estimate", "se", "lower", "upper")}

    flags = table.flags(name)
    columns = {"area": table.areas, "chosen": is_chosen, "poor": expected}
    columns |= {"lower": poor["lower"], "upper": poor["upper"], "flag": flags}
    columns |= {"cost": area_costs, "probability_chosen": covered.mean(axis=0)}
    in_order = np.lexsort((-expected / area_costs, ~is_chosen))
    by_area = pd.DataFrame(columns).iloc[in_order].reset_index(drop=True)

    notes = []
    if (is_doubtful := is_chosen & poor.is_doubtful).any():
        notes.append(
            f"The figures of {name_areas(table.areas, is_doubtful)} among the chosen have doubts "
            "that the interval of the share does not show. The estimates' details() names them."
        )
    return Targeting(by_area, pd.DataFrame(reached, list(measures)), list(map(warn, notes)))


def _indicator(table: EstimateTable, given: str | None) -> str:
    """By default the one head count or number of poor, or else the only indicator."""
    counts = {
        total_of(name) or name: name
        for name in table.quantities
        if stem_of(name) in ("head_count", "poor")
    }
    if given is None and len(counts) > 1:
        raise BayesFHError(
            f"These estimates hold {listing(counts.values())}. Choose one with indicator=."
        )
    return table.name(given or next(iter(counts.values()), None))


def _numbers_of_poor(table: EstimateTable, name: str, sizes: Array | None) -> Quantity:
    quantity = table.quantities[name]
    draws = np.asarray(quantity.draws)
    if np.isnan(draws).any():
        undefined = name_areas(table.areas, np.isnan(draws).any(axis=0))
        raise BayesFHError(f"{name!r} is at times undefined for {undefined}. Choose another.")
    is_count = quantity.is_total and (draws >= 0).all()
    if is_count:
        return quantity
    if not (quantity.additive and (draws >= 0).all() and (quantity.is_rate or draws.max() <= 1)):
        raise BayesFHError(
            f"Targeting needs a rate or a number of poor, and {name!r} is neither. Estimate "
            '"head_count"; at area level, use a transformation that keeps it between 0 and 1.'
        )
    if sizes is None or not (sizes >= 0).all():
        raise BayesFHError("Give each area's number of people or units, as population=.")
    whole = quantity.limits[1] if quantity.is_rate else 1
    return quantity.as_total(sizes / whole)


def _costs_and_limit(
    table: EstimateTable, k: Any, budget: Any, costs: ByArea | None, sizes: Array | None
) -> tuple[Array, float]:
    if (k is None) == (budget is None) or (k is not None and costs is not None):
        raise BayesFHError("Give either k=, a number of areas, or budget= with any costs=.")
    if k is not None:
        if check_count("k", k) > len(table.areas):
            raise BayesFHError(f"k={k} is more than the {len(table.areas)} areas. Choose fewer.")
        return np.ones(len(table.areas)), k

    area_costs = sizes if costs is None else table.numbers_by_area("costs", costs)
    if area_costs is None:
        raise BayesFHError("Give what it costs to cover each area, as costs=.")
    if not (is_positive := area_costs > 0).all():
        raise BayesFHError(
            f"Costs must be positive, but are not for {name_areas(table.areas, ~is_positive)}. "
            "Give others as costs=."
        )
    if check_number("budget", budget) < area_costs.min():
        raise BayesFHError(
            f"A budget of {budget:,.7g} covers no area, as the cheapest costs "
            f"{area_costs.min():,.7g}. Without costs=, the budget is a number of people or units."
        )
    return area_costs, float(budget)


def _best_choice(poor: Array, costs: Array, limit: float) -> Array:
    """In order of their poor per cost, the areas are taken until the money runs out.

    With unequal costs a better choice may swap some near that margin, so those are searched.
    """
    in_order = np.argsort(-poor / costs, kind="stable")
    limit *= 1 + 1e-12  # so that rounding does not rule out an exact fit
    margin = int(np.searchsorted(costs[in_order].cumsum(), limit, side="right"))
    reach = 0 if np.ptp(costs) == 0 or margin == len(poor) else _NEAR_THE_MARGIN
    certain, near = np.split(in_order[: margin + reach], [max(margin - reach, 0)])
    taken = near[_knapsack(poor[near], costs[near], limit - costs[certain].sum())]
    return np.isin(np.arange(len(poor)), np.r_[certain, taken])


def _knapsack(poor: Array, costs: Array, limit: float) -> list[int]:
    """By dynamic programming over the number of poor, in steps of a 200,000th of them all.

    SciPy's `milp` would do this, but it prints its own debugging lines.
    """
    if not poor.any():
        return []
    gains = np.ceil(_STEPS * poor / poor.sum()).astype(int)
    least_cost = np.r_[0, np.full(gains.sum(), np.inf)]  # of reaching each number
    is_taken = np.zeros((len(poor), len(least_cost)), bool)
    for area, (gain, cost) in enumerate(zip(gains, costs, strict=True)):
        with_area = least_cost[: len(least_cost) - gain] + cost
        is_taken[area, gain:] = with_area < least_cost[gain:]
        least_cost[gain:] = np.minimum(with_area, least_cost[gain:])

    reached, taken = np.flatnonzero(least_cost <= limit)[-1], []
    for area in reversed(range(len(poor))):
        if is_taken[area, reached]:
            taken.append(area)
            reached -= gains[area]
    return taken


def _covered_if_known(draws: Array, costs: Array, limit: float) -> Array:
    """For each draw, the share of each area that is covered, as (draws, areas).

    The areas are taken in order of their poor per cost, and the last perhaps in part. Ties are
    broken at random.
    """
    tie_breakers = np.random.default_rng(0).random(draws.shape)
    in_order = np.lexsort((tie_breakers, -draws / costs))
    ordered_costs = costs[in_order]
    left = limit - (ordered_costs.cumsum(axis=1) - ordered_costs)
    covered = np.empty(draws.shape)
    np.put_along_axis(covered, in_order, np.clip(left / ordered_costs, 0, 1), axis=1)
    return covered
