"""Priam's second-stage correction for the bias that comes from estimating β and A."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesfh.analytic.area.back import exact, lower_bound_or_zero
from bayesfh.analytic.area.eblup import AreaFit
from bayesfh.choices import Correction, values_of
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.expectation import hermite_rule
from bayesfh.transforms.link import Link
from bayesfh.transforms.setup import Kappa, as_link


def second_stage(
    fit: AreaFit,
    kappa: Kappa,
    form: Correction = "multiplicative",
    first_stage: ArrayLike | None = None,
) -> Array:
    """Correct the first stage f = E[κ(θ) | z], by Priam (2024) section 4.1 with two terms added.

    With η = x'β, r the area's residual, V its variance and subscripts for derivatives, the bias is

        E[b_A f_A + (h f_ηη + V_A f_AA)/2 + f_η h r/V + f_A ψ(r)],

    where ψ is the area's own influence on the estimate of A. The paper lacks the last two terms,
    and without them the correction raises the bias. The result is f - bias ("additive") or
    f/(1 + bias/E f) ("multiplicative"), the latter measured from the outcome's lower bound. An
    estimated λ is treated as known.

    Parameters
    ----------
    fit : AreaFit
        From `fit_fay_herriot`.
    kappa : str, Transform or inverse
        The family, or its κ with given parameters from `transforms.inverse`.
    form : {"multiplicative", "additive"}
        How the bias is taken out.
    first_stage : array, optional
        Each area's f. By default it is that of `exact`.

    Returns
    -------
    ndarray
        One value for each area.
    """
    check_choice("correction", form, values_of(Correction))
    link = as_link(kappa)
    if first_stage is None:
        first_stage = exact(link, fit.eblup, np.sqrt(fit.g1))
    first = np.asarray(first_stage)
    if link.is_linear:
        return first
    bias, expected = _bias_and_mean(fit, link)
    if form == "additive":
        return first - bias
    floor = lower_bound_or_zero(link)
    level = expected - floor
    if (bias * level <= -0.5 * level**2).any():
        raise BayesFHError(
            "The bias is comparable to the estimate, so it cannot be divided out. Use "
            'correction="additive".'
        )
    return floor + (first - floor) / (1 + bias / level)


def _bias_and_mean(fit: AreaFit, link: Link) -> tuple[Array, Array]:
    """The bias of f and E f, by quadrature over r. Arrays inside have shape (nodes, areas)."""
    nodes, weights = hermite_rule(24)
    # An area without a sample has no residual, and there `total` only sizes the differences.
    total = fit.model_variance + np.where(
        fit.sampled, fit.sampling_variance, fit.synthetic_variance
    )
    residual = nodes[:, None] * np.sqrt(total) * fit.sampled

    def f(eta_change: Any, model_variance: Array) -> Array:
        shrinkage = 1 / (1 + model_variance / fit.sampling_variance)
        mean = fit.synthetic + shrinkage * eta_change + (1 - shrinkage) * residual
        return exact(link, mean, np.sqrt(model_variance * shrinkage))

    eta_step = 1e-2 * np.sqrt(total)
    along_eta = [f(side * eta_step, fit.model_variance) for side in (-1, 0, 1)]
    f_eta, f_eta_eta = _derivatives(along_eta, eta_step)

    a_step = 1e-3 * total
    a_centre = np.maximum(fit.model_variance, a_step)  # so that no difference reaches below 0
    along_a = [f(0.0, a_centre + side * a_step) for side in (-1, 0, 1)]
    f_a, f_a_a = _derivatives(along_a, a_step)

    own_influence = (residual**2 - total) * fit.sampled * _weight_in_variance(fit)
    through_variance = f_a * (fit.variance_bias + own_influence)
    through_curvature = (fit.synthetic_variance * f_eta_eta + fit.variance_variance * f_a_a) / 2
    through_beta = f_eta * fit.synthetic_variance * residual * fit.precision
    bias = weights @ (through_variance + through_curvature + through_beta)
    return bias, weights @ along_eta[1]


def _derivatives(values: list[Array], step: Array) -> tuple[Array, Array]:
    """The first and second central differences of three values."""
    below, centre, above = values
    first = (above - below) / (2 * step)
    second = (above - 2 * centre + below) / step**2
    return first, second


def _weight_in_variance(fit: AreaFit) -> Any:
    """How far the estimate of A moves with an area's squared residual."""
    if fit.method == "pr":
        return 1 / fit.sampled.sum()
    if fit.method == "fh":
        return fit.precision / fit.precision.sum()
    return fit.variance_variance * fit.precision**2 / 2
