"""Wrapping unit-level numbers as estimates, beside the sample's direct ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesfh.diagnostics.diagnosis import Check
from bayesfh.diagnostics.missing_parts import is_affected
from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.table import EstimateTable, Origin, Twin
from bayesfh.population.target import Target
from bayesfh.results.fit import Fit
from bayesfh.results.unit_direct import UnitOrigin


def unit_table(
    fit: Fit,
    target: Target,
    quantities: list[Quantity],
    facts: dict[str, str],
    checks: Sequence[Check] | None,
    twin: Twin | None = None,
) -> EstimateTable:
    """From one quantity for each of the target's indicators. It warns of any that are doubtful."""
    data, request = target.data, target.request
    units = UnitOrigin(target)
    n, direct = units.direct()
    named = {}
    for indicator, quantity in zip(target.indicators, quantities, strict=True):
        columns = quantity.columns | direct.get(indicator.name, {})
        if is_affected(indicator.name, checks or (), data.link.is_linear):
            columns["failed_check"] = np.ones(len(n))
        named[indicator.name] = replace(quantity, columns=columns, is_total=indicator.is_total)
    origin = Origin(
        outcome=data.outcome,
        area=request.by if isinstance(request.by, str) else data.options.area,
        fit=fit,
        data=data,
        twin=twin,
        units=units,
        x_means=target.x_means,
    )
    table = EstimateTable(
        areas=target.population.labels,
        level=request.level,
        quantities=named,
        in_sample=n != 0,  # an unknown size counts as a sample
        n=n,
        sizes=target.population.sizes,
        facts=facts | _threshold_facts(target),
        origin=origin,
        notes=tuple(dict.fromkeys((*fit.notes, *target.notes))),
    )
    return table.with_doubts(data.link.tails)


def _threshold_facts(target: Target) -> dict[str, str]:
    if target.line_column:
        return {"Threshold": f"each unit's own, in column {target.line_column!r}"}
    if callable(target.threshold):
        return {"Threshold": "a function of each simulated population"}
    if np.isnan(target.threshold):
        return {}
    text = f"{target.threshold:,.7g}"
    if target.request.threshold is None:
        text += f", 60% of the sample's {'' if target.data.weights is None else 'weighted '}median"
    return {"Threshold": text}
