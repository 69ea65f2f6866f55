"""Single draws of the PyMC model's variables, which are on the textbook scale."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesfh.errors import warn
from bayesfh.model import prior_draws
from bayesfh.model.draws import Draws
from bayesfh.model.effects.structured import StructuredValues
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.replicates import replicate
from bayesfh.runtime.arrays import Array, as_columns


@dataclass(frozen=True)
class Line:
    """A vector on the textbook scale is (unit × the normalised one) @ `matrix` + `offset`."""

    unit: Any
    matrix: Array | None = None
    offset: Any = 0.0

    def textbook(self, normalised: Any) -> Any:
        scaled = self.unit * normalised
        return (scaled if self.matrix is None else scaled @ self.matrix) + self.offset

    def normalised(self, textbook: Any) -> Any:
        scaled = textbook - self.offset
        if self.matrix is not None:
            is_square = self.matrix.shape[0] == self.matrix.shape[1]
            scaled = scaled @ (np.linalg.inv if is_square else np.linalg.pinv)(self.matrix)
        return scaled / self.unit


def textbook_line(
    model: NormalisedModel, symbol: str, shape: Any, centre: Any, spread: Any
) -> Line:
    """For tensors or numbers."""
    design, unit = model.data.design, spread * model.data.link.textbook(shape)[0]
    if symbol == "beta":
        offset = model.textbook_coefficients(np.zeros(design.size), centre, spread, shape)
        return Line(unit, design.to_basis.T, offset)
    term = model.spec.terms.by_symbol.get(symbol)
    if term is None:
        return Line(unit)
    to_labels = None if len(term.labels) == term.size else term.by_label(np.eye(term.size))
    return Line(unit if term.has_unit else 1.0, to_labels)


@dataclass
class Forward:
    """One draw of each variable, given the `values` of the earlier ones, on the textbook scale."""

    model: NormalisedModel

    @cached_property
    def _warn_once(self) -> str | None:
        message = prior_draws.improper_priors(self.model)
        return message and warn(message)

    def parameter(self, name: str, rng: np.random.Generator, values: Mapping[str, Array]) -> Array:
        _ = self._warn_once
        (value,) = prior_draws.draw_parameter(self.model, name, rng, 1)
        return value * self._line(name, values).unit if name in self.model.spec.scales else value

    def vector(self, symbol: str, rng: np.random.Generator, values: Mapping[str, Array]) -> Array:
        spec, line = self.model.spec, self._line(symbol, values)
        if symbol == "beta":
            _ = self._warn_once
            return line.textbook(prior_draws.draw_coefficients(self.model, rng, 1)[0])
        given = self._draws(values)
        parameters, structure = as_columns(given.parameters), spec.effects.structure
        if structure and symbol == structure.state_name:
            sampled, elsewhere = np.hsplit(
                structure.draw(rng, parameters, given.beta), [structure.sampled]
            )
            # Only a posterior's checks read the innovations.
            drawn = StructuredValues(sampled, elsewhere, own=0 * sampled, level=0).as_state()
        elif term := spec.terms.by_symbol.get(symbol):
            drawn = prior_draws.draw_term(term, parameters, rng, 1)
        else:
            (part,) = (part for part in spec.effects.parts if part.symbol == symbol)
            drawn = prior_draws.draw_effect(spec, part, parameters, rng, 1)
        return line.textbook(drawn[0])

    def observations(self, rng: np.random.Generator, values: Mapping[str, Array]) -> Array:
        """If the model has no effects among its variables, they are drawn afresh."""
        spec, given = self.model.spec, self._draws(values)
        if not given.effects:
            (part,) = spec.effects.parts
            effects = prior_draws.draw_effect(spec, part, as_columns(given.parameters), rng, 1)
            given = replace(given, effects={part.symbol: effects})
        with np.errstate(over="ignore"):
            return replicate(spec, given, rng)[0]

    def _line(self, symbol: str, values: Mapping[str, Array]) -> Line:
        shape = {name: values[name] for name in self.model.spec.shape_bounds}
        as_draws = {name: np.atleast_1d(value) for name, value in shape.items()}
        (centre,), (spread,) = self.model.normaliser.line(as_draws, 1)
        return textbook_line(self.model, symbol, shape, centre, spread)

    def _draws(self, values: Mapping[str, Array]) -> Draws:
        """Those values as one draw on the normalised scale."""
        spec = self.model.spec

        def plain(names: Any) -> dict[str, Array]:
            return {name: np.atleast_1d(values[name]) for name in names}

        def normalised(names: Any) -> dict[str, Array]:
            present = (name for name in names if name in values)
            return {n: np.array([self._line(n, values).normalised(values[n])]) for n in present}

        effects = normalised(spec.effects.symbols)
        if structure := spec.effects.structure:
            for state in normalised([structure.state_name]).values():
                effects[structure.symbol] = state[:, : structure.sampled]
        return self.model.draws(
            normalised(["beta"])["beta"],
            plain(spec.shape_bounds),
            chains=1,
            scales=normalised(spec.scales),
            unitless=plain(spec.bounds),
            effects=effects,
            terms=normalised(spec.terms.symbols),
        )
