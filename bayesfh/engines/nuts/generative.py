"""The PyMC model that users get: the textbook's variables, an observed one, and no potential.

It has the posterior of the model in `build`, and is drafted by the same code. But PyMC can also
draw from its priors, and its variables are those of `idata`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesfh.data.areas import AreaData
from bayesfh.engines.nuts.area import add_area_marginal
from bayesfh.engines.nuts.forward import Forward, textbook_line
from bayesfh.engines.nuts.general import add_parts
from bayesfh.engines.nuts.graph import Draft, Symbols, normalised_name
from bayesfh.engines.nuts.unit import add_unit_marginal
from bayesfh.engines.nuts.variables import Moves, Variables
from bayesfh.model.effects.base import Effect
from bayesfh.model.effects.total import own_parameters
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.priors import Prior
from bayesfh.runtime.arrays import Array

SAMPLED_AREA, SAMPLED_UNIT = "sampled_area", "sampled_unit"


def generative_model(
    model: NormalisedModel, has_effects: bool
) -> tuple[pm.Model, dict[str, Array]]:
    """The model, and the constants that it holds, by name."""
    spec, data = model.spec, model.data
    _, labels, positions = data.observation_index()
    coords = {"coefficient": data.design.names, SAMPLED_AREA: _plain(spec.sampled_areas)}
    if isinstance(data, AreaData):
        dimension, positions = SAMPLED_AREA, np.arange(len(data.y))
    else:
        dimension, coords[SAMPLED_UNIT] = SAMPLED_UNIT, _plain(labels)
    graph = pm.Model(coords=coords, model=None)
    declare = _Textbook(model, graph)

    with Draft(declare.constants) as draft:
        symbols = declare.symbols = Symbols.of(model, declare)
        by_area = {}
        if has_effects:
            _, log_likelihood, at = add_parts(model, symbols)
            if structure := spec.effects.structure:
                by_area[structure.symbol] = symbols.unit * draft[normalised_name(structure.symbol)]
            if isinstance(data, AreaData):
                slope, intercept = data.link.textbook(symbols.shape)
                by_area |= {"theta": slope * at.theta + intercept, "mean": at.mean}
        else:
            log_likelihood = _marginal_log_likelihood(model, symbols)

    variables = declare.variables
    with graph:
        for derived in draft.deterministics:
            pm.Deterministic(derived.name, variables.of(derived))
        for name, values in by_area.items():
            pm.Deterministic(name, variables.of(values), dims=SAMPLED_AREA)
        is_taken = data.outcome in {*graph.named_vars, *graph.coords, "chain", "draw", "area"}
        variables.add_observed(
            "outcome" if is_taken or "/" in data.outcome or "::" in data.outcome else data.outcome,
            data.observed[positions],
            log_likelihood[positions] if log_likelihood.ndim else log_likelihood,
            lambda rng, values: declare.forward.observations(rng, values)[positions],
            dimension,
        )
    return graph, declare.constants


def _plain(labels: Any) -> Any:
    return labels.astype(str) if labels.dtype == object else labels


def _marginal_log_likelihood(model: NormalisedModel, symbols: Symbols) -> Any:
    """With the effects integrated out, on the outcome's own scale."""
    log_slopes = symbols.outcome.log_slopes
    if isinstance(model.data, AreaData):
        return add_area_marginal(model, symbols)[1] + log_slopes
    sizes = model.data.groups.sizes
    constant = -(sizes.sum() * np.log(2 * np.pi) + np.log(sizes).sum()) / 2
    return add_unit_marginal(model, symbols, None)[1] + log_slopes.sum() + constant


class _Textbook:
    """Declares each variable in the `graph`, and gives the draft a placeholder to go on with."""

    stand_alone = True

    def __init__(self, model: NormalisedModel, graph: pm.Model) -> None:
        self._model, self._graph = model, graph
        self.variables, self.forward = Variables(), Forward(model)
        self.constants: dict[str, Array] = {}
        self.symbols: Symbols

    def parameter(self, name: str, prior: Prior, unit: Any) -> Any:
        placeholder = pt.dscalar()
        with self._graph:
            self.variables.add_parameter(
                name,
                placeholder,
                prior,
                pt.ones(()) if unit is None else unit,
                lambda rng, values: self.forward.parameter(name, rng, values),
            )
        if unit is None:
            return placeholder
        return pm.Deterministic(normalised_name(name), placeholder / unit)

    def vector(self, symbol: str, create: Callable[[], Any]) -> Any:
        model, symbols = self._model, self.symbols
        with Draft(self.constants) as moved:
            normalised = create()
            if symbol == "beta" and model.has_beta_density:
                pm.Potential("beta_density", model.beta_log_prior(normalised))
        line = textbook_line(model, symbol, symbols.shape, symbols.centre, symbols.outcome.spread)
        (vector,) = moved.replace_rvs_by_values([line.textbook(normalised)])
        size, dimension = self._layout(symbol)
        shapes = [tuple(variable.shape.eval(mode="FAST_COMPILE")) for variable in moved.free_RVs]
        moves = Moves(moved.value_vars, shapes, pt.specify_shape(vector, size), moved.logp())

        placeholder = pt.dvector().type.clone(shape=(size,))()
        normalised = line.normalised(placeholder)
        log_prior = self._log_prior(symbol, normalised) - size * pt.log(line.unit)
        with self._graph:
            self.variables.add_vector(
                symbol,
                placeholder,
                moves,
                log_prior,
                lambda rng, values: self.forward.vector(symbol, rng, values),
                dimension,
            )
        return (
            pm.Deterministic(normalised_name("beta"), normalised)
            if symbol == "beta"
            else normalised
        )

    def _layout(self, symbol: str) -> tuple[int, str | None]:
        """A vector's length, and its dimension if it has labels."""
        spec = self._model.spec
        if symbol == "beta":
            return spec.data.design.size, "coefficient"
        if (structure := spec.effects.structure) and symbol == structure.state_name:
            return structure.sampled + len(structure.keys), None
        term = spec.terms.by_symbol.get(symbol)
        if term is None or term.dimension == "area":
            return len(spec.sampled_areas), SAMPLED_AREA
        self._graph.add_coord(term.dimension, term.labels)
        return len(term.labels), term.dimension

    def _log_prior(self, symbol: str, normalised: Any) -> Any:
        """Up to a constant. It is 0 if the density is known only in NUTS's own coordinates."""
        model, parameters = self._model, self.symbols.parameters
        if symbol == "beta":
            return model.beta_log_prior(normalised)
        if term := model.spec.terms.by_symbol.get(symbol):
            scale = parameters[term.scale] if term.scale else term.fixed_sd
            return -term.deviance((normalised / scale) ** 2).sum() / 2 - term.size * pt.log(scale)
        for part in model.spec.effects.parts:
            if part.symbol == symbol and type(part).term is Effect.term:
                own = own_parameters(part, parameters)
                return pt.sum(part.log_density(normalised, model.spec.sampled_areas, **own))
        return pt.zeros(())
