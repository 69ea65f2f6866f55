"""A number of poor is benchmarked as its rate, so that it agrees with that and fits its area."""

from dataclasses import replace

import numpy as np

from bayesfh.estimates.benchmarking.targets import RegionTargets
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.regions import Regions
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.names import mean_of


def rate_names(table: EstimateTable) -> dict[str, str]:
    """For each number of poor, the name that its rate has among the table's quantities."""
    return {name: str(mean_of(name)) for name in table.quantities if table.is_number_of_poor(name)}


def as_rates(
    table: EstimateTable, regions: Regions, targets: dict[str, RegionTargets]
) -> tuple[EstimateTable, Regions, dict[str, RegionTargets]]:
    """With each number of poor, and any target for it, replaced by the rate's."""
    rates, sizes = rate_names(table), np.asarray(table.sizes)
    quantities = {name: item for name, item in table.quantities.items() if name not in rates}
    for count, rate in rates.items():
        quantities.setdefault(rate, table.quantities[count].as_rate(sizes))

    of_rates = {name: item for name, item in targets.items() if name not in rates}
    for count in rates.keys() & targets.keys():
        regions = replace(regions, sizes=sizes)
        populations, given = regions.totals(sizes), targets[count]
        values, errors = given.values / populations, given.errors / populations
        of_rates[rates[count]] = replace(given, values=values, errors=errors)
    return replace(table, quantities=quantities), regions, of_rates


def with_counts(result: EstimateTable, table: EstimateTable) -> EstimateTable:
    """The benchmarked `result`, with the indicators that the `table` had, in their order."""
    rates = rate_names(table)
    quantities: dict[str, Quantity] = {}
    for name, before in table.quantities.items():
        if name not in rates:
            quantities[name] = result.quantities[name]
            continue
        count = result.quantities[rates[name]].as_total(np.asarray(table.sizes))
        direct = {key: before[key] for key in ("direct", "direct_se")}
        quantities[name] = replace(count, columns=count.columns | direct)
    counts = {count for count, rate in rates.items() if rate in result.benchmarked}
    benchmarked = (result.benchmarked | counts) & quantities.keys()
    return replace(result, quantities=quantities, benchmarked=frozenset(benchmarked))
