"""Values that stand far apart from all the others, as a slip of the decimal point makes them."""

import numpy as np

from bayesfh.runtime.arrays import Array

_GAP = 5.0
_MOST_SHARE = 0.01


def isolated(sizes: Array, least: float) -> Array:
    """Which of these sizes are above `least`, and over five times any that is not among them.

    They are at most one in a hundred, or a single one. More would be a group of their own.
    """
    most = max(1, int(_MOST_SHARE * len(sizes)))
    largest = np.sort(sizes)[::-1][: most + 1]
    is_above_a_gap = (largest[:-1] > _GAP * largest[1:]) & (largest[:-1] > least)
    if not is_above_a_gap.any():
        return np.zeros(len(sizes), bool)
    return sizes >= largest[:-1][is_above_a_gap].min()
