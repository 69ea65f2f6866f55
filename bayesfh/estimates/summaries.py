"""From joint draws, or an MSE, to each area's estimate, error and interval."""

import numpy as np
from scipy.special import ndtri

from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.moments import RunningMean, defined_mean


def summarise(draws: Array, level: float, batch: int) -> dict[str, Array]:
    """Columns of a `Quantity` from draws of shape (draws, areas).

    Undefined draws are counted and left out. An area with mostly such has no estimate.
    """
    steps = blocks(draws.shape[1], len(draws), 1 << 18)
    parts = [_summarise_block(draws[:, block], level, batch) for block in steps]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def normal_errors(
    estimate: Array, mse: Array, level: float, limits: tuple[float, float] = (-np.inf, np.inf)
) -> dict[str, Array]:
    """The standard error, and a normal interval that is cut to the indicator's limits."""
    se = np.where(np.isnan(estimate), np.nan, np.sqrt(mse))
    half_width = ndtri((1 + level) / 2) * se
    lower = np.clip(estimate - half_width, *limits)
    upper = np.clip(estimate + half_width, *limits)
    return {"se": se, "lower": lower, "upper": upper}


def _summarise_block(draws: Array, level: float, batch: int) -> dict[str, Array]:
    count = len(draws)
    is_undefined = np.isnan(draws)
    undefined = is_undefined.sum(axis=0)
    defined = np.maximum(count - undefined, 2)
    mean = defined_mean(draws.T)

    # The mean stands in for undefined draws, and the errors are then scaled up for them.
    running = RunningMean(batch)
    running.add(np.where(is_undefined, mean, draws) if undefined.any() else draws)
    sd = np.sqrt(running.variance * (count - 1) / (defined - 1))

    ordered = np.sort(draws.T, axis=1)  # undefined draws come last
    shares = np.array([(1 - level) / 2, 0.5, (1 + level) / 2])
    lower, median, upper = np.where(np.isnan(mean), np.nan, _quantiles(ordered, defined, shares))
    return {
        "estimate": mean,
        "se": sd,
        "mcse": running.mcse * count / defined,
        "lower": lower,
        "median": median,
        "upper": upper,
        "undefined": undefined / count,
        "pareto_k": _pareto_k(ordered, mean, sd, defined),
    }


def _quantiles(ordered: Array, defined: Array, shares: Array) -> Array:
    """NumPy's default quantiles of each row's first `defined` values, as (shares, rows)."""
    rows = np.arange(len(ordered))
    below, fraction = np.divmod(shares[:, None] * (defined - 1), 1)
    low = ordered[rows, below.astype(int)]
    high = ordered[rows, np.minimum(below.astype(int) + 1, defined - 1)]
    return low + fraction * (high - low)


def _pareto_k(ordered: Array, mean: Array, sd: Array, defined: Array) -> Array:
    """The shape of the longer tail, in the areas where a few draws could carry the mean."""
    reach_up = ordered[np.arange(len(ordered)), defined - 1] - mean
    reach = np.maximum(reach_up, mean - ordered[:, 0])
    one_draw_dominates = (reach**2 > 0.05 * defined * sd**2) & (reach > 3 * np.abs(mean))
    shape = np.full(len(ordered), np.nan)
    for row in np.flatnonzero(one_draw_dominates & (defined >= 400)):
        from arviz_stats.base import array_stats

        side = 1 if reach_up[row] >= reach[row] else -1
        values = side * ordered[row, : defined[row]]
        if len(np.unique(values)) > len(values) / 2:  # a discrete indicator has no such tail
            shape[row] = array_stats.pareto_khat(values[None] / sd[row], r_eff=1.0, tail="right")
    return shape
