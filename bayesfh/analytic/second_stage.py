"""Priam's second-stage correction for the bias that comes from estimating β and A."""

from typing import Any

import numpy as np

from bayesfh.analytic.back import exact
from bayesfh.analytic.eblup import AreaFit
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.expectation import hermite_rule
from bayesfh.transforms.setup import as_link


def second_stage(fit: AreaFit, kappa: Any, form: str = "multiplicative", first_stage: Any = None) -> Array:
    """Correct the first-stage estimate f = E[κ(θ) | z], by Priam (2024) section 4.1 with two terms added.

    The bias of f is E[b_A f_A + (h f_ηη + V_A f_AA)/2 + f_η h r/V + f_A ψ(r)], where ψ is the area's own
    influence on the estimate of A. The paper lacks the last two terms, and without them the correction
    raises the bias. The result is f - bias ("additive") or f/(1 + bias/E f) ("multiplicative"), the latter
    measured from the outcome's lower bound. An estimated λ is treated as known.
    """
    check_choice("correction", form, ("multiplicative", "additive"))
    link = as_link(kappa)
    first = exact(link, fit.eblup, np.sqrt(fit.g1)) if first_stage is None else np.asarray(first_stage)
    if link.is_linear:
        return first
    nodes, weights = hermite_rule(24)
    sampled = np.isfinite(fit.sampling_variance)
    total = fit.model_variance + np.where(sampled, fit.sampling_variance, fit.synthetic_variance)
    residual = nodes[:, None] * np.sqrt(total) * sampled

    def f(eta_step: Any, variance: Array) -> Array:
        shrinkage = 1 / (1 + variance / fit.sampling_variance)
        mean = fit.synthetic + shrinkage * eta_step + (1 - shrinkage) * residual
        return exact(link, mean, np.sqrt(variance * shrinkage))

    d_eta, d_a = 1e-2 * np.sqrt(total), 1e-3 * total
    around = np.maximum(fit.model_variance, d_a)
    f_below, f_at, f_above = (f(step * d_eta, fit.model_variance) for step in (-1, 0, 1))
    g_below, g_at, g_above = (f(0.0, around + step * d_a) for step in (-1, 0, 1))
    f_eta, f_eta_eta = (f_above - f_below) / (2 * d_eta), (f_above - 2 * f_at + f_below) / d_eta**2
    f_a, f_a_a = (g_above - g_below) / (2 * d_a), (g_above - 2 * g_at + g_below) / d_a**2

    surprise = (residual**2 - total) * sampled
    gain = {"pr": 1 / sampled.sum(), "fh": fit.precision / fit.precision.sum()}
    influence = surprise * gain.get(fit.method, fit.variance_variance * fit.precision**2 / 2)
    bias = weights @ (
        f_a * (fit.variance_bias + influence)
        + (fit.synthetic_variance * f_eta_eta + fit.variance_variance * f_a_a) / 2
        + f_eta * fit.synthetic_variance * residual * fit.precision
    )
    if form == "additive":
        return first - bias
    floor = link.outcome_range()[0]
    floor = floor if np.isfinite(floor) else 0.0
    level = weights @ f_at - floor
    if (bias * level <= -0.5 * level**2).any():
        raise BayesFHError(
            'The bias is comparable to the estimate, so it cannot be divided out. Use correction="additive".'
        )
    return floor + (first - floor) / (1 + bias / level)
