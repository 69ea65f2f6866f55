"""Indicators that must move with a benchmarked one, so that they do not contradict it."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.summaries import summarise
from bayesfh.estimates.table import EstimateTable
from bayesfh.population.indicators.names import POVERTY_MEASURES, line_in, name_at_line
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.covariance import MappedCovariance

LEVELS = ("mean", "total")


def nested_measures(table: EstimateTable) -> dict[str, list[str]]:
    """The table's poverty measures, each after the nearest ones that it cannot exceed.

    Those are the shallower measure at its line, and the same measure at the next higher line. There
    are none if one exceeds its bound already, as negative outcomes can make a gap do.
    """
    lines = {line_in(name) for name in table.quantities}
    from_highest = sorted((line for line in lines if line is not None), reverse=True)
    bounds = {}
    for line in [None, *from_highest]:
        higher = [] if line is None else [other for other in from_highest if other > line]
        for depth, measure in enumerate(POVERTY_MEASURES):
            shallower = [name_at_line(other, line) for other in POVERTY_MEASURES[:depth]]
            at_higher_lines = [name_at_line(measure, other) for other in higher]
            if (name := name_at_line(measure, line)) in table.quantities:
                bounds[name] = _last_in(table, shallower) + _last_in(table, at_higher_lines)

    for name, of_name in bounds.items():
        ceilings = [np.ones(1), *(_values(table.quantities[bound]) for bound in of_name)]
        if any((_values(table.quantities[name]) > top + 1e-6).any() for top in ceilings):
            return {}
    return bounds


def _last_in(table: EstimateTable, names: list[str]) -> list[str]:
    return [name for name in names if name in table.quantities][-1:]


def lowest(quantities: list[Quantity]) -> Quantity | None:
    """The least of their estimates, and of their draws."""
    if len(quantities) < 2:
        return next(iter(quantities), None)
    estimate = np.min([item["estimate"] for item in quantities], axis=0)
    draws = None if quantities[0].draws is None else np.min(list(map(_values, quantities)), axis=0)
    return replace(quantities[0], columns={"estimate": estimate}, draws=draws)


def below(quantity: Quantity, ceiling: Quantity, level: float) -> Quantity:
    """Whatever lies above the ceiling is put on it."""
    estimate = {"estimate": np.minimum(quantity["estimate"], ceiling["estimate"])}
    if quantity.draws is None:
        return replace(quantity, columns=quantity.columns | estimate)
    draws = np.minimum(quantity.draws, _values(ceiling))
    columns = quantity.columns | summarise(draws, level, quantity.batch) | estimate
    return replace(quantity, columns=columns, draws=draws)


def following(quantity: Quantity, before: Quantity, after: Quantity, level: float) -> Quantity:
    """The quantity times the factor that took another from `before` to `after`."""
    factor = _ratio(after["estimate"], before["estimate"])
    if quantity.draws is not None:
        assert before.draws is not None and after.draws is not None
        draws = quantity.draws * _ratio(after.draws, before.draws)
        columns = summarise(draws, level, quantity.batch)
        columns["estimate"] = quantity["estimate"] * factor
        return replace(quantity, columns=quantity.columns | columns, draws=draws)

    scaled = quantity.columns.keys() & {"estimate", "se", "lower", "upper", "mcse"}
    columns = {name: quantity[name] * factor for name in scaled}
    scaling = sparse.diags_array(factor, format="csr")
    covariance = quantity.covariance and MappedCovariance(quantity.covariance, scaling)
    return replace(quantity, columns=quantity.columns | columns, covariance=covariance)


def beside_the_line(
    quantile: Quantity, share: float, head_count: Quantity, line: float, level: float
) -> Quantity:
    """A quantile lies below the poverty line just where over that `share` is poor.

    One that does not is put on the line.
    """

    def placed(values: Array, poor: Array) -> Array:
        return np.where(poor > share, np.minimum(values, line), np.maximum(values, line))

    if quantile.draws is None:
        estimate = placed(quantile["estimate"], head_count["estimate"])
        moved = quantile.columns.keys() & {"estimate", "lower", "upper"}
        columns = {name: quantile[name] + estimate - quantile["estimate"] for name in moved}
        return replace(quantile, columns=quantile.columns | columns)
    draws = placed(quantile.draws, _values(head_count))
    return replace(
        quantile, columns=quantile.columns | summarise(draws, level, quantile.batch), draws=draws
    )


def _values(quantity: Quantity) -> Array:
    return quantity["estimate"] if quantity.draws is None else quantity.draws


def _ratio(after: Array, before: Array) -> Array:
    is_defined = np.isfinite(before) & (before != 0)
    return np.where(is_defined, after / np.where(is_defined, before, 1), 1)
