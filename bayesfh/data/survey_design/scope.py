"""Which of a survey file's rows belong to the population that is estimated."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesfh.choices import Missing
from bayesfh.data.survey_design.options import DesignOptions
from bayesfh.data.table import complete_rows, completeness, name_rows, numbers
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array


def rows_in_scope(
    table: pd.DataFrame,
    options: DesignOptions,
    needed: Iterable[str | None],
    missing: Missing,
    notes: list[str],
    subset: str | None = None,
) -> tuple[pd.DataFrame, Array]:
    """The rows that are complete enough, and which of them are in scope.

    A row with the weight 0, or outside the subset, still counts in the design. It needs only the
    design's columns, and the others also need those that are `needed`.
    """
    if options.selection_columns or subset:
        table = complete_rows(table, [*options.selection_columns, subset], missing, notes)

    is_in_scope = np.ones(len(table), bool)
    if options.weights:
        is_in_scope = _has_weight(table, options.weights)
    if subset:
        chosen = numbers(table, subset)
        if not np.isin(chosen, (0, 1)).all():
            raise BayesFHError(
                f"subset= needs a column of 0 and 1, or yes and no, unlike {subset!r}."
            )
        is_in_scope &= chosen == 1
    if not is_in_scope.any():
        raise BayesFHError(
            "No row has a positive weight and lies in the subset. Check those columns."
        )

    is_kept = ~is_in_scope
    is_kept[is_in_scope] = completeness(table[is_in_scope], [*needed, options.size], missing, notes)
    return table[is_kept], is_in_scope[is_kept]


def _has_weight(table: pd.DataFrame, name: str) -> Array:
    weights = numbers(table, name)
    if (weights < 0).any():
        raise BayesFHError(
            f"The weights in column {name!r} must be positive, but are negative in "
            f"{name_rows(table, weights < 0)}. Correct them; 0 leaves a row out."
        )
    if not weights.any():
        raise BayesFHError(f"Every weight in column {name!r} is 0. Check that column.")
    return weights > 0
