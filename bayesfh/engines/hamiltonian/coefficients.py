"""From the sampler's coordinates ξ to every term's coefficients, so that no scale makes a funnel.

A coefficient with prior variance τ², of which the data say about I, is ξ/√(I + 1/τ²). Then ξ has a
spread near 1 whatever τ is. B = 1/(1 + Iτ²) is the coefficient's shrinkage.

A lead effect, such as u, also takes up the share 1 - B of what the other terms leave of its area's
target, as it does in the posterior. That shear has the Jacobian 1.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesfh.engines.hamiltonian.guide import Guide
from bayesfh.engines.hamiltonian.sparse_rows import SparseRows, times
from bayesfh.model.terms.base import Term
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel


class CoefficientState(NamedTuple):
    """Arrays of shape (chains, coefficients), but for the last two.

    Attributes
    ----------
    left_over : of each lead effect's target, as (chains, leads).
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
    """Its `scales` have a column for each term whose scale is a parameter."""

    def __init__(self, terms: Sequence[Term], guide: Guide) -> None:
        sizes = [term.size for term in terms]
        self._ends = np.concatenate([[0], np.cumsum(sizes)])
        has_scale = np.array([term.scale is not None for term in terms])
        self._scale_of = np.where(has_scale, np.cumsum(has_scale) - 1, -1)
        self._scale_of_lead = np.repeat(self._scale_of, sizes)[guide.leads]
        self._fixed_sd = np.array([term.fixed_sd or np.nan for term in terms], float)
        self._guide = guide
        self._to_area_means = SparseRows.of(guide.to_area_means)
        self._from_area_means = SparseRows.of(guide.to_area_means.T)

    def at(self, coordinates: Array, scales: Array) -> CoefficientState:
        of_terms = self._ends, self._scale_of, self._fixed_sd, self._guide.information
        of_leads = self._guide.leads, self._guide.targets, self._to_area_means
        points = np.ascontiguousarray(coordinates), np.ascontiguousarray(scales)
        return CoefficientState(*_state(*points, *of_terms, *of_leads))

    def coordinates(self, values: Array, scales: Array) -> Array:
        """The inverse of `at`. The shear reads no lead effect, so one subtraction undoes it."""
        sd = self.at(values, scales).sd
        shear = self.at(values / sd, scales).values - values
        return (values - shear) / sd

    def gradient(self, state: CoefficientState, of_likelihood: Array) -> tuple[Array, Array]:
        """Of the log posterior, by coordinate and by log τ, from that of the likelihood."""
        of_leads = self._guide.leads, self._scale_of_lead, self._from_area_means
        return _gradient(*state[:-1], of_likelihood, self._ends, self._scale_of, *of_leads)


@kernel()
def _state(
    coordinates: Array,
    scales: Array,
    ends: Array,
    scale_of: Array,
    fixed_sd: Array,
    information: Array,
    leads: Array,
    targets: Array,
    to_area_means: SparseRows,
) -> tuple[Array, ...]:
    """The fields of `CoefficientState`. `scale_of` has each term's place in `scales`, or -1."""
    chains, size = coordinates.shape
    before_shear, sd = np.empty((chains, size)), np.empty((chains, size))
    precision, log_prior = np.empty((chains, size)), np.zeros(chains)
    for chain, term in np.ndindex(chains, len(fixed_sd)):
        tau = fixed_sd[term] if scale_of[term] < 0 else scales[chain, scale_of[term]]
        for k in range(ends[term], ends[term + 1]):
            precision[chain, k] = 1 / tau**2
            sd[chain, k] = 1 / np.sqrt(information[k] + 1 / tau**2)
            before_shear[chain, k] = sd[chain, k] * coordinates[chain, k]
            if tau != np.inf:
                log_prior[chain] += np.log(sd[chain, k] / tau)  # half of log B

    values = before_shear.copy()
    left_over = times(to_area_means, before_shear)
    for chain, lead in np.ndindex(left_over.shape):
        u = chain, leads[lead]
        left_over[chain, lead] = targets[lead] - left_over[chain, lead]
        values[u] += (1 - precision[u] * sd[u] ** 2) * left_over[chain, lead]
    for chain, k in np.ndindex(chains, size):
        log_prior[chain] -= precision[chain, k] * values[chain, k] ** 2 / 2
    return values, before_shear, sd, precision, left_over, log_prior


@kernel()
def _gradient(
    values: Array,
    before_shear: Array,
    sd: Array,
    precision: Array,
    left_over: Array,
    of_likelihood: Array,
    ends: Array,
    scale_of: Array,
    leads: Array,
    scale_of_lead: Array,
    from_area_means: SparseRows,
) -> tuple[Array, Array]:
    """It uses d log sd/d log τ = B, and d log B/d log τ = -2(1 - B)."""
    by_log_scale = np.zeros((len(values), scale_of.max() + 1))
    by_left_over = np.empty(left_over.shape)
    for chain, lead in np.ndindex(left_over.shape):
        u = chain, leads[lead]
        shrinkage = precision[u] * sd[u] ** 2
        by_left_over[chain, lead] = (1 - shrinkage) * (of_likelihood[u] - precision[u] * values[u])
        of_shear = 2 * shrinkage * left_over[chain, lead] * by_left_over[chain, lead]
        by_log_scale[chain, scale_of_lead[lead]] += of_shear

    through_shear = times(from_area_means, by_left_over)
    by_coordinate = np.empty(values.shape)
    for chain, term in np.ndindex(len(values), len(scale_of)):
        total = 0.0
        for k in range(ends[term], ends[term + 1]):
            of_prior = precision[chain, k] * values[chain, k]
            by_unsheared = of_likelihood[chain, k] - of_prior - through_shear[chain, k]
            by_coordinate[chain, k] = sd[chain, k] * by_unsheared
            shrinkage = precision[chain, k] * sd[chain, k] ** 2
            total += shrinkage * (before_shear[chain, k] * by_unsheared + 1) - 1
            total += of_prior * values[chain, k]
        if scale_of[term] >= 0:
            by_log_scale[chain, scale_of[term]] += total
    return by_coordinate, by_log_scale
