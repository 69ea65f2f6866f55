"""From the sampler's coordinates ξ to every term's coefficients, so that no scale makes a funnel.

A coefficient with prior variance τ², of which the data say about I, is ξ/√(I + 1/τ²). Then ξ has a
spread near 1 whatever τ is. B = 1/(1 + Iτ²) is the coefficient's shrinkage.

A lead effect, such as u, also takes up the share 1 - B of what the other terms leave of its area's
target, as it does in the posterior. That shear has the Jacobian 1.
"""

from typing import NamedTuple

import numpy as np

from bayesfh.engines.hamiltonian.preconditioner import Preconditioner
from bayesfh.engines.hamiltonian.sparse_rows import SparseRows, sparse_rows, times
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel


class CoefficientState(NamedTuple):
    """Arrays of shape (chains, coefficients), but for the last.

    Attributes
    ----------
    left_over : of each lead effect's target, as (chains, leads).
    """

    values: Array
    before_shear: Array
    sd: Array
    precision: Array
    left_over: Array


class CoefficientMap:
    """Each `precision` is 1/τ², as (chains, coefficients). It is 0 under a flat prior."""

    def __init__(self, preconditioner: Preconditioner) -> None:
        self._preconditioner = preconditioner
        self._to_area_means = sparse_rows(preconditioner.to_area_means)
        self._from_area_means = sparse_rows(preconditioner.to_area_means.T)

    def at(self, coordinates: Array, precision: Array) -> CoefficientState:
        preconditioner = self._preconditioner
        of_guide = (
            preconditioner.information,
            preconditioner.leads,
            preconditioner.targets,
            self._to_area_means,
        )
        return CoefficientState(*_state(np.ascontiguousarray(coordinates), precision, *of_guide))

    def coordinates(self, values: Array, precision: Array) -> Array:
        """The inverse of `at`. The shear reads no lead effect, so one subtraction undoes it."""
        sd = self.at(values, precision).sd
        shear = self.at(values / sd, precision).values - values
        return (values - shear) / sd

    def log_prior(self, state: CoefficientState) -> Array:
        """Of the coordinates: the normal densities times the Jacobian, Σ (log B - value²/τ²)/2."""
        shrinkage = np.where(state.precision == 0, 1, state.precision * state.sd**2)
        return (np.log(shrinkage) - state.precision * state.values**2).sum(axis=1) / 2

    def gradient(self, state: CoefficientState, of_likelihood: Array) -> tuple[Array, Array]:
        """Of the log posterior, by coordinate and by each log τ, from that of the likelihood."""
        return _gradient(*state, of_likelihood, self._preconditioner.leads, self._from_area_means)


@kernel()
def _state(
    coordinates: Array,
    precision: Array,
    information: Array,
    leads: Array,
    targets: Array,
    to_area_means: SparseRows,
) -> tuple[Array, ...]:
    """The fields of `CoefficientState`."""
    before_shear, sd = np.empty(coordinates.shape), np.empty(coordinates.shape)
    for chain in range(len(coordinates)):
        for k in range(len(information)):
            sd[chain, k] = 1 / np.sqrt(information[k] + precision[chain, k])
            before_shear[chain, k] = sd[chain, k] * coordinates[chain, k]

    values = before_shear.copy()
    left_over = times(to_area_means, before_shear)
    for chain, lead in np.ndindex(left_over.shape):
        u = chain, leads[lead]
        left_over[chain, lead] = targets[lead] - left_over[chain, lead]
        values[u] += (1 - precision[u] * sd[u] ** 2) * left_over[chain, lead]
    return values, before_shear, sd, precision, left_over


@kernel()
def _gradient(
    values: Array,
    before_shear: Array,
    sd: Array,
    precision: Array,
    left_over: Array,
    of_likelihood: Array,
    leads: Array,
    from_area_means: SparseRows,
) -> tuple[Array, Array]:
    """It uses d log sd/d log τ = B, and d log B/d log τ = -2(1 - B)."""
    by_log_scale = np.zeros(values.shape)
    by_left_over = np.empty(left_over.shape)
    for chain, lead in np.ndindex(left_over.shape):
        u = chain, leads[lead]
        shrinkage = precision[u] * sd[u] ** 2
        by_left_over[chain, lead] = (1 - shrinkage) * (of_likelihood[u] - precision[u] * values[u])
        by_log_scale[u] = 2 * shrinkage * left_over[chain, lead] * by_left_over[chain, lead]

    through_shear = times(from_area_means, by_left_over)
    by_coordinate = np.empty(values.shape)
    for chain in range(len(values)):
        for k in range(values.shape[1]):
            of_prior = precision[chain, k] * values[chain, k]
            by_unsheared = of_likelihood[chain, k] - of_prior - through_shear[chain, k]
            by_coordinate[chain, k] = sd[chain, k] * by_unsheared
            shrinkage = precision[chain, k] * sd[chain, k] ** 2
            by_log_scale[chain, k] += shrinkage * (before_shear[chain, k] * by_unsheared + 1) - 1
            by_log_scale[chain, k] += of_prior * values[chain, k]
    return by_coordinate, by_log_scale
