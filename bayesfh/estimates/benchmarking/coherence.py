"""Indicators that must move with a benchmarked one, so that they do not contradict it."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from bayesfh.estimates.quantity import Quantity
from bayesfh.estimates.summaries import summarise
from bayesfh.estimates.table import EstimateTable
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.covariance import MappedCovariance

POVERTY_MEASURES = ("head_count", "poverty_gap", "poverty_severity")
LEVELS = ("mean", "total")


def nested_measures(table: EstimateTable) -> list[str]:
    """The table's poverty measures, each of which is at most the one before it.

    There are none if a gap exceeds its head count already, as negative outcomes can make it.
    """
    names = [name for name in POVERTY_MEASURES if name in table.quantities]
    values = [np.ones(1), *(_values(table.quantities[name]) for name in names)]
    is_above = any((deeper > shallower + 1e-6).any() for shallower, deeper in pairwise(values))
    return [] if is_above else names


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
