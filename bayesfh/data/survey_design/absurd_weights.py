"""Survey weights that are far too large to be meant."""

import numpy as np
import pandas as pd

from bayesfh.data.isolated import isolated
from bayesfh.runtime.arrays import Array

_LEAST_MULTIPLE = 20.0
_FEWEST_IN_A_GROUP = 3


def trimmed_weights(weights: Array, areas: Array) -> Array:
    """The weights, with any absurd one cut back to the largest multiple that the others reach.

    A weight is judged as a multiple of its area's median, since areas' sampling rates can differ a
    hundredfold. It is absurd if that multiple is over 20, and over five times any other's.
    But three or more such weights in one area are a cluster or a stratum, and are meant.
    """
    by_area = pd.Series(weights).groupby(areas)
    usual = by_area.transform("quantile", 0.5, interpolation="lower").to_numpy()
    is_alone = by_area.transform("size").to_numpy() == 1
    usual = np.where(is_alone, np.quantile(weights, 0.9), usual)

    multiples = weights / usual
    is_absurd = isolated(multiples, _LEAST_MULTIPLE)
    is_absurd &= np.bincount(areas, is_absurd)[areas] < _FEWEST_IN_A_GROUP
    usual_most = multiples[~is_absurd].max()
    return np.where(is_absurd, np.minimum(usual * usual_most, weights), weights)
