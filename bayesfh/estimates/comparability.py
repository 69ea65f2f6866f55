"""Whether the difference between two surveys' estimates is a change."""

import numpy as np

from bayesfh.errors import BayesFHError
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.catalogue import built_in

_MOST_GROWTH = 3.0
"""An amount that changes by a larger factor has more likely changed its unit."""


def check_independent(earlier: EstimateTable, later: EstimateTable) -> None:
    if earlier.periods is not None or later.periods is not None:
        raise BayesFHError(
            "These estimates have several periods. Use change(first, second) within one fit, or "
            "choose a period of each with at()."
        )
    if earlier.origin.fit_id is not None and earlier.origin.fit_id == later.origin.fit_id:
        raise BayesFHError(
            "Both estimates come from one fit, so they are not independent. Use change(first, "
            "second) on the estimates of all periods."
        )


def differences(earlier: EstimateTable, later: EstimateTable, names: list[str]) -> list[str]:
    """A warning for each way in which these indicators do not measure the same thing."""
    first, second = earlier.origin, later.origin
    messages = []
    if {first.counted, second.counted} == {"units", "people"}:
        messages.append(
            f"The first estimates count {first.counted} and the second {second.counted}, so their "
            "difference is no change. Give both the same size=."
        )
    if first.direct_of and second.direct_of and first.direct_of[0] != second.direct_of[0]:
        messages.append(
            f"The first estimates are of {first.direct_of.indicator!r} and the second of "
            f"{second.direct_of.indicator!r}, so their difference is no change."
        )

    known = {name: built_in(earlier.estimand(name)) for name in names}
    may_use_line = any(item is None or item.uses_threshold for item in known.values())
    if may_use_line and first.line and second.line and _lines_differ(earlier, later):
        messages.append(
            f"The poverty lines differ: the first is {first.line.describe()}, and the second "
            f"{second.line.describe()}. Unless they buy the same, part of the change in poverty is "
            "that of the line. To keep it fixed, give both the same threshold=."
        )
    for name, item in known.items():
        growth = _typical_size(later, name) / _typical_size(earlier, name)
        if item and item.has_unit and (growth > _MOST_GROWTH or growth < 1 / _MOST_GROWTH):
            messages.append(
                f"The second estimates of {name!r} are typically {growth:.3g} times the first. "
                "Check that both outcomes have the same units, reference period and prices."
            )
            break
    return messages


def _lines_differ(earlier: EstimateTable, later: EstimateTable) -> bool:
    first, second = earlier.origin.line, later.origin.line
    assert first and second
    if first.amount is None or second.amount is None:
        return first != second
    return not np.isclose(first.amount, second.amount, rtol=1e-9, atol=0)


def _typical_size(table: EstimateTable, name: str) -> float:
    sizes = np.abs(table.quantities[name]["estimate"])
    return float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else np.nan
