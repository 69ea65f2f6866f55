"""The loops over units of `FusedLikelihood`. `UnitJohnson` and `AdditiveErrors` have the formulas.

Arrays by unit have the shape (chains, units). Those by cell have `CELL_PARTS` columns a cell.
"""

import numpy as np

from bayesfh.population.simulation.unit_errors import LOG_SPREAD_LIMIT
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import VECTORISED, kernel

CELL_PARTS = 4
THETA, SLOPE, SPREAD, LOCATION = range(CELL_PARTS)
PARTS = {"theta": THETA, "spread": SPREAD, "location": LOCATION}


@kernel(*VECTORISED, "contract")
def add_cells(
    residual: Array, spread: Array, in_cells: Array, first_cell: int, ends: Array, slopes: Array
) -> Array:
    """Complete z - θ, and the spread's predictor over its limit. Returns each unit's location."""
    location = np.empty_like(residual)
    for chain in range(len(residual)):
        for cell in range(len(ends) - 1):
            of_cell = in_cells[chain, CELL_PARTS * (first_cell + cell) :]
            theta, slope, of_spread, of_location = (
                of_cell[THETA],
                of_cell[SLOPE],
                of_cell[SPREAD],
                of_cell[LOCATION],
            )
            for i in range(np.uint64(ends[cell]), np.uint64(ends[cell + 1])):
                residual[chain, i] -= theta + slope * slopes[i]
                spread[chain, i] = (spread[chain, i] + of_spread) * (1 / LOG_SPREAD_LIMIT)
                location[chain, i] = of_location
    return location


@kernel(*VECTORISED, "contract")
def gather_cells(
    grad_residual: Array,
    grad_spread: Array,
    grad_location: Array,
    grad_cell: Array,
    first_cell: int,
    ends: Array,
    slopes: Array,
) -> None:
    """Add the units' derivatives to their cells'."""
    for chain in range(len(grad_residual)):
        for cell in range(len(ends) - 1):
            theta = slope = spread = location = 0.0
            for i in range(np.uint64(ends[cell]), np.uint64(ends[cell + 1])):
                theta -= grad_residual[chain, i]
                slope -= grad_residual[chain, i] * slopes[i]
                spread += grad_spread[chain, i]
                location += grad_location[chain, i]
            of_cell = grad_cell[chain, CELL_PARTS * (first_cell + cell) :]
            of_cell[THETA] += theta
            of_cell[SLOPE] += slope
            of_cell[SPREAD] += spread
            of_cell[LOCATION] += location


def score(
    residual: Array, spread: Array, location: Array, errors: Array, weights: Array, totals: Array
) -> None:
    """Replace the first three by the log-likelihood's derivatives by them.

    Each row of `errors` is σ_e, g and k. The log-likelihood and its derivatives by those three are
    added to `totals`. NumPy takes tanh, exp and log, which numba would not vectorise.
    """
    np.tanh(spread, out=spread)
    inverse_spread = np.exp(-LOG_SPREAD_LIMIT * spread)
    ratios, slopes = _standardise(residual, inverse_spread, location, errors)
    _derivatives(
        residual,
        spread,
        location,
        inverse_spread,
        np.log(ratios),
        slopes,
        np.log(slopes),
        errors,
        weights,
        totals,
    )


@kernel(*VECTORISED, "contract")
def _standardise(
    residual: Array, inverse_spread: Array, location: Array, errors: Array
) -> tuple[Array, Array]:
    """Divide the residuals by their scale, in place. Returns exp(τZ), and dZ/dε.

    With H = g + τ²ε, exp(τZ) is (H + τ√Q)/(g + τ). Since τ²Q - H² = k², a sum that would cancel can
    be written as k² over a difference that does not.
    """
    ratios, slopes = np.empty_like(residual), np.empty_like(residual)
    for chain in range(len(residual)):
        sigma_e, skew, tail = errors[chain, 0], errors[chain, 1], errors[chain, 2]
        tau = np.hypot(skew, tail)
        inverse_sigma = 1 / sigma_e
        inverse_origin = 1 / (skew + tau) if skew > 0 else (tau - skew) / tail**2
        for i in range(residual.shape[1]):
            standardised = residual[chain, i] * inverse_spread[chain, i] * inverse_sigma
            residual[chain, i] = standardised
            error = standardised - location[chain, i]
            half_slope = skew + tau**2 * error  # H
            root = np.sqrt(1 + (skew + half_slope) * error)  # √Q
            apart = abs(half_slope) + tau * root  # the sum that never cancels
            reciprocal = 1 / (apart * root)  # one division serves both
            ratios[chain, i] = inverse_origin * (
                apart if half_slope > 0 else tail**2 * reciprocal * root
            )
            slopes[chain, i] = reciprocal * apart
    return ratios, slopes


@kernel(*VECTORISED, "contract")
def _derivatives(
    standardised: Array,
    bounded: Array,
    location: Array,
    inverse_spread: Array,
    log_ratios: Array,
    slopes: Array,
    log_slopes: Array,
    errors: Array,
    weights: Array,
    totals: Array,
) -> None:
    """`bounded` is the log spread over its limit."""
    for chain in range(len(standardised)):
        sigma_e, skew, tail = errors[chain, 0], errors[chain, 1], errors[chain, 2]
        tau_squared = skew**2 + tail**2
        inverse_tau, inverse_tail, inverse_sigma = 1 / np.sqrt(tau_squared), 1 / tail, 1 / sigma_e
        log_sigma = np.log(sigma_e)
        value = grad_log_sigma = grad_skew = grad_tail = 0.0
        for i in range(standardised.shape[1]):
            weight, slope, share = weights[i], slopes[chain, i], bounded[chain, i]
            error = standardised[chain, i] - location[chain, i]
            half_slope = skew + tau_squared * error

            # A unit's log density is log(dZ/dε) - Z²/2 - log(its scale).
            normal = log_ratios[chain, i] * inverse_tau
            log_scale = LOG_SPREAD_LIMIT * share + log_sigma
            value += weight * (log_slopes[chain, i] - normal * normal / 2 - log_scale)

            # τ² times the derivatives of Z by g and by k.
            normal_grad_skew = (1 + 2 * skew * error) * slope - 1 - skew * normal
            normal_grad_tail = (2 * tail * error - half_slope * inverse_tail) * slope
            normal_grad_tail += skew * inverse_tail - tail * normal

            # Each of g and k acts through -Z²/2, and through log(dZ/dε) = -(log Q)/2.
            pull = -normal * inverse_tau**2
            relative = error * slope * slope  # ε/Q
            grad_skew += weight * (pull * normal_grad_skew - relative * (1 + skew * error))
            grad_tail += weight * (pull * normal_grad_tail - relative * tail * error)

            # ε = residual/scale - location, and the scale is σ_e exp(L tanh(predictor/L)).
            grad_error = -weight * (normal + half_slope * slope) * slope
            grad_log_scale = -weight - standardised[chain, i] * grad_error
            grad_log_sigma += grad_log_scale

            # The three arrays now take the derivatives by the residual, spread and location.
            standardised[chain, i] = grad_error * inverse_spread[chain, i] * inverse_sigma
            bounded[chain, i] = grad_log_scale * (1 - share * share)
            location[chain, i] = -grad_error
        totals[chain, 0] += value
        totals[chain, 1] += grad_log_sigma * inverse_sigma
        totals[chain, 2] += grad_skew
        totals[chain, 3] += grad_tail
