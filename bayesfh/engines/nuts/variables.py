"""Random variables that are drawn from their priors, and that NUTS moves in coordinates of ours.

An expression here is written in placeholders, one for each of the model's variables on the textbook
scale. A variable takes all earlier ones as its single parameter, packed into one vector.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval
from pymc.logprob.transforms import Transform
from pytensor.graph.replace import graph_replace

from bayesfh.model.priors import Prior
from bayesfh.runtime.arrays import Array

type Draw = Callable[[np.random.Generator, Mapping[str, Array]], Array]
"""From the values of the earlier variables, by name, to a draw of this one."""


@dataclass
class Variables:
    """Those that the open model has so far, each with its placeholder."""

    placeholders: dict[str, Any] = field(default_factory=dict)
    variables: dict[str, Any] = field(default_factory=dict)

    def of(self, expression: Any) -> Any:
        """The expression in the model's own variables."""
        pairs = {self.placeholders[name]: value for name, value in self.variables.items()}
        return _replaced(expression, pairs)

    def add_parameter(
        self, name: str, placeholder: Any, prior: Prior, unit: Any, draw: Draw
    ) -> None:
        """It is `unit` times a value that has this prior."""

        def limits(_rng: Any, _size: Any, _packed: Any, unit: Any) -> tuple[Any, Any]:
            return prior.low * unit, prior.high * unit if np.isfinite(prior.high) else None

        def log_density(value: Any, _packed: Any, unit: Any) -> Any:
            plain = value / unit
            is_inside = (plain >= prior.low) & (plain <= prior.high)
            return pt.switch(is_inside, prior.log_density(plain) - pt.log(unit), -np.inf)

        start = (prior.low + prior.high) / 2 if np.isfinite(prior.high) else prior.low + 1
        self._add(
            name,
            placeholder,
            draw,
            self.of(unit),
            signature="(k),()->()",
            logp=log_density,
            support_point=lambda _value, _size, _packed, unit: start * unit,
            default_transform=Interval(bounds_fn=limits),
        )

    def add_vector(
        self, name: str, placeholder: Any, moves: "Moves", log_prior: Any, draw: Draw, dims: Any
    ) -> None:
        """`log_prior` is the part of its density that is known in terms of the vector itself."""
        earlier = dict(self.placeholders)

        def log_density(value: Any, packed: Any, _template: Any) -> Any:
            return _replaced(log_prior, _unpacked(packed, earlier) | {placeholder: value})

        self._add(
            name,
            placeholder,
            draw,
            pt.zeros(placeholder.type.shape),
            signature="(k),(n)->(n)",
            logp=log_density,
            support_point=lambda _value, _size, _packed, template: template,
            default_transform=_Whitening(moves, log_density, earlier),
            dims=dims,
        )

    def add_observed(
        self, name: str, observed: Array, log_likelihood: Any, draw: Draw, dims: str
    ) -> None:
        """`log_likelihood` is that of these very data: each observation's, or the total."""
        is_joint = log_likelihood.ndim == 0

        def log_density(value: Any, _packed: Any, terms: Any) -> Any:
            terms = pt.specify_shape(terms, len(observed))
            of_these_data = pt.switch(pt.eq(value, observed), terms, np.nan)
            return of_these_data.sum() if is_joint else of_these_data

        terms = pt.zeros(len(observed)) + log_likelihood / (len(observed) if is_joint else 1)
        self._custom(
            name,
            draw,
            self.of(terms),
            signature="(k),(n)->(n)" if is_joint else "(k),()->()",
            logp=log_density,
            observed=observed,
            dims=dims,
        )

    def _add(self, name: str, placeholder: Any, draw: Draw, second: Any, **options: Any) -> None:
        self.variables[name] = self._custom(name, draw, second, **options)
        self.placeholders[name] = placeholder

    def _custom(self, name: str, draw: Draw, second: Any, **options: Any) -> Any:
        earlier = dict(self.placeholders)

        def random(packed: Array, _second: Array, rng: np.random.Generator, size: Any) -> Array:
            values = _unpacked(packed.ravel(), earlier)
            return draw(rng, {name: values[item] for name, item in earlier.items()})

        # The leading 0 keeps the vector from being empty.
        packed = pt.concatenate([pt.zeros(1), *map(pt.flatten, self.variables.values())])
        return pm.CustomDist(name, packed, second, random=random, **options)


@dataclass(frozen=True)
class Moves:
    """The variables that NUTS moves, and in terms of those a vector and their log density."""

    coordinates: Sequence[Any]
    shapes: Sequence[tuple[int, ...]]
    vector: Any
    log_density: Any


class _Whitening(Transform):
    """From the `Moves`' coordinates to the vector. They may be more than its entries."""

    name = "whitened"
    ndim_supp = 1

    def __init__(
        self, moves: Moves, log_prior: Callable[..., Any], earlier: dict[str, Any]
    ) -> None:
        self._moves, self._log_prior, self._earlier = moves, log_prior, earlier

    def forward(self, value: Any, *inputs: Any) -> Any:
        """Only a chain's start is ever asked for. That is at 0, wherever the vector is."""
        return pt.zeros(sum(int(np.prod(shape)) for shape in self._moves.shapes))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self._at(self._moves.vector, value, inputs)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """What the coordinates' density has beyond the vector's own."""
        of_vector = self._log_prior(self.backward(value, *inputs), *inputs[-2:])
        return self._at(self._moves.log_density, value, inputs) - of_vector

    def _at(self, expression: Any, value: Any, inputs: Sequence[Any]) -> Any:
        pieces = _pieces(value, self._moves.shapes)
        pairs = dict(zip(self._moves.coordinates, pieces, strict=True))
        return _replaced(expression, pairs | _unpacked(inputs[-2], self._earlier))


def _unpacked(packed: Any, placeholders: Mapping[str, Any]) -> dict[Any, Any]:
    shapes = [placeholder.type.shape for placeholder in placeholders.values()]
    return dict(zip(placeholders.values(), _pieces(packed[1:], shapes), strict=True))


def _pieces(vector: Any, shapes: Sequence[tuple[int, ...]]) -> list[Any]:
    pieces, start = [], 0
    for shape in shapes:
        stop = start + int(np.prod(shape))
        pieces.append(vector[start:stop].reshape(shape) if shape else vector[start])
        start = stop
    return pieces


def _replaced(expression: Any, pairs: Mapping[Any, Any]) -> Any:
    typed = {old: old.type.filter_variable(new) for old, new in pairs.items()}
    return graph_replace(pt.as_tensor(expression), typed, strict=False)
