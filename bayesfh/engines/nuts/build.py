"""Choosing and building a model's PyMC form."""

from dataclasses import dataclass
from typing import Any

import pymc as pm

from bayesfh.data.areas import AreaData
from bayesfh.engines.nuts import graph
from bayesfh.engines.nuts.area import add_area_marginal
from bayesfh.engines.nuts.general import add_parts
from bayesfh.engines.nuts.unit import add_unit_marginal
from bayesfh.engines.series import outcome_series
from bayesfh.model.normalised import NormalisedModel


@dataclass(frozen=True)
class Built:
    """A PyMC model.

    Attributes
    ----------
    has_effects : whether the area effects are among its variables.
    key : equal for models that differ only in their data; None if it holds a user's code.
    """

    graph: pm.Model
    has_effects: bool
    key: tuple[Any, ...] | None


def build(model: NormalisedModel) -> Built:
    """The model that NUTS samples."""
    has_effects, series = needs_effects(model), None
    with pm.Model() as pymc_model:
        symbols = graph.Symbols.of(model, graph.ForNuts())
        if has_effects:
            beta, log_likelihood, _ = add_parts(model, symbols)
        elif isinstance(model.data, AreaData):
            beta, log_likelihood = add_area_marginal(model, symbols)
        else:
            series = outcome_series(model, model.normaliser)
            beta, log_likelihood = add_unit_marginal(model, symbols, series)
        pm.Potential("likelihood", log_likelihood.sum())
        beta = pm.Deterministic(graph.normalised_name("beta"), beta)
        if model.has_beta_density:
            pm.Potential("beta_density", model.beta_log_prior(beta))
    key = _reuse_key(model, pymc_model, has_effects, uses_family=series is None)
    return Built(pymc_model, has_effects, key)


def needs_effects(model: NormalisedModel) -> bool:
    """Those of a Gaussian model can be integrated out."""
    has_plain_beta = not (model.priors["beta"].shrinks or model.has_bounded_coefficients)
    return not (model.spec.is_gaussian and has_plain_beta)


def sampled_names(model: NormalisedModel, has_effects: bool) -> list[str]:
    """The PyMC variables from which every prediction is made."""
    spec = model.spec
    with_a_unit = ["beta", *spec.scales, *(spec.effects.symbols if has_effects else ())]
    if spec.effects.structure is not None:
        with_a_unit += [f"structure_{name}" for name in spec.effects.structure.stored]
    normalised = map(graph.normalised_name, [*with_a_unit, *spec.terms.symbols])
    return [*spec.shape_bounds, *spec.bounds, *normalised]


def _reuse_key(
    model: NormalisedModel, pymc_model: pm.Model, has_effects: bool, uses_family: bool
) -> tuple[Any, ...] | None:
    spec = model.spec
    link = model.data.link
    has_user_prior = any(prior.is_user_defined for prior in model.priors.values())
    has_user_family = uses_family and not link.family.is_built_in
    if has_user_prior or model.has_beta_density or has_user_family or not spec.effects.is_built_in:
        return None
    return (
        spec.likelihood.name,
        spec.effects.describe(),
        spec.effects.structure and spec.effects.structure.sizes,
        # The horseshoe's size depends on whether a column is constant.
        tuple(variable.type.shape for variable in pymc_model.free_RVs),
        (link.family.name, link.family.domain, link.tails) if uses_family else None,
        tuple((name, prior.text) for name, prior in model.priors.items()),
        model.data.design.size,
        tuple((term.symbol, term.size) for term in spec.terms.parts),
        len(model.data.sample) if has_effects else None,
        # The packed data are found by position, so the inputs must be the same ones.
        tuple(variable.name for variable in pymc_model.data_vars),
    )
