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
    """Complete z - θ, and the spread's predictor over its limit. Returns each unit's shift."""
    location = np.empty_like(residual)
    for chain in range(len(residual)):
        for cell in range(len(ends) - 1):
            own = in_cells[chain, CELL_PARTS * (first_cell + cell) :]
            theta, slope, of_spread, of_location = (
                own[THETA],
                own[SLOPE],
                own[SPREAD],
                own[LOCATION],
            )
            for i in range(np.uint64(ends[cell]), np.uint64(ends[cell + 1])):
                residual[chain, i] -= theta + slope * slopes[i]
                spread[chain, i] = (spread[chain, i] + of_spread) * (1 / LOG_SPREAD_LIMIT)
                location[chain, i] = of_location
    return location


@kernel(*VECTORISED, "contract")
def gather_cells(
    by_residual: Array,
    by_spread: Array,
    by_location: Array,
    by_cell: Array,
    first_cell: int,
    ends: Array,
    slopes: Array,
) -> None:
    """Add the units' derivatives to their cells'."""
    for chain in range(len(by_residual)):
        for cell in range(len(ends) - 1):
            theta = slope = spread = location = 0.0
            for i in range(np.uint64(ends[cell]), np.uint64(ends[cell + 1])):
                theta -= by_residual[chain, i]
                slope -= by_residual[chain, i] * slopes[i]
                spread += by_spread[chain, i]
                location += by_location[chain, i]
            own = by_cell[chain, CELL_PARTS * (first_cell + cell) :]
            own[THETA] += theta
            own[SLOPE] += slope
            own[SPREAD] += spread
            own[LOCATION] += location


def score(
    residual: Array, spread: Array, location: Array, errors: Array, weights: Array, totals: Array
) -> None:
    """Replace the first three by the log-likelihood's derivatives by them.

    Each row of `errors` is σ_e, g and k. The log-likelihood and its derivatives by those three are
    added to `totals`. NumPy takes tanh, exp and log, which numba would not vectorise.
    """
    np.tanh(spread, out=spread)
    narrowing = np.exp(-LOG_SPREAD_LIMIT * spread)
    ratios, slopes = _standardise(residual, narrowing, location, errors)
    _derivatives(
        residual,
        spread,
        location,
        narrowing,
        np.log(ratios),
        slopes,
        np.log(slopes),
        errors,
        weights,
        totals,
    )


@kernel(*VECTORISED, "contract")
def _standardise(
    residual: Array, narrowing: Array, location: Array, errors: Array
) -> tuple[Array, Array]:
    """Divide the residuals by their scale, in place. Returns exp(τZ), and dZ/dε.

    With H = g + τ²ε, exp(τZ) is (H + τ√Q)/(g + τ). Since τ²Q - H² = k², a sum that would cancel can
    be written as k² over a difference that does not.
    """
    ratios, slopes = np.empty_like(residual), np.empty_like(residual)
    for chain in range(len(residual)):
        sigma_e, skew, tail = errors[chain, 0], errors[chain, 1], errors[chain, 2]
        tau = np.hypot(skew, tail)
        per_scale = 1 / sigma_e
        per_origin = 1 / (skew + tau) if skew > 0 else (tau - skew) / tail**2
        for i in range(residual.shape[1]):
            standardised = residual[chain, i] * narrowing[chain, i] * per_scale
            residual[chain, i] = standardised
            error = standardised - location[chain, i]
            half_slope = skew + tau**2 * error
            root = np.sqrt(1 + (skew + half_slope) * error)
            apart = abs(half_slope) + tau * root
            reciprocal = 1 / (apart * root)  # one division serves both
            ratios[chain, i] = per_origin * (
                apart if half_slope > 0 else tail**2 * reciprocal * root
            )
            slopes[chain, i] = reciprocal * apart
    return ratios, slopes


@kernel(*VECTORISED, "contract")
def _derivatives(
    standardised: Array,
    bounded: Array,
    location: Array,
    narrowing: Array,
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
        per_tau, per_tail, per_scale = 1 / np.sqrt(tau_squared), 1 / tail, 1 / sigma_e
        log_sigma = np.log(sigma_e)
        value = by_log_sigma = by_skew = by_tail = 0.0
        for i in range(standardised.shape[1]):
            power, slope, share = weights[i], slopes[chain, i], bounded[chain, i]
            error = standardised[chain, i] - location[chain, i]
            half_slope = skew + tau_squared * error
            normal = log_ratios[chain, i] * per_tau
            log_scale = LOG_SPREAD_LIMIT * share + log_sigma
            value += power * (log_slopes[chain, i] - normal * normal / 2 - log_scale)

            normal_by_skew = (1 + 2 * skew * error) * slope - 1 - skew * normal
            normal_by_tail = (2 * tail * error - half_slope * per_tail) * slope
            normal_by_tail += skew * per_tail - tail * normal
            pull, relative = -normal * per_tau**2, error * slope * slope
            by_skew += power * (pull * normal_by_skew - relative * (1 + skew * error))
            by_tail += power * (pull * normal_by_tail - relative * tail * error)

            by_error = -power * (normal + half_slope * slope) * slope
            by_log_scale = -power - standardised[chain, i] * by_error
            by_log_sigma += by_log_scale
            standardised[chain, i] = by_error * narrowing[chain, i] * per_scale
            bounded[chain, i] = by_log_scale * (1 - share * share)
            location[chain, i] = -by_error
        totals[chain, 0] += value
        totals[chain, 1] += by_log_sigma * per_scale
        totals[chain, 2] += by_skew
        totals[chain, 3] += by_tail
