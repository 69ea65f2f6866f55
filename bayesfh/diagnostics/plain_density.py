"""The posterior density in its textbook form, apart from the code with which engines draw."""

import numpy as np
import scipy  # scipy.stats is slow to import, and this way it loads on first use

from bayesfh.data.areas import AreaData
from bayesfh.engines.quadrature.likelihood import log_likelihood
from bayesfh.model.draws import Draws
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Array, as_columns, blocks


def log_posterior(model: NormalisedModel, draws: Draws) -> Array:
    """Of the parameters with the normal effects integrated out, up to a constant, for each draw."""
    data = model.data
    log_densities = np.empty(len(draws))
    for block in blocks(len(draws), len(data.y)):
        some = draws.take(block)
        if not isinstance(data, AreaData):
            log_densities[block] = _nested_error(model, some)
        elif model.spec.law is None:
            log_densities[block] = _fay_herriot(data, some)
        else:  # the cross-check tests this quadrature against brute force
            log_densities[block] = log_likelihood(data, model.spec.law, some)
    return log_densities + sum(model.log_priors(draws).values())


def _fay_herriot(data: AreaData, draws: Draws) -> Array:
    """h(y) ~ N(x'β, σ_u² + h′(y)²v), with the Jacobian h′(y)."""
    shape = as_columns(draws.shape)
    (effect_sd,) = as_columns(draws.working_parameters).values()
    slope = np.exp(data.link.log_slope(data.slope_points, shape))
    sd = np.sqrt(effect_sd**2 + slope**2 * data.variance[data.sample])
    synthetic = draws.to_working(draws.beta @ data.x_observed.T)
    transformed = scipy.stats.norm.logpdf(data.link.forward(data.y, shape), synthetic, sd)
    return (transformed + np.log(slope)).sum(axis=1)


def _nested_error(model: NormalisedModel, draws: Draws) -> Array:
    """An area's n residuals have the covariance σ_e² I + σ_u² J, and the Jacobian is Π h′(y).

    That matrix has the eigenvalue σ_e² + nσ_u² along their mean, and σ_e² in every other direction.
    """
    data, groups = model.data, model.data.groups
    shape = as_columns(draws.shape)
    parameters = as_columns(draws.working_parameters)
    effect_variance, error_variance = (parameters[name] ** 2 for name in model.spec.scales)
    residuals = data.link.forward(data.y, shape) - draws.to_working(draws.beta @ data.x_observed.T)
    means = groups.means(residuals)
    along_mean = error_variance + groups.sizes * effect_variance

    between = groups.sizes * means**2 / along_mean + np.log(along_mean)
    between += (groups.sizes - 1) * np.log(error_variance)
    within = (residuals - means[:, groups.codes]) ** 2 / error_variance
    log_jacobian = data.link.log_slope(data.y, shape).sum(axis=-1)
    return log_jacobian - (between.sum(axis=1) + within.sum(axis=1)) / 2


def log_density_of_effects(model: NormalisedModel, draws: Draws, effects: Array) -> Array:
    """Of each sampled area's normal effect given the parameters and its data, as (draws, areas)."""
    spec, data = model.spec, model.data
    theta = draws.to_working(draws.beta @ data.x_observed.T + effects[:, data.groups.codes])
    by_observation = spec.likelihood.log_density(spec.inputs, draws.predictor(data.link, theta))
    effect_sd = draws.scales[spec.effects.scales[0]][:, None]
    log_prior = scipy.stats.norm.logpdf(effects, 0, effect_sd)
    return data.groups.sizes * data.groups.means(by_observation) + log_prior
