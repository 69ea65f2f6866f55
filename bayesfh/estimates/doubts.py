"""Reasons for caution that a standard error does not show. Each has a name and a warning."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from bayesfh.errors import AT_BEST_CAUTION, warn
from bayesfh.estimates.table import EstimateTable
from bayesfh.runtime.arrays import Array

type Marks = Mapping[str, Array | bool]
"""By indicator, which of the areas a doubt applies to."""


def marked(table: EstimateTable, name: str, marks: Marks | Iterable[str]) -> EstimateTable:
    """With this doubt on the flags. Names of indicators alone stand for all of their areas."""
    by_indicator = marks if isinstance(marks, Mapping) else dict.fromkeys(marks, True)
    quantities = dict(table.quantities)
    for indicator, where in by_indicator.items():
        if np.any(where):
            quantity = quantities[indicator]
            doubts = {**quantity.doubts, name: np.broadcast_to(where, len(table.areas))}
            quantities[indicator] = replace(quantity, doubts=doubts)
    return replace(table, quantities=quantities)


def doubted(
    table: EstimateTable, name: str, marks: Marks | Iterable[str], message: str
) -> EstimateTable:
    """The same with its warning, so that the two never come apart."""
    note = warn(f"{message} {AT_BEST_CAUTION}")
    table = replace(
        table, notes=(*table.notes, note), doubt_notes={**table.doubt_notes, name: note}
    )
    return marked(table, name, marks)


def cleared(table: EstimateTable, name: str) -> EstimateTable:
    """Without this doubt and its note."""
    quantities = {
        indicator: replace(quantity, doubts=_without(quantity.doubts, name))
        for indicator, quantity in table.quantities.items()
    }
    notes = tuple(note for note in table.notes if note != table.doubt_notes.get(name))
    doubt_notes = _without(table.doubt_notes, name)
    return replace(table, quantities=quantities, notes=notes, doubt_notes=doubt_notes)


def _without[T](by_name: Mapping[str, T], name: str) -> dict[str, T]:
    return {key: value for key, value in by_name.items() if key != name}
