"""Telling when standard errors were given as variances, or the reverse."""

import re

import numpy as np
from scipy.special import chdtr

from bayesfh.runtime.arrays import Array


def mix_up_warning(argument: str, name: str, z: Array, x: Array, variance: Array) -> str | None:
    """Say so if the column `name`, given as `argument`, seems to hold the other measure.

    Even with no area effects, the weighted squared residuals of z on x sum to a χ² variable.
    A sum far below that shows variances that are too large. Too small ones cannot be told.
    """
    other = "se" if argument == "variance" else "variance"
    if _named_as(name) == other:
        return (
            f"Column {name!r} is given as {argument}=, but its name suggests {other}=. Check "
            "which it holds."
        )
    root_weights = 1 / np.sqrt(variance)
    weighted_z = z * root_weights
    weighted_x = x * root_weights[:, None]
    residuals = weighted_z - weighted_x @ np.linalg.lstsq(weighted_x, weighted_z)[0]
    scatter = residuals @ residuals
    freedom = len(z) - x.shape[1]
    if scatter < freedom / 3 and chdtr(freedom, scatter) < 1e-4:
        return (
            f"The direct estimates scatter about the regression far less than column {name!r} "
            f"says they should ({scatter / freedom:.2g} times the variance). Check that it does "
            f"not belong under {other}=, and that it is in the outcome's units."
        )
    return None


def _named_as(name: str) -> str | None:
    """What a column's name says it holds: "variance", "se", or None if it is unclear."""
    snake_case = re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()
    words = set(re.split(r"[\W_]+", snake_case))
    says_variance = bool(words & {"var", "variance", "vardir", "mse"})
    says_se = bool(words & {"se", "sd", "std", "stderr"})
    if says_variance == says_se or words & {"sq", "squared", "2"}:
        return None
    return "variance" if says_variance else "se"
