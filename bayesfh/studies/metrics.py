"""A study's measures, as smooth functions of sums over replicates, with jackknife errors."""

from collections.abc import Callable

import numpy as np

from bayesfh.runtime.arrays import Array

GROUPS = 100

type Measures = dict[str, Array]


def terms(truth: Array, values: Array) -> dict[str, Array]:
    """What is summed, each (replicates, targets), from values (replicates, fields, targets)."""
    estimate, se, lower, upper = values.swapaxes(0, 1)
    error = estimate - truth
    known = np.isfinite(error)
    has_se = known & np.isfinite(se)
    has_interval = known & np.isfinite(upper - lower)
    parts = {
        "count": (known, 1.0),
        "error": (known, error),
        "square": (known, error**2),
        "truth": (known, truth),
        "intervals": (has_interval, 1.0),
        "covered": (has_interval, (lower <= truth) & (truth <= upper)),
        "width": (has_interval, upper - lower),
        "ses": (has_se, 1.0),
        "zero": (has_se, se == 0),
        **{f"se{power}": (has_se, se**power) for power in (1, 2, 4)},
    }
    return {name: np.where(mask, value, 0.0) for name, (mask, value) in parts.items()}


def measures(sums: dict[str, Array]) -> Measures:
    """The measures, from the sums.

    Relative errors are over the mean truth. Those of the MSE and se estimators are over the true
    MSE and RMSE.
    """
    bias, mse, size = (sums[name] / sums["count"] for name in ("error", "square", "truth"))
    se1, se2, se4 = (sums[f"se{power}"] / sums["ses"] for power in (1, 2, 4))
    size = np.abs(size)
    rmse = np.sqrt(mse)
    return {
        "bias": bias,
        "mse": mse,
        "rmse": rmse,
        "relative_bias": bias / size,
        "absolute_relative_bias": np.abs(bias) / size,
        "relative_rmse": rmse / size,
        "coverage": sums["covered"] / sums["intervals"],
        "width": sums["width"] / sums["intervals"],
        "mse_relative_bias": se2 / mse - 1,
        "mse_relative_rmse": np.sqrt(np.maximum(se4 - 2 * se2 * mse + mse**2, 0)) / mse,
        "se_relative_bias": se1 / rmse - 1,
        "se_relative_rmse": np.sqrt(np.maximum(se2 - 2 * se1 * rmse + mse, 0)) / rmse,
        "zero_se": sums["zero"] / sums["ses"],
    }


def jackknife(
    parts: dict[str, Array], statistic: Callable[[dict[str, Array]], Measures]
) -> Measures:
    """Each statistic, and as "name_mcse" its error from leaving out groups of whole replicates.

    Whole replicates are left out because the areas within one are not independent.
    """
    replicates = len(next(iter(parts.values())))
    starts = np.unique(np.linspace(0, replicates, GROUPS, endpoint=False).astype(int))
    sums = {}
    for name, values in parts.items():
        groups = np.add.reduceat(values, starts)
        left_out = np.concatenate([np.zeros_like(groups[:1]), groups])  # first none, then each
        sums[name] = groups.sum(axis=0) - left_out
    measures: Measures = {}
    with np.errstate(all="ignore"):
        for name, values in statistic(sums).items():
            values = np.where(np.isfinite(values), values, np.nan)
            measures[name] = values[0]
            measures[f"{name}_mcse"] = values[1:].std(axis=0) * np.sqrt(len(starts) - 1)
    return measures


def over_areas(values: Array, indicators: int, summary: str) -> Array:
    """From (..., targets) to (..., indicators), over the areas for which a measure exists."""
    masked = np.ma.masked_invalid(values.reshape(*values.shape[:-1], -1, indicators))
    average = np.ma.mean if summary == "mean" else np.ma.median
    return np.ma.filled(average(masked, axis=-2), np.nan)
