"""Any model in PyMC, from what its parts say. The area effects are variables."""

from functools import partial
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesfh.data.areas import AreaData
from bayesfh.engines.nuts.area import AreaPilot
from bayesfh.engines.nuts.bounded_coefficients import within_their_priors
from bayesfh.engines.nuts.edges import kappa_inside, with_bends
from bayesfh.engines.nuts.graph import Pilot, Symbols, data, normalised_name
from bayesfh.engines.nuts.horseshoe import horseshoe_coefficients
from bayesfh.engines.nuts.skewed import SkewedPilot, working_data
from bayesfh.engines.nuts.terms import add_terms
from bayesfh.engines.nuts.unit import UnitPilot, area_codes, area_means
from bayesfh.model.effects.base import AreaEvidence
from bayesfh.model.effects.fields.base import FieldScope
from bayesfh.model.effects.structured import StructuredValues
from bayesfh.model.effects.total import EffectSum
from bayesfh.model.likelihoods.base import Predictor
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.rough_fit import RoughFit


def add_parts(model: NormalisedModel, symbols: Symbols) -> tuple[Any, Any, Predictor]:
    """Add β, the terms and the effects to the open model.

    Returns β, each observation's weighted log-likelihood, and the predictor.
    """
    spec = model.spec
    by_area = isinstance(model.data, AreaData)  # then each area has one observation
    z, log_slopes, spread = symbols.outcome
    # They have names of their own, since a likelihood's "y" need not be the normaliser's.
    inputs = {name: data(f"input_{name}", values) for name, values in spec.inputs.items()}
    error_variance = spec.likelihood.error_variance(inputs, log_slopes, symbols.parameters)

    pilot: Pilot
    if spec.likelihood.is_skewed:
        pilot = SkewedPilot(model)
        z, error_variance = working_data(model, symbols)
    else:
        pilot = AreaPilot(model) if by_area else UnitPilot(model)
    pilot_variance = data("pilot_effect_variance", pilot.effect_variance)
    effect_variance = spec.effects.rough_variance(symbols.parameters, otherwise=pilot_variance)

    def coefficients() -> Any:
        if model.priors["beta"].shrinks:
            beta = horseshoe_coefficients(model, z, effect_variance, error_variance)
        else:
            beta = pilot.coefficients(z, effect_variance, error_variance)
        return within_their_priors(model, beta) if model.has_bounded_coefficients else beta

    beta = symbols.declare.vector("beta", coefficients)
    synthetic = data("x", model.data.x_observed) @ beta

    others: dict[str, Any] = {}
    if by_area:
        residual = z - synthetic
    else:
        rough = RoughFit.of(model)
        others = add_terms(model, symbols, rough)
        if "theta" in others:
            synthetic = synthetic + others.pop("theta")
        residual = z - synthetic
        if "location" in others:
            residual = residual - pt.sqrt(error_variance) * others["location"]
        sizes = model.data.groups.sizes[model.data.groups.codes]
        residual = area_means(model, data("mean_weights", rough.shares * sizes) * residual)
        error_variance = error_variance / data("weighted_sizes", rough.sizes)
    evidence = AreaEvidence(residual, error_variance, pt.sqrt(pilot_variance))
    if len(spec.effects.symbols) == 1:  # otherwise no one effect decides where θ lies
        evidence = with_bends(model, symbols, synthetic, evidence)
    terms, level = _add_effects(model, symbols, evidence, beta)
    if level is not None:
        beta = beta - level * data("constant", model.data.design.constant)
        synthetic = synthetic - level
    effects = {
        symbol: pm.Deterministic(normalised_name(symbol), term) for symbol, term in terms.items()
    }
    total = pt.add(*effects.values()) if len(effects) > 1 else next(iter(effects.values()))
    theta = synthetic + (total if by_area else total[area_codes(model)])
    if by_area:
        theta = pm.Deterministic(normalised_name("theta"), theta)

    link = symbols.normaliser.link
    working = {name: value * spread for name, value in symbols.scales.items()} | symbols.unitless
    kappa = partial(kappa_inside, model, link)
    at = Predictor(link, symbols.centre + spread * theta, symbols.shape, working, kappa, others)
    log_densities = spec.likelihood.log_density(inputs, at)
    if spec.likelihood_weights is not None:
        log_densities = data("likelihood_weights", spec.likelihood_weights) * log_densities
    return beta, log_densities, at


def _add_effects(
    model: NormalisedModel, symbols: Symbols, evidence: AreaEvidence, beta: Any
) -> tuple[dict[str, Any], Any]:
    """The sampled areas' effects by symbol, and any level that they take from the intercept."""
    effects, parameters, declare = model.spec.effects, symbols.parameters, symbols.declare
    areas, structure = model.spec.sampled_areas, effects.structure
    if structure is None:
        return effects.terms(areas, evidence, parameters, declare.vector), None

    design = model.data.design
    # The horseshoe is on the β that NUTS moves, so only an unshrunk intercept can take a level.
    has_constant = (
        "Intercept" in design.names if model.priors["beta"].shrinks else design.has_constant
    )
    has_constant &= not declare.stand_alone
    of_others = EffectSum(effects.parts, []).rough_variance(parameters, otherwise=0.0)
    blurred = evidence._replace(variance=evidence.variance + of_others)
    scope = FieldScope(parameters, beta, data, has_constant)
    if declare.stand_alone:
        state = declare.vector(
            structure.state_name, lambda: structure.add(blurred, scope).as_state()
        )
        values = StructuredValues.of_state(state, structure.sampled)
    else:
        values = structure.add(blurred, scope)
    for name in structure.stored:
        pm.Deterministic(normalised_name(f"structure_{name}"), getattr(values, name))
    left = evidence._replace(residual=evidence.residual - (values.sampled - values.level))
    terms = {structure.symbol: values.sampled} | effects.terms(
        areas, left, parameters, declare.vector
    )
    return terms, values.level if has_constant else None
