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

from bayesfh.engines.hamiltonian.sparse_rows import SparseRows, times
from bayesfh.model.terms.base import Term
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel


class CoefficientState(NamedTuple):
    """Arrays of shape (chains, coefficients), but for the last two.

    Attributes
    ----------
    left_over : of each area's residual, as (chains, areas).
    log_prior : of the coordinates, as (chains,). It is the normal densities times the Jacobian,
        Σ (log B - value²/τ²)/2.
    """

    values: Array
    before_shear: Array
    sd: Array
    precision: Array
    left_over: Array
    log_prior: Array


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
        sizes = [term.size for term in terms]
        self._ends = np.concatenate([[0], np.cumsum(sizes)])
        self.places = [slice(*ends) for ends in pairwise(self._ends)]
        self.scale_names = [term.scale for term in terms if term.scale]
        self._has_scale = np.flatnonzero([term.scale is not None for term in terms])
        self._fixed_sd = np.array([term.fixed_sd or np.nan for term in terms], float)
        self._information = information
        self._area_residuals = area_residuals
        self._to_area_means = SparseRows.of(to_area_means)
        self._from_area_means = SparseRows.of(to_area_means.T)

    def at(self, coordinates: Array, scales: Array) -> CoefficientState:
        term_sd = np.empty((len(scales), len(self._fixed_sd)))
        term_sd[:] = self._fixed_sd
        term_sd[:, self._has_scale] = scales
        before_shear, sd, precision, shrinkage = _scaled(
            np.ascontiguousarray(coordinates), term_sd, self._ends, self._information
        )
        left_over = self._area_residuals - times(self._to_area_means, before_shear)
        values = _sheared(before_shear, shrinkage, left_over, self._ends[1])
        log_prior = (np.log(shrinkage).sum(axis=1) - np.vecdot(precision * values, values)) / 2
        return CoefficientState(values, before_shear, sd, precision, left_over, log_prior)

    def gradient(self, state: CoefficientState, of_likelihood: Array) -> tuple[Array, Array]:
        """Of the log posterior, by coordinate and by log τ, from that of the likelihood."""
        by_value, by_left_over = _by_value(*state[:5], of_likelihood, self._ends[1])
        by_unsheared = by_value - times(self._from_area_means, by_left_over)
        by_log_scale = _by_log_scale(*state[:5], by_unsheared, by_left_over, self._ends)
        return state.sd * by_unsheared, by_log_scale[:, self._has_scale]


@kernel()
def _scaled(
    coordinates: Array, term_sd: Array, ends: Array, information: Array
) -> tuple[Array, Array, Array, Array]:
    """ξ × sd, sd, 1/τ² and B. Under a flat prior B is given as 1, so that its log adds nothing."""
    before_shear, sd = np.empty(coordinates.shape), np.empty(coordinates.shape)
    precision, shrinkage = np.empty(coordinates.shape), np.empty(coordinates.shape)
    for chain, term in np.ndindex(term_sd.shape):
        own_precision = 1 / term_sd[chain, term] ** 2
        for k in range(ends[term], ends[term + 1]):
            variance = 1 / (information[k] + own_precision)
            sd[chain, k] = np.sqrt(variance)
            before_shear[chain, k] = sd[chain, k] * coordinates[chain, k]
            precision[chain, k] = own_precision
            shrinkage[chain, k] = own_precision * variance if own_precision != 0 else 1.0
    return before_shear, sd, precision, shrinkage


@kernel()
def _sheared(before_shear: Array, shrinkage: Array, left_over: Array, first_u: int) -> Array:
    values = before_shear.copy()
    for chain, area in np.ndindex(left_over.shape):
        u = first_u + area
        values[chain, u] += (1 - shrinkage[chain, u]) * left_over[chain, area]
    return values


@kernel()
def _by_value(
    values: Array,
    before_shear: Array,
    sd: Array,
    precision: Array,
    left_over: Array,
    of_likelihood: Array,
    first_u: int,
) -> tuple[Array, Array]:
    """The log posterior's derivatives by each coefficient, and by each area's left-over."""
    by_value, by_left_over = np.empty(values.shape), np.empty(left_over.shape)
    for place in np.ndindex(values.shape):
        by_value[place] = of_likelihood[place] - precision[place] * values[place]
    for chain, area in np.ndindex(left_over.shape):
        u = chain, first_u + area
        by_left_over[chain, area] = (1 - precision[u] * sd[u] ** 2) * by_value[u]
    return by_value, by_left_over


@kernel()
def _by_log_scale(
    values: Array,
    before_shear: Array,
    sd: Array,
    precision: Array,
    left_over: Array,
    by_unsheared: Array,
    by_left_over: Array,
    ends: Array,
) -> Array:
    """By term. It uses d log sd/d log τ = B, and d log B/d log τ = -2(1 - B)."""
    found = np.zeros((len(values), len(ends) - 1))
    for chain, term in np.ndindex(found.shape):
        total = 0.0
        for k in range(ends[term], ends[term + 1]):
            shrinkage = precision[chain, k] * sd[chain, k] ** 2
            total += shrinkage * (before_shear[chain, k] * by_unsheared[chain, k] + 1) - 1
            total += precision[chain, k] * values[chain, k] ** 2
            if term == 1:
                area = chain, k - ends[1]
                total += 2 * shrinkage * left_over[area] * by_left_over[area]
        found[chain, term] = total
    return found
