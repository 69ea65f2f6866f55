"""The selection of units within their sub-areas or areas, as by nonresponse."""

from functools import partial

import numpy as np

from bayesfh.data.pilot import with_pilot_index
from bayesfh.data.units import UnitData
from bayesfh.model.selection import regression
from bayesfh.runtime.arrays import Array


def weight_trend(data: UnitData) -> Array:
    """Each sampled unit's t(y), in the gamma regression

        log E(w | y, x, g) = a_g + x'c + t(y),

    where g is its sub-area or else its area, and t is a broken line in the outcome's rank. A unit's
    chance of selection is in proportion to exp(-t(y)). t is shrunk by James and Stein's factor, so
    weights that say nothing of the outcome leave little or no trend.
    """
    weights, groups, x = data.trimmed_weights, data.smallest_groups, with_pilot_index(data)
    assert weights is not None
    df = len(weights) - len(groups.sizes)
    of_outcome = regression.hat_functions(data.observed, df)

    coefficients = regression.gamma_regression(weights, np.column_stack([of_outcome, x]), groups)
    trend = of_outcome @ coefficients[: of_outcome.shape[1]]

    within = partial(regression.within, groups=groups)
    f = regression.f_statistic(within(np.log(weights)), within(of_outcome), within(x), df)
    return regression.james_stein_factor(f) * (trend - trend.mean())


def likelihood_weights(log_weights: Array) -> Array:
    """From the informative part of the log weights to weights that sum to Kish's effective size.

    The posterior is then as wide as a weighted mean is variable (compare Williams and Savitsky
    2021).
    """
    relative = np.exp(log_weights)
    return relative * relative.sum() / np.sum(relative**2)
