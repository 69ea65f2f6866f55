"""How many units are simulated for a row that stands for many."""

from typing import NamedTuple

import numpy as np

from bayesfh.population.census.scan import CensusColumns
from bayesfh.runtime.arrays import Array

ENOUGH_UNITS = 1000
"""In an area. The mean of so many errors is nearly the same as that of any more."""


class Expansion(NamedTuple):
    """For each of an area's rows.

    Attributes
    ----------
    copies : how many simulated units it becomes.
    shares : what each copy's weight is multiplied by, so that the row keeps its total.
    trials : how many 0/1 outcomes each copy is the mean of; None if it is one unit.
    """

    copies: Array
    shares: Array
    trials: Array | None = None


def expansion_of(
    counts: Array, weights: Array, columns: CensusColumns, needs_spread: bool
) -> Expansion:
    """`weights` are the rows' survey weights, if the population is a survey.

    A cell `needs_spread` if each of its units has an effect of its own. It is then cut into pieces.
    """
    if columns.is_survey:
        copies = _whole(weights * min(1, ENOUGH_UNITS / weights.sum()))
        return Expansion(copies, 1 / copies)
    copies = _whole(counts)
    if not columns.as_cells:
        return Expansion(copies, counts / np.maximum(copies, 1))

    most = np.ceil(ENOUGH_UNITS * counts / max(counts.sum(), 1)) if needs_spread else 1
    copies = np.minimum(copies, most).astype(int)
    shares = counts / np.maximum(copies, 1)
    return Expansion(copies, shares, _whole(shares))


def _whole(counts: Array) -> Array:
    """The nearest whole numbers, but at least 1 for any count above 0."""
    return np.maximum(np.rint(counts), counts > 0).astype(int)
