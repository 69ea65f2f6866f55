"""The further terms of a unit-level model in PyMC."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.engines.nuts.graph import Symbols, data, normalised_name
from bayesfh.model.likelihoods.unit.base import UnitLikelihood
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.specification import Specification
from bayesfh.model.terms.base import Term
from bayesfh.model.terms.rough_fit import RoughFit
from bayesfh.runtime.arrays import Array

_USUAL_RATIO = 0.1
_LEAST_LOCATION_SHARE = 0.1


def add_terms(model: NormalisedModel, symbols: Symbols, rough: RoughFit) -> dict[str, Any]:
    """Add each term's coefficients to the open model. Returns their sums by predictor.

    A coefficient with prior variance τ², of which the data say about I, is τ√B times a flat
    variable, where B = 1/(1 + Iτ²). That leaves NUTS no funnel, whether I is small or large.
    """
    parts = model.spec.terms.parts
    predictors: dict[str, Any] = {}
    informations = _term_information(model.spec, parts, rough)
    for term, information in zip(parts, informations, strict=True):
        scale: Any = symbols.parameters[term.scale] if term.scale else term.fixed_sd
        coefficients = symbols.declare.vector(
            term.symbol, partial(_coefficients, term, scale, information)
        )
        coefficients = pm.Deterministic(normalised_name(term.symbol), coefficients)
        values = term.tensor(coefficients, data)
        predictors[term.predictor] = predictors.get(term.predictor, 0) + values
    return predictors


def _coefficients(term: Term, scale: Any, information: Array) -> Any:
    shrinkage = 1 / (1 + data(f"{term.symbol}_information", information) * scale**2)
    whitened = pm.Flat(f"{term.symbol}_whitened", shape=term.size)
    deviance = term.deviance(shrinkage * whitened**2)
    pm.Potential(f"{term.symbol}_density", pt.sum(pt.log(shrinkage) - deviance) / 2)
    return scale * pt.sqrt(shrinkage) * whitened


def _term_information(spec: Specification, terms: Sequence[Term], rough: RoughFit) -> list[Array]:
    """For each term, about how much the data say of each of its coefficients.

    A term that is the same throughout an area competes with the area's own effect. With r the
    ratio of the effects' variance to the errors', its n units then count as n/(1 + nr).
    """
    assert isinstance(spec.likelihood, UnitLikelihood)
    by_unit = spec.likelihood.information(spec.inputs, rough.error_sd)
    sizes = rough.groups.sizes[rough.groups.codes]
    informations = []
    for term in terms:
        information = spec.weights_or_ones * by_unit[term.predictor]
        if term.is_area_level:
            is_beside_u = term.predictor in ("theta", "location")
            ratio = (rough.effect_sd / rough.error_sd) ** 2 if is_beside_u else _USUAL_RATIO
            # Errors of unequal spread tell their location from u, however large the ratio is.
            least = _LEAST_LOCATION_SHARE if term.predictor == "location" else 0
            information = information * np.maximum(1 / (1 + sizes * ratio), least)
        informations.append(information @ term.matrix().power(2))
    return informations
