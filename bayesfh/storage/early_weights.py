"""The likelihood weights of a fit that was saved before format 9. Its file does not hold them."""

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.model.selection import regression
from bayesfh.runtime.arrays import Array

_MOST_OVER_KISH = 1.5


def early_likelihood_weights(data: UnitData) -> Array:
    """Weights r relative to their group's usual one, times the whole sample's Σr/Σr².

    The usual weight leaves out the weights' trend in the outcome. No group counts as over 1.5 times
    its own effective size.
    """
    weights, groups = data.weights, data.smallest_groups
    assert weights is not None
    basis = regression.hat_functions(data.observed, df=len(weights) - len(groups.sizes))
    columns, values = regression.within(basis, groups), regression.within(np.log(weights), groups)
    trend = basis @ np.linalg.lstsq(columns, values, rcond=1e-8)[0]
    levels, _, _ = regression.shrunk_means(np.log(weights) - trend, groups)

    relative = weights / np.exp(levels)[groups.codes]
    overall = relative.sum() / np.sum(relative**2)
    in_group = groups.means(relative) / groups.means(relative**2)
    return relative * np.minimum(overall, _MOST_OVER_KISH * in_group)[groups.codes]
