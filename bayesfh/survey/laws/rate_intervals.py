"""Intervals for rates that lie close to 0 or 1."""

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.runtime.arrays import Array

_NEAR = 0.1  # of an interval's width


def intervals_near_limits(
    data: AreaData, sizes: Array, columns: dict[str, Array], level: float
) -> dict[str, Array]:
    """Return "lower" and "upper", widened by two rules. `sizes` are the effective sample sizes.

    An equal-tailed interval never holds 0, though an area may well have no case at all. So if its
    sample has none, and its interval comes near 0, it starts at 0 (Brown, Cai and DasGupta 2001).

    A family that is censored at 0 can put a whole interval there. All that stands behind that is
    N trials in those areas together, so their intervals reach at least the exact bound for no case
    in N, 1 - (α/2)^(1/N). Both rules hold at 1 too.
    """
    low, high = data.link.family.domain
    lower, upper = columns["lower"], columns["upper"]
    near = _NEAR * (upper - lower)
    lower = np.where((data.direct == low) & (lower - low <= near), low, lower)
    upper = np.where((data.direct == high) & (high - upper <= near), high, upper)

    def least_reach(censored: Array) -> float:
        trials = sizes[censored].sum() or sizes.sum()
        tail = (1 - level) / 2
        return (high - low) * -np.expm1(np.log(tail) / trials)

    mostly_censored = (columns["censored"] > 0.5) & (data.link.tails != "fold")
    at_low = mostly_censored & (columns["estimate"] < (low + high) / 2)
    at_high = mostly_censored & ~at_low
    return {
        "lower": np.where(at_high, np.minimum(lower, high - least_reach(at_high)), lower),
        "upper": np.where(at_low, np.maximum(upper, low + least_reach(at_low)), upper),
    }
