"""The stages of the cross-check at area level, from the REML fit to the posterior."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bayesfh.analytic.area.back_transformation import BackTransformation, derived_for
from bayesfh.analytic.area.eblup import AreaFit
from bayesfh.data.areas import AreaData
from bayesfh.diagnostics.cross_check import CrossCheck, Stages, cross_check
from bayesfh.engines.frequentist import area_estimation
from bayesfh.engines.gaussian.area import AreaMarginal
from bayesfh.engines.sample import PosteriorSample, grid_draws
from bayesfh.model.draws import Draws
from bayesfh.model.likelihoods.base import Predictor
from bayesfh.model.specification import Specification
from bayesfh.prediction.area_means import AreaMeans, area_means
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.moments import RunningMean
from bayesfh.runtime.streams import derive_seed, stream
from bayesfh.transforms.link import Link

_DRAWS = 4000
_BETA_DRAWS = 200
_MOST_INTEGRALS = 2_000_000


def check_areas(sample: PosteriorSample[AreaData], draws: int) -> CrossCheck:
    model, seed = sample.model.with_flat_beta(), sample.run.seed
    spec, data = model.spec, model.data
    fit, link = area_estimation(spec).solve()
    shape = {name: link.fixed[name] for name in spec.shape_bounds}

    def means(parameters: Draws, own_seed: int = seed, flat_beta: bool = False) -> AreaMeans:
        priors = replace(sample.priors, flat_beta=flat_beta)
        return area_means(replace(sample, model=model, draws=parameters, priors=priors), own_seed)

    method = derived_for(link) or "exact"
    if spec.law is None:
        analytic = BackTransformation(method)(fit, link)
    else:
        method, analytic = "exact", _by_brute_force(spec, fit, link)
        draws = min(draws, max(1000, _MOST_INTEGRALS // len(data.y)))

    drawn = RunningMean(batch=1)
    for block in blocks(draws, len(data.labels), 1 << 24):
        held = _held(sample, fit, link, np.tile(fit.beta, (block.stop - block.start, 1)))
        drawn.add(means(held, derive_seed(seed, "check", block.start)).outcome_draws())

    # Under normal errors β integrates out exactly. Otherwise it is drawn, in opposite pairs.
    errors = stream(seed, "check").standard_normal((_BETA_DRAWS // 2, len(fit.beta)))
    errors = np.vstack([errors, -errors]) @ np.linalg.cholesky(fit.covariance).T
    beta_free = means(_held(sample, fit, link, fit.beta + errors), flat_beta=True).columns()

    posterior = scales_free = area_means(sample, seed).columns()
    if shape:
        pinned, _ = grid_draws(model, _DRAWS, seed, pinned=shape)
        scales_free = means(pinned, flat_beta=True).columns()
    _, variance, _ = fit.moments(link)
    stages = Stages(
        method=method,
        analytic=analytic,
        drawn=drawn.mean,
        mcse=drawn.mcse,
        exact_mcse=np.sqrt(variance / draws),
        beta_free=beta_free["estimate"],
        scales_free=scales_free["estimate"],
        posterior=posterior["estimate"],
        sd=posterior["se"],
    )
    return cross_check(data.labels, stages, sample)


def _held(sample: PosteriorSample[AreaData], fit: AreaFit, link: Link, beta: Array) -> Draws:
    """Draws with these rows of β, and the other parameters at their estimates."""
    model = sample.model
    shape = {name: link.fixed[name] for name in model.spec.shape_bounds}
    (name,) = model.spec.scales
    # The quadrature needs some spread, even where REML finds none.
    least = 0.0 if model.spec.law is None else 1e-18 * fit.sampling_variance.min()
    scales = {name: np.sqrt(max(fit.sigma2_u, least))}
    return AreaMarginal(model).held_at(shape, scales, beta, len(beta), sample.run.seed)


def _by_brute_force(spec: Specification[AreaData], fit: AreaFit, link: Link) -> Array:
    """E κ(θ) given the data, by the trapezoid rule on 4,001 nodes that thin out from the EBLUP."""
    sample = spec.data.sample
    means = fit.moments(link)[0].copy()
    if fit.sigma2_u == 0:
        return means
    steps = np.linspace(-6, 6, 4001)[:, None]
    for block in blocks(len(sample), len(steps), 1 << 20):
        areas = sample[block]
        theta = fit.eblup[areas] + np.sqrt(fit.g1[areas]) * np.sinh(steps)
        inputs = {
            name: value[block] if value.ndim else value for name, value in spec.inputs.items()
        }
        with np.errstate(all="ignore"):  # far nodes may overflow, and have no mass
            at = Predictor(link, theta, {}, {})
            log_mass = spec.likelihood.log_density(inputs, at) + np.log(np.cosh(steps))
            log_mass -= (theta - fit.synthetic[areas]) ** 2 / (2 * fit.sigma2_u)
            mass = softmax(np.nan_to_num(log_mass, nan=-np.inf), axis=0)
            means[areas] = np.where(mass > 0, mass * at.mean, 0).sum(axis=0)
    return means
