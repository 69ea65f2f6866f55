"""The PyMC model that a user extends: handing it out, and checking it when it comes back."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from bayesfh.engines.nuts.build import needs_effects, sampled_names
from bayesfh.engines.nuts.generative import generative_model
from bayesfh.errors import BayesFHError, collected_warnings, listing
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.prior_choice import PriorChoice
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.pytensor_settings import using_pytensor
from bayesfh.runtime.streams import derive_seed

_STAMP = "bayesfh_stamp"
"""A datum by which a model says how it was built. Unlike an attribute, it survives a copy."""

_DIGEST = "bayesfh_digest"
_START_FROM = "Start from this model's pymc_model(), and only add to it."


def model_for_user(model: NormalisedModel, area_effects: bool) -> pm.Model:
    has_effects = area_effects or needs_effects(model)
    with using_pytensor():
        graph, constants = generative_model(model, has_effects)
        digests = np.array([_digest(values) for values in constants.values()])
        pm.Data(_STAMP, _stamp(model, has_effects), model=graph)
        pm.Data(_DIGEST, digests.ravel(), model=graph)
    return graph


def _digest(values: Array) -> tuple[float, float]:
    """Two numbers that nearly any change to the values moves, and that rounding does not."""
    flat = np.ravel(values).astype(float)
    size = np.abs(flat).sum()
    return np.log1p(size), flat @ np.cos(np.arange(len(flat))) / (1e-6 + size)


def _stamp(model: NormalisedModel, has_effects: bool) -> float:
    """A digest of the parts and the priors, short enough for a float to hold."""
    priors = list(model.describe_priors().items())
    parts = model.spec.facts() | {"tails": model.data.link.tails}
    parts["weighted"] = str(model.spec.likelihood_weights is not None)
    return float(derive_seed(0, parts, priors, has_effects) >> 11)


@dataclass(frozen=True)
class UserModel:
    """A user's PyMC model, known to extend one of ours.

    Attributes
    ----------
    priors : those with which ours was built.
    added : the names of what it holds beyond ours, leaving data aside.
    """

    graph: pm.Model
    priors: PriorChoice
    has_effects: bool
    added: list[str]

    @property
    def added_parameters(self) -> list[str]:
        return [variable.name for variable in self.graph.free_RVs if variable.name in self.added]

    @property
    def added_variables(self) -> list[str]:
        """Those of which there are draws."""
        derived = [item.name for item in self.graph.deterministics if item.name in self.added]
        return [*self.added_parameters, *derived]


def recognise(graph: Any, spec: Specification, candidates: Sequence[PriorChoice]) -> UserModel:
    """Check that `graph` extends this model's PyMC form, under one of the candidate priors."""
    if not isinstance(graph, pm.Model):
        raise BayesFHError(f"model= takes a pm.Model, not {type(graph).__name__}. {_START_FROM}")
    if _STAMP not in graph.named_vars:
        _check_variables(graph, NormalisedModel.of(spec, "default", []), not spec.is_gaussian)
    priors, model, has_effects = _how_it_was_built(graph, spec, candidates)
    _check_variables(graph, model, has_effects)
    ours = model_for_user(model, has_effects)
    _check_unchanged(graph, ours)
    if has_effects:
        spec.check_tails_suit_draws()
    if graph.discrete_value_vars:
        names = [variable.name for variable in graph.discrete_value_vars]
        raise BayesFHError(
            f"NUTS cannot sample the discrete variables {listing(names)}. Sum them out, as "
            "pm.Mixture does."
        )
    not_added = {*ours.named_vars, *(variable.name for variable in graph.data_vars)}
    added = [name for name in graph.named_vars if name not in not_added]
    return UserModel(graph, priors, has_effects, added)


def _how_it_was_built(
    graph: pm.Model, spec: Specification, candidates: Sequence[PriorChoice]
) -> tuple[PriorChoice, NormalisedModel, bool]:
    stamp = _value(graph, _STAMP)
    for priors, has_effects in product(candidates, (False, True)):
        try:
            with collected_warnings():  # the fit gives those of the priors that it uses
                model = NormalisedModel.of(spec, priors, [])
        except BayesFHError:  # this model cannot have those priors
            continue
        if stamp == _stamp(model, has_effects):
            return priors, model, has_effects
    raise BayesFHError(
        "This PyMC model was built for another formula, data, transformation, effects, weighting "
        f"or priors. {_START_FROM} Its priors are those given to pymc_model(priors=)."
    )


def _check_variables(graph: pm.Model, model: NormalisedModel, has_effects: bool) -> None:
    """Each variable that prediction needs must still be there, and still be random.

    So must the textbook ones: fixing one of those would change what is shown and nothing else.
    """
    needed = ["beta", *model.spec.scales, *sampled_names(model, has_effects)]
    if has_effects:
        needed += model.spec.effects.symbols
    parameters = set(graph.free_RVs)

    def is_random(name: str) -> bool:
        if name not in graph.named_vars or graph[name] in graph.observed_RVs:
            return False
        return not parameters.isdisjoint(ancestors([graph[name]]))

    lost = [name for name in needed if not is_random(name)]
    if lost:
        raise BayesFHError(
            f"This PyMC model lacks or has fixed {listing(lost)}, which prediction needs. "
            f"{_START_FROM} To hold a parameter near a value, give it a narrow prior; to fix λ, "
            "use lam=."
        )


def _check_unchanged(graph: pm.Model, ours: pm.Model) -> None:
    """Estimates are made from our data and our parts, so the PyMC model must have kept them."""
    kept = {variable.name for variable in (*graph.basic_RVs, *graph.deterministics)}
    expected = (*ours.basic_RVs, *ours.deterministics)
    lost = [variable.name for variable in expected if variable.name not in kept]
    if lost:
        raise BayesFHError(f"This PyMC model lacks or has fixed {listing(lost)}. {_START_FROM}")

    theirs, original = _value(graph, _DIGEST), _value(ours, _DIGEST)
    if np.shape(theirs) != original.shape or not np.allclose(theirs, original, 0, atol=1e-9):
        raise BayesFHError(f"This PyMC model has other data than this model. {_START_FROM}")


def _value(graph: pm.Model, name: str) -> Any:
    """A datum's value, or None if there is no such datum."""
    variable = graph.named_vars.get(name)
    if variable not in graph.data_vars:
        return None
    return np.asarray(variable.get_value() if hasattr(variable, "get_value") else variable.data)
