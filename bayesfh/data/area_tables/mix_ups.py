"""Telling when one measure of precision was given as another."""

import re

import numpy as np
from scipy.special import chdtr

from bayesfh.runtime.arrays import Array

_WORDS = {
    "variance": {"var", "variance", "vardir", "mse"},
    "se": {"se", "sd", "std", "stderr"},
    "moe": {"moe", "margin"},
    "cv": {"cv", "rse"},
    "interval": {"lower", "upper", "lci", "uci"},
}


def mix_up_warning(argument: str, name: str, z: Array, x: Array, variance: Array) -> str | None:
    """Say so if the column `name`, given as `argument`, seems to hold another measure.

    Even with no area effects, the weighted squared residuals of z on x sum to a χ² variable.
    A sum far below that shows variances that are too large. Too small ones cannot be told.
    """
    other = {"variance": "se", "se": "variance"}.get(argument, "se")
    named = _named_as(name)
    if named not in (None, argument):
        return (
            f"Column {name!r} is given as {argument}=, but its name suggests {named}=. Check "
            "which it holds."
        )
    root_weights = 1 / np.sqrt(variance)
    weighted_z = z * root_weights
    weighted_x = x * root_weights[:, None]
    # The normal equations are quick, and any digits that they lose can only raise the sum.
    beta = np.linalg.lstsq(weighted_x.T @ weighted_x, weighted_x.T @ weighted_z)[0]
    residuals = weighted_z - weighted_x @ beta
    scatter = residuals @ residuals
    df = len(z) - x.shape[1]
    if scatter < df / 3 and chdtr(df, scatter) < 1e-4:
        return (
            f"The direct estimates scatter about the regression far less than column {name!r} "
            f"says they should ({scatter / df:.2g} times the variance). Check that it does "
            f"not belong under {other}=, and that it is in the outcome's units."
        )
    return None


def _named_as(name: str) -> str | None:
    """The argument that a column's name calls for, or None if that is unclear."""
    snake_case = re.sub("(?<=[a-z])(?=[A-Z])", "_", name).lower()
    words = set(re.split(r"[\W_]+|(?<=[a-z])(?=\d)", snake_case))
    if re.fullmatch(
        r"[A-Z]{1,2}\d+[A-Z]*(_C\d+)?_\d+P?M", name
    ):  # as the US Census Bureau names them
        return "moe"
    if words & {"sq", "squared", "2"}:
        return None
    if "relative" in words or {"coefficient", "variation"} <= words:
        return "cv"
    arguments = [argument for argument, its_words in _WORDS.items() if words & its_words]
    return arguments[0] if len(arguments) == 1 else None
