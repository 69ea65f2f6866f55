"""The normalised outcome as a Chebyshev series in λ."""

import numpy as np
from numpy.polynomial import chebyshev

from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.normalised import Normaliser

SERIES_ERROR = 1e-6
"""The largest length of the error in z, over all units, in residual standard deviations."""


def outcome_series(model: NormalisedModel, normaliser: Normaliser) -> Array | None:
    """The coefficients, as (terms, units). None if no short series in one parameter is accurate."""
    names = list(model.spec.shape_bounds)
    if not names:
        return normaliser.evaluate({}).z[None]
    if len(names) > 1:
        return None
    prior = model.priors[names[0]]
    x = model.data.x_observed

    def z_at(positions: Array) -> Array:
        lam = prior.low + (prior.high - prior.low) * (positions[:, None] + 1) / 2
        return normaliser.evaluate({names[0]: lam}).z

    for terms in (16, 24, 48):
        nodes = chebyshev.chebpts1(terms)
        coefficients = np.linalg.solve(chebyshev.chebvander(nodes, terms - 1), z_at(nodes))
        # The error peaks between the nodes and at the two ends.
        peaks = chebyshev.chebpts2(terms + 1)
        exact = z_at(peaks)
        approximate = chebyshev.chebvander(peaks, terms - 1) @ coefficients
        error = np.linalg.norm(approximate - exact, axis=1)
        by_unit = exact[:, : len(x)]  # the normaliser may have several points for each
        residual_sd = (by_unit - by_unit @ x @ x.T / len(x)).std(axis=1)
        if (error <= SERIES_ERROR * residual_sd).all():
            return coefficients
    return None
