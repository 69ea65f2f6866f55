"""Laplace's approximation to β's posterior, at given values of σ_u and the shape."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesfh.data.areas import AreaData
from bayesfh.engines.gaussian.area import AreaMarginal
from bayesfh.engines.gaussian.marginal import solve_stack
from bayesfh.engines.quadrature.likelihood import conditionals
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.survey.laws.base import SamplingLaw

_MOST_STEPS = 40
_CLOSE_ENOUGH = 0.1  # the rise in the log-likelihood that one more step may still promise
_HOPELESS = 50.0  # how far below the best a value may be left unrefined
_LEAST_INFORMATION = 0.02  # of the delta method's; an area's own can be negative


class Modes(NamedTuple):
    """For each set of values: β's mode (sets, p), its precision (sets, p, p), and the peak."""

    beta: Array
    precision: Array
    log_likelihood: Array

    @property
    def log_marginal(self) -> Array:
        """The likelihood integrated over β, up to a constant."""
        return self.log_likelihood - np.linalg.slogdet(self.precision)[1] / 2


class Laplace:
    """Everything is on the normalised scale."""

    def __init__(self, model: NormalisedModel[AreaData], law: SamplingLaw) -> None:
        self._model = model
        self._law = law
        self._pilot = AreaMarginal(model)
        _, sampling_variance = self._pilot.standardised(model.reference)
        self.typical_error = float(np.mean(1 / sampling_variance) ** -0.5)

    def modes(self, shape: dict[str, Array], sigma: Array) -> Modes:
        """By Newton's method from the delta method's β, for all the sets of values at once."""
        # The derivatives are moments of u over powers of σ, and lose their digits as it vanishes.
        sigma = np.maximum(sigma, 0.01 * self.typical_error)
        start = np.empty((len(sigma), self._model.data.design.size))
        for block in blocks(len(sigma), len(self._model.data.y)):
            start[block], _ = self._pilot.beta_given(as_columns(shape, block), sigma[block])
        (name,) = self._model.spec.effects.scales
        current = self._model.draws(start, shape, chains=1, scales={name: sigma})

        value, gradient, precision = self._derivatives(current)
        length = np.ones(len(sigma))  # of the next step, as a share of Newton's
        for _ in range(_MOST_STEPS):
            step = solve_stack(precision, gradient)
            promised = (step * gradient).sum(axis=1) / 2
            may_matter = value + 3 * promised > value.max() - _HOPELESS
            unsettled = np.flatnonzero((promised * length > _CLOSE_ENOUGH) & may_matter)
            if not len(unsettled):
                break
            tried = (current.beta + length[:, None] * step)[unsettled]
            trial = self._derivatives(replace(current.take(unsettled), beta=tried))
            is_better = trial[0] > value[unsettled]
            moved = unsettled[is_better]
            current.beta[moved] = tried[is_better]
            value[moved], gradient[moved], precision[moved] = (part[is_better] for part in trial)
            length[unsettled] = np.minimum(length[unsettled] * np.where(is_better, 2, 0.25), 1)

        # A last short step needs no new evaluation.
        is_close = promised <= _CLOSE_ENOUGH
        beta = current.beta + is_close[:, None] * step
        return Modes(beta, precision, value + np.where(is_close, promised, 0))

    def _derivatives(self, draws: Draws) -> tuple[Array, Array, Array]:
        """The log-likelihood plus β's log prior, its gradient, and the precision of β."""
        data = self._model.data
        size = data.design.size
        (sigma,) = draws.scales.values()
        value = np.empty(len(draws))
        gradient = np.empty((len(draws), size))
        precision = np.empty((len(draws), size, size))
        for block, conditional in conditionals(data, self._law, draws):
            spread = draws.spread[block, None]
            z, sampling_variance = self._pilot.standardised(as_columns(draws.shape, block))
            least = _LEAST_INFORMATION / (sigma[block, None] ** 2 + sampling_variance)
            weights = np.fmax(conditional.information * spread**2, least)
            _, precision[block] = self._pilot.regress(z, weights)
            gradient[block] = np.nan_to_num(conditional.score * spread) @ data.x_observed
            value[block] = conditional.log_density.sum(axis=1)
        prior = self._pilot.beta_prior  # which is in the pilot's precision already
        value += prior.log_density(draws.beta)
        gradient += prior.gradient(draws.beta)
        return np.where(np.isnan(value), -np.inf, value), gradient, precision
