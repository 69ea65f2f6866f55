"""Draws from a model's priors, on the normalised scale. Parameters are columns of draws."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.errors import listing
from bayesfh.model.coefficient_priors import LinearMap
from bayesfh.model.draws import Draws
from bayesfh.model.effects.base import Effect
from bayesfh.model.effects.total import checked_draw
from bayesfh.model.horseshoe import Horseshoe
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.prior_choice import made_proper
from bayesfh.model.priors import UserPrior
from bayesfh.model.specification import Specification
from bayesfh.model.terms.base import Term
from bayesfh.runtime.arrays import Array, as_columns

type Parameters = Mapping[str, Array]


def improper_priors(model: NormalisedModel) -> str | None:
    """A warning that names them. The functions here draw from proper ones in their place."""
    of_beta = model.priors["beta"]
    names = [name for name, prior in model.priors.items() if not prior.is_proper and name != "beta"]
    names += [name for name, prior in model.named_priors.items() if not prior.is_proper]
    has_prior = model.is_named.copy()
    if of_beta.shrinks:
        has_prior[Horseshoe.of(model).shrunk] = True
    if not (of_beta.is_proper or has_prior.all()):
        names.insert(0, "beta")
    if not names:
        return None
    return (
        f"The prior of {listing(names)} is flat or otherwise improper, so nothing can be drawn "
        'from it. These draws take the weak one of priors="proper" in its place. Fit with that, or '
        "give priors of your own."
    )


def prior_draws(model: NormalisedModel, rng: np.random.Generator, count: int) -> Draws:
    """Of the parameters, the sampled areas' effects and the terms."""
    spec = model.spec
    shape, scales, unitless = (
        {name: draw_parameter(model, name, rng, count) for name in names}
        for names in (spec.shape_bounds, spec.scales, spec.bounds)
    )
    parameters, beta = as_columns(scales | unitless), draw_coefficients(model, rng, count)
    effects = {
        part.symbol: draw_effect(spec, part, parameters, rng, count) for part in spec.effects.parts
    }
    if (structure := spec.effects.structure) is not None:
        effects[structure.symbol] = structure.draw(rng, parameters, beta)[:, : structure.sampled]
    terms = {term.symbol: draw_term(term, parameters, rng, count) for term in spec.terms.parts}
    draws = model.draws(beta, shape, chains=1, scales=scales, unitless=unitless)
    return replace(draws, effects=effects, terms=terms)


def draw_parameter(
    model: NormalisedModel, name: str, rng: np.random.Generator, count: int
) -> Array:
    prior = made_proper(name, model.priors[name])
    return prior.draw(rng, count) / (prior.factor if isinstance(prior, UserPrior) else 1)


def draw_coefficients(model: NormalisedModel, rng: np.random.Generator, count: int) -> Array:
    """β as (draws, p). It starts from the weak normal prior, and meets each other prior's draws.

    With c those draws and A the map from β to them, β moves by A⁺(c - Aβ). That leaves it as it was
    in the directions that no other prior speaks of.
    """
    size, of_others = model.data.design.size, model.priors["beta"]
    beta = model.weak_centre + rng.standard_normal((count, size))
    drawn: list[tuple[LinearMap, Array]] = []
    for place, prior in enumerate(model.named_priors.values()):
        if prior.is_proper:
            coefficient = model.named_coefficients.take(np.array([place]))
            drawn.append((coefficient, prior.draw(rng, count)[:, None]))
    if of_others.shrinks:
        horseshoe = Horseshoe.of(model)
        standardised = LinearMap(horseshoe.to_standardised, np.zeros(size))
        drawn.append((standardised.take(horseshoe.shrunk), horseshoe.draw(rng, count)))
    elif isinstance(of_others, UserPrior) and of_others.is_proper:
        # A distribution of one number is each coefficient's own.
        each = size if of_others.distribution.type.shape in ((), (1,)) else 1
        values = of_others.draw(rng, count * each).reshape(count, -1)
        is_other = ~model.is_named
        drawn.append((model.for_beta_prior.take(is_other), values[:, is_other]))
    if not drawn:
        return beta

    rows = np.vstack([coefficients.rows for coefficients, _ in drawn])
    gaps = np.hstack([values - coefficients(beta) for coefficients, values in drawn])
    lengths = np.linalg.norm(rows, axis=1)  # the covariates' units may differ widely
    return beta + (gaps / lengths) @ np.linalg.pinv(rows / lengths[:, None]).T


def draw_effect(
    spec: Specification, part: Effect, parameters: Parameters, rng: np.random.Generator, count: int
) -> Array:
    areas = spec.sampled_areas
    nothing_known = pd.DataFrame(np.empty((count, 0)), columns=areas[:0])
    return checked_draw(part, rng, areas, nothing_known, parameters)


def draw_term(term: Term, parameters: Parameters, rng: np.random.Generator, count: int) -> Array:
    size = count, term.size
    standard = rng.standard_t(term.df, size) if np.isfinite(term.df) else rng.standard_normal(size)
    scale: Any = parameters[term.scale] if term.scale else term.fixed_sd
    return scale * standard
