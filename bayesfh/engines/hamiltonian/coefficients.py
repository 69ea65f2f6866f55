"""From the sampler's coordinates ξ to every term's coefficients, so that no scale makes a funnel.

A coefficient with prior variance τ², of which the data say about I, is ξ/√(I + 1/τ²). Then ξ has a
spread near 1 whatever τ is. B = 1/(1 + Iτ²) is the coefficient's shrinkage.

An area's effect u also takes up the share 1 - B of what the other terms leave of the area's
residual, as it does in the posterior. That shear has the Jacobian 1.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayesfh.model.terms.base import Term
from bayesfh.runtime.arrays import Array


class CoefficientState(NamedTuple):
    """Arrays of shape (chains, coefficients); `left_over` is (chains, areas)."""

    values: Array
    before_shear: Array
    sd: Array
    precision: Array
    shrinkage: Array
    left_over: Array


class CoefficientMap:
    """The first term is β, and the second is u.

    Attributes
    ----------
    places : where each term's coefficients stand.
    scale_names : of the terms whose scale is a parameter.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        information: Array,
        area_residuals: Array,
        to_area_means: sparse.csr_array,
    ) -> None:
        """`to_area_means` takes the coefficients to about what they add to each area's mean."""
        self._sizes = np.array([term.size for term in terms])
        self._starts = np.cumsum(self._sizes) - self._sizes
        self.places = [slice(*ends) for ends in pairwise([*self._starts, self._sizes.sum()])]
        self.scale_names = [term.scale for term in terms if term.scale]
        self._has_scale = np.array([term.scale is not None for term in terms])
        self._fixed_sd = np.array([term.fixed_sd or np.nan for term in terms])
        self._is_flat = np.repeat(np.isinf(self._fixed_sd), self._sizes)
        self._information = information
        self._area_residuals = area_residuals
        self._to_area_means = to_area_means
        self._from_area_means = to_area_means.T.tocsr()

    def at(self, coordinates: Array, scales: Array) -> CoefficientState:
        term_sd = np.tile(self._fixed_sd, (len(scales), 1))
        term_sd[:, self._has_scale] = scales
        precision = np.repeat(1 / term_sd**2, self._sizes, axis=1)
        variance = 1 / (self._information + precision)
        sd, shrinkage = np.sqrt(variance), precision * variance

        before_shear = sd * coordinates
        left_over = self._area_residuals - (self._to_area_means @ before_shear.T).T
        values = before_shear.copy()
        u = self.places[1]
        values[:, u] += (1 - shrinkage[:, u]) * left_over
        return CoefficientState(values, before_shear, sd, precision, shrinkage, left_over)

    def log_prior(self, state: CoefficientState) -> Array:
        """Of the coordinates: the normal densities times the Jacobian, (log B - value²/τ²)/2."""
        squares = state.precision * state.values**2
        return (np.log(state.shrinkage + self._is_flat) - squares).sum(axis=1) / 2

    def gradient(self, state: CoefficientState, of_likelihood: Array) -> tuple[Array, Array]:
        """Of the log posterior, by coordinate and by log τ; from the likelihood's by coefficient.

        It uses d log sd/d log τ = B, and d log B/d log τ = -2(1 - B).
        """
        shrinkage, u = state.shrinkage, self.places[1]
        of_prior = state.precision * state.values
        by_value = of_likelihood - of_prior
        by_left_over = (1 - shrinkage[:, u]) * by_value[:, u]
        before_shear = by_value - (self._from_area_means @ by_left_over.T).T

        by_log_scale = shrinkage * (state.before_shear * before_shear + 1) - 1
        by_log_scale += of_prior * state.values
        by_log_scale[:, u] += 2 * shrinkage[:, u] * state.left_over * by_left_over
        by_term = np.add.reduceat(by_log_scale, self._starts, axis=1)
        return state.sd * before_shear, by_term[:, self._has_scale]
