"""Hirose and Lahiri's estimate of the model variance, which differs from area to area."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from bayesfh.analytic.area.variance import SampledAreas
from bayesfh.runtime.arrays import Array, row_products

_NODES = 48
_BISECTIONS = 48


class ByArea(NamedTuple):
    """The fields of `AreaFit` that depend on the estimate of A, each of shape (areas,)."""

    synthetic: Array
    synthetic_variance: Array
    model_variance: Array
    variance_bias: Array
    variance_variance: Array


def hirose_lahiri(sample: SampledAreas, x: Array, own_variance: Array) -> ByArea:
    """Solve score(A) + 1/(A + D_i) = 0 for each area, without one fit for each.

    The score is that of Yoshimori and Lahiri's adjusted REML. It and the regression are smooth in
    log A, so Chebyshev series through 48 fits between the lowest and the highest solution give
    them to about 1e-10. `x` and `own_variance`, which is D_i, cover unsampled areas too.
    """
    lowest = np.log(sample.estimate("amrl_yl"))
    highest = np.log(sample.estimate("amrl_yl", own_variance.min()))
    centre = (lowest + highest) / 2
    radius = abs(highest - lowest) / 2 + 1e-6

    def variance_at(position: Array) -> Array:
        """A at a position from -1 to 1."""
        return np.exp(centre + radius * position)

    nodes = chebyshev.chebpts1(_NODES)
    variances = variance_at(nodes)
    fits = [sample.regress(variance) for variance in variances]

    def series(values: list) -> Array:
        return chebyshev.chebfit(nodes, values, _NODES - 1)

    scaled_score = series([variance * sample.score(variance, "amrl_yl") for variance in variances])
    position = np.zeros(len(x))
    for halvings in range(1, _BISECTIONS + 1):
        own_term = 1 / (1 + own_variance / variance_at(position))  # A/(A + D_i)
        rising = chebyshev.chebval(position, scaled_score) + own_term > 0
        position += np.where(rising, 1, -1) * 0.5**halvings

    terms = chebyshev.chebvander(position, _NODES - 1)  # (areas, nodes)
    beta = terms @ series([fit.beta for fit in fits])
    information = np.exp(terms @ series([np.log(fit.weights @ fit.weights) for fit in fits]))
    covariances = series([fit.covariance.ravel() for fit in fits]).reshape(_NODES, x.shape[1], -1)
    synthetic_variance = np.zeros(len(x))
    for term, covariance in zip(terms.T, covariances, strict=True):
        synthetic_variance += term * row_products(x, covariance)
    model_variance = variance_at(position)
    return ByArea(
        synthetic=(beta * x).sum(axis=1),
        synthetic_variance=synthetic_variance,
        model_variance=model_variance,
        variance_bias=2 / (information * (model_variance + own_variance)),
        variance_variance=2 / information,
    )
