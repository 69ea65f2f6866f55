"""The further terms of a unit-level model in PyMC."""

from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayesfh.engines.nuts.graph import Symbols, data, normalised_name
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.guides import RoughFit, term_information


def add_terms(model: NormalisedModel, symbols: Symbols, rough: RoughFit) -> dict[str, Any]:
    """Add each term's coefficients to the open model. Returns their sums by predictor.

    A coefficient with prior variance τ², of which the data say about I, is τ√B times a flat
    variable, where B = 1/(1 + Iτ²). That leaves NUTS no funnel, whether I is small or large.
    """
    parts = model.spec.terms.parts
    predictors: dict[str, Any] = {}
    informations = term_information(model.spec, parts, rough)
    for term, information in zip(parts, informations, strict=True):
        scale: Any = symbols.parameters[term.scale] if term.scale else term.fixed_sd
        shrinkage = 1 / (1 + data(f"{term.symbol}_information", information) * scale**2)
        whitened = pm.Flat(f"{term.symbol}_whitened", shape=term.size)
        log_prior = pt.sum(pt.log(shrinkage) - shrinkage * whitened**2) / 2
        pm.Potential(f"{term.symbol}_density", log_prior)
        coefficients = scale * pt.sqrt(shrinkage) * whitened
        coefficients = pm.Deterministic(normalised_name(term.symbol), coefficients)
        values = term.tensor(coefficients, data)
        predictors[term.predictor] = predictors.get(term.predictor, 0) + values
    return predictors
