"""Keeping NUTS clear of the wall where a coefficient's prior ends, as a half-normal does at 0."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.model.coefficient_priors import least_squares
from bayesfh.model.normalised import NormalisedModel


def within_their_priors(model: NormalisedModel, beta: Any) -> Any:
    """Bend an unbounded β smoothly into the priors' supports, and add the Jacobian.

    With c the named coefficients, β moves by A⁺(bend(c) - c), where A takes β to c. The Jacobian
    is then the product of the bends' slopes.
    """
    named = model.named_coefficients
    z = model.normaliser.evaluate(model.reference).z
    estimates, errors = least_squares(model.data, z, named)
    free = named(beta)
    moves, log_slopes = [], []
    for k, prior in enumerate(model.named_priors.values()):
        # NUTS starts near the estimate, which may lie far outside.
        recentred = free[k] + np.clip(estimates[k], prior.low, prior.high) - estimates[k]
        width = min(errors[k], (prior.high - prior.low) / 4)
        bent, log_slope = _bend(recentred, prior.low, prior.high, width)
        moves.append(bent - free[k])
        log_slopes.append(log_slope)
    pm.Potential("beta_bends", pt.sum(log_slopes))

    lengths = np.linalg.norm(named.rows, axis=1)  # the covariates' units may differ widely
    directions = np.linalg.pinv(named.rows / lengths[:, None]) / lengths
    return beta + directions @ pt.stack(moves)


def _bend(value: Any, low: float, high: float, width: float) -> tuple[Any, Any]:
    """A map onto (low, high) that is the identity well inside, and its log slope + constant."""
    bent, log_slope = value, pt.zeros(())
    if np.isfinite(low):
        bent = low + width * pt.softplus((value - low) / width)
        log_slope -= pt.softplus((low - value) / width)
    if np.isfinite(high):
        bent -= width * pt.softplus((value - high) / width)
        log_slope -= pt.softplus((value - high) / width)
    return bent, log_slope
