"""Any model in PyMC, from what its parts say. The area effects are variables."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.data.areas import AreaData
from bayesfh.engines.nuts.area import AreaPilot
from bayesfh.engines.nuts.graph import Pilot, Symbols, data, normalised_name
from bayesfh.engines.nuts.unit import UnitPilot, area_codes, area_means
from bayesfh.model.effects.base import AreaEvidence
from bayesfh.model.likelihoods.base import Predictor
from bayesfh.model.normalised import NormalisedModel
from bayesfh.runtime.arrays import Shape
from bayesfh.transforms.link import Link


def add_parts(model: NormalisedModel, symbols: Symbols, labelled: bool) -> Any:
    """Add β, the effects and the likelihood to the open model. Returns β.

    With `labelled`, it also gets the effects on the textbook scale, and at area level θ and κ(θ),
    along the dimension "sampled_area".
    """
    spec = model.spec
    by_area = isinstance(model.data, AreaData)  # then each area has one observation
    z, log_slopes, spread = symbols.outcome
    inputs = {name: data(name, values) for name, values in spec.inputs.items()}
    error_variance = spec.likelihood.error_variance(inputs, log_slopes, symbols.parameters)

    pilot: Pilot = AreaPilot(model) if by_area else UnitPilot(model)
    pilot_variance = data("pilot_effect_variance", pilot.effect_variance)
    effect_variance = spec.effects.rough_variance(symbols.parameters, otherwise=pilot_variance)
    beta = pilot.coefficients(z, effect_variance, error_variance)
    synthetic = data("x", model.data.x_observed) @ beta

    residual = z - synthetic
    if not by_area:
        residual = area_means(model, residual)
        error_variance = error_variance / data("sizes", model.data.groups.sizes)
    evidence = AreaEvidence(residual, error_variance, pt.sqrt(pilot_variance))
    terms = spec.effects.terms(spec.sampled_areas, evidence, symbols.parameters)
    effects = {
        symbol: pm.Deterministic(normalised_name(symbol), term) for symbol, term in terms.items()
    }
    total = pt.add(*effects.values()) if len(effects) > 1 else next(iter(effects.values()))
    theta = synthetic + (total if by_area else total[area_codes(model)])
    if by_area:
        theta = pm.Deterministic(normalised_name("theta"), theta)

    link = symbols.normaliser.link
    working = {name: value * spread for name, value in symbols.scales.items()} | symbols.unitless
    kappa = partial(_kappa, model, link)
    at = Predictor(link, symbols.centre + spread * theta, symbols.shape, working, kappa)
    pm.Potential("likelihood", spec.likelihood.log_density(inputs, at).sum())

    if labelled:
        slope, intercept = model.data.link.textbook(symbols.shape)
        shown = {symbol: slope * spread * values for symbol, values in effects.items()}
        if by_area:
            shown |= {"theta": slope * at.theta + intercept, "mean": at.mean}
        for name, values in shown.items():
            pm.Deterministic(name, values, dims="sampled_area")
    return beta


def _kappa(model: NormalisedModel, link: Link, w: Any, shape: Shape) -> Any:
    """κ by the rule for the tails, kept just inside its range so that the gradient is finite."""
    numeric = model.data.link
    folds = numeric.tails == "fold"
    if folds and numeric.family.default_tails == "fold":  # such a κ is periodic already
        return link.kappa(w, shape)
    for side, limited in enumerate((pt.maximum, pt.minimum)):
        edge = _last_outcome(model, side)
        if edge is not None:
            end = link.forward(data(f"edge_{side}", edge), shape)
            w = limited(w, 2 * end - w if folds else end)
    return link.kappa(w, shape)


def _last_outcome(model: NormalisedModel, side: int) -> float | None:
    """The lowest (side 0) or highest outcome that κ may give; None if its range has no such end."""
    link = model.data.link
    bounds = model.spec.shape_bounds
    corners = [{name: np.array(ends[end]) for name, ends in bounds.items()} for end in (0, 1)]
    if not any(np.isfinite(link.range(corner)[side]) for corner in corners):
        return None
    limit = link.family.domain[side]
    if np.isinf(limit):  # a pole
        return np.copysign(link.ceiling, limit) - link.shift
    nearest = (model.data.y.max() if side else model.data.y.min()) + link.shift
    return limit + 1e-6 * (nearest - limit) - link.shift
