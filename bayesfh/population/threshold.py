"""The poverty line."""

from collections.abc import Callable

import numpy as np

from bayesfh.errors import check_number
from bayesfh.population.indicators import from_function
from bayesfh.population.values import Values
from bayesfh.runtime.arrays import Array

type Threshold = float | Callable[..., float]

POVERTY_SHARE = 0.6
"""The default line as a share of the median, as Eurostat sets it."""


def sample_threshold(threshold: Threshold, y: Array, weights: Array | None) -> float:
    """A number as it is, or a function's value on the sample."""
    if not callable(threshold):
        return check_number("threshold", threshold)
    sample = Values(y[None], weights, np.nan)
    return float(from_function("threshold", threshold).compute(sample)[0])
