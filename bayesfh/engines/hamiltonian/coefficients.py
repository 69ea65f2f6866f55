"""Partial non-centring: from the sampler's coordinates ξ to coefficients, without funnels.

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
    values, before_shear : the coefficients, and the same before the lead effects take their share.
    sd, precision : 1/√(I + 1/τ²), and 1/τ².
    residual : what the other terms leave of each lead effect's target, as (chains, leads).
    """

    values: Array
    before_shear: Array
    sd: Array
    precision: Array
    residual: Array


class CoefficientMap:
    """Each `precision` is 1/τ², as (chains, coefficients). It is 0 under a flat prior.

    `df` are the degrees of freedom of each coefficient's Student's t, and infinite for a normal.
    """

    def __init__(self, preconditioner: Preconditioner, df: Array) -> None:
        self._df, self._is_t = df, np.flatnonzero(np.isfinite(df))
        self._preconditioner = preconditioner
        self._to_area_means = sparse_rows(preconditioner.to_area_means)
        self._from_area_means = sparse_rows(preconditioner.to_area_means.T)

    def at(self, coordinates: Array, precision: Array) -> CoefficientState:
        preconditioner = self._preconditioner
        fields = _state(
            np.ascontiguousarray(coordinates),
            precision,
            preconditioner.information,
            preconditioner.leads,
            preconditioner.targets,
            self._to_area_means,
        )
        return CoefficientState(*fields)

    def coordinates(self, values: Array, precision: Array) -> Array:
        """The inverse of `at`. The shear reads no lead effect, so one subtraction undoes it."""
        sd = self.at(values, precision).sd
        shear = self.at(values / sd, precision).values - values
        return (values - shear) / sd

    def log_prior(self, state: CoefficientState) -> Array:
        """Of the coordinates: the densities times the Jacobian, Σ (log B - deviance)/2.

        With q = value²/τ², the deviance is q for a normal, and (df + 1) log(1 + q/df) for a t.
        """
        is_flat = state.precision == 0
        shrinkage = np.where(is_flat, 1, state.precision * state.sd**2)
        deviance = state.precision * state.values**2
        df = self._df[self._is_t]
        deviance[:, self._is_t] = (df + 1) * np.log1p(deviance[:, self._is_t] / df)
        return (np.log(shrinkage) - deviance).sum(axis=1) / 2

    def gradient(self, state: CoefficientState, grad_likelihood: Array) -> tuple[Array, Array]:
        """Of the log posterior, by coordinate and by each log τ, from that of the likelihood."""
        leads = self._preconditioner.leads
        return _gradient(*state, grad_likelihood, self._df, leads, self._from_area_means)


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

    # Each lead effect takes up the share 1 - B of what the other terms leave of its target.
    values = before_shear.copy()
    residual = times(to_area_means, before_shear)
    for chain, lead in np.ndindex(residual.shape):
        u = chain, leads[lead]
        residual[chain, lead] = targets[lead] - residual[chain, lead]
        shrinkage = precision[u] * sd[u] ** 2
        values[u] += (1 - shrinkage) * residual[chain, lead]
    return values, before_shear, sd, precision, residual


@kernel()
def _gradient(
    values: Array,
    before_shear: Array,
    sd: Array,
    precision: Array,
    residual: Array,
    grad_likelihood: Array,
    df: Array,
    leads: Array,
    from_area_means: SparseRows,
) -> tuple[Array, Array]:
    """It uses d log sd/d log τ = B, and d log B/d log τ = -2(1 - B)."""
    grad_log_scale = np.zeros(values.shape)
    grad_residual = np.empty(residual.shape)

    # Back through the shear, u = ... + (1 - B) residual.
    for chain, lead in np.ndindex(residual.shape):
        u = chain, leads[lead]
        shrinkage = precision[u] * sd[u] ** 2
        grad_effect = grad_likelihood[u] - precision[u] * values[u]
        grad_residual[chain, lead] = (1 - shrinkage) * grad_effect
        grad_log_scale[u] = 2 * shrinkage * residual[chain, lead] * grad_residual[chain, lead]
    through_shear = times(from_area_means, grad_residual)

    # Back through the scaling, value = sd ξ.
    grad_coordinate = np.empty(values.shape)
    for chain in range(len(values)):
        for k in range(values.shape[1]):
            prior_pull = precision[chain, k] * values[chain, k]
            if df[k] < np.inf:  # a t pulls less on a large value
                prior_pull *= (df[k] + 1) / (df[k] + prior_pull * values[chain, k])
            grad_unsheared = grad_likelihood[chain, k] - prior_pull - through_shear[chain, k]
            grad_coordinate[chain, k] = sd[chain, k] * grad_unsheared

            # log τ acts through sd, through the prior's (log B)/2, and through its deviance.
            shrinkage = precision[chain, k] * sd[chain, k] ** 2
            grad_log_sd = before_shear[chain, k] * grad_unsheared + 1
            grad_log_scale[chain, k] += shrinkage * grad_log_sd - 1
            grad_log_scale[chain, k] += prior_pull * values[chain, k]
    return grad_coordinate, grad_log_scale
