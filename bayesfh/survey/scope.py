"""Which of a survey file's rows belong to the population that is estimated."""

import numpy as np
import pandas as pd

from bayesfh.choices import Missing
from bayesfh.data.table import complete_rows, name_rows, numbers
from bayesfh.errors import BayesFHError
from bayesfh.runtime.arrays import Array


def rows_in_scope(
    table: pd.DataFrame,
    weights: str | None,
    subset: str | None,
    of_design: list[str | None],
    of_outcome: list[str | None],
    missing: Missing,
) -> tuple[pd.DataFrame, Array, Array]:
    """The rows that are complete enough, their weights, and which of them are in scope.

    A row with the weight 0, or outside the subset, needs only the columns `of_design`.
    """
    if any(of_design) or weights or subset:
        table = complete_rows(table, [weights, subset, *of_design], missing, [])
    row_weights = numbers(table, weights) if weights else np.ones(len(table))
    if (row_weights < 0).any():
        raise BayesFHError(
            f"The weights in column {weights!r} are negative in "
            f"{name_rows(table, row_weights < 0)}. Correct them; 0 leaves a row out."
        )
    is_in_scope = row_weights > 0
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

    inside = table[is_in_scope].assign(**{"\0row": np.flatnonzero(is_in_scope)})
    is_kept = ~is_in_scope
    is_kept[complete_rows(inside, of_outcome, missing, [])["\0row"]] = True
    return table[is_kept], row_weights[is_kept], is_in_scope[is_kept]
