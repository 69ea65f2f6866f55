"""An effect that is a sum of fields: in space, in time, and from noisy covariates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bayesfh.data.labels import locate
from bayesfh.model.effects.base import AreaEvidence
from bayesfh.model.effects.fields.base import Field, FieldScope, LastField, Seen, sums_by
from bayesfh.model.effects.fields.temporal import TemporalField
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.ops import ops_for


class StructuredValues(NamedTuple):
    """The effect in PyMC, on the normalised scale.

    Attributes
    ----------
    sampled, elsewhere : its values at the places with a sample, and at the others.
    own : at the former, the last field's value less its mean given everything else.
    level : what the intercept must give up, since NUTS moves it and the fields' levels as one.
    """

    sampled: Any
    elsewhere: Any
    own: Any
    level: Any

    def as_state(self) -> Any:
        """One vector. There must be no level."""
        return ops_for(self.sampled).concatenate([self.sampled, self.own, self.elsewhere], axis=-1)

    @classmethod
    def of_state(cls, state: Any, sampled: int) -> Self:
        own = state[..., sampled : 2 * sampled]
        return cls(state[..., :sampled], state[..., 2 * sampled :], own, level=0.0)


@dataclass(frozen=True)
class Structure:
    """NUTS draws it at every place, so that those without a sample borrow from the others.

    Attributes
    ----------
    fields : from the most widely shared to the last, which has a value of its own for each place.
    keys, sampled : the places' keys, and how many of them, which come first, have a sample.
    argument : the model's argument that asked for it, for messages.
    """

    fields: tuple[Field, ...]
    keys: Array
    sampled: int
    symbol: str
    scales: tuple[str, ...]
    bounds: Bounds
    description: str
    argument: str

    @property
    def names(self) -> list[str]:
        return [self.symbol, *self.scales, *self.bounds]

    @property
    def stored(self) -> list[str]:
        """The fields of `StructuredValues` that `Draws.structure` holds."""
        return ["own", "elsewhere"] if len(self.keys) > self.sampled else ["own"]

    @property
    def state_name(self) -> str:
        """Of the vector that holds the sampled places' values and then what is `stored`."""
        return f"{self.symbol}_state"

    @property
    def sizes(self) -> tuple[Any, ...]:
        """What a compiled model depends on, besides its data."""
        field_sizes = [(field.name, field.size, *field.fixed_sizes()) for field in self.fields]
        return len(self.keys), self.sampled, *field_sizes

    def add(self, evidence: AreaEvidence, scope: FieldScope) -> StructuredValues:
        """Each field is preconditioned on what the earlier ones leave of the residuals."""
        import pymc as pm

        total: Any = 0.0
        level: Any = 0.0
        of_sampled: Any = 0.0
        for position, field in enumerate(self.fields):
            nodes = scope.positions(f"{field.name}_nodes", field.nodes)
            seen = Seen(1 / evidence.variance, (evidence.residual - of_sampled) / evidence.variance)
            own_scope = scope
            if field is self.fields[-1] and evidence.bend is not None:
                bend = _bend_of_last(evidence.bend, of_sampled, nodes[: self.sampled])
                own_scope = replace(scope, bend=bend)
            of_field = field.add(self._seen_by(position, seen, scope), own_scope)
            pm.Potential(f"{field.name}_density", of_field.log_density)
            total = total + of_field.moved[nodes]
            level = level + of_field.level
            of_sampled = total[: self.sampled]
        values = total + level
        innovation = of_field.own[nodes[: self.sampled]]
        return StructuredValues(values[: self.sampled], values[self.sampled :], innovation, level)

    def _seen_by(self, position: int, seen: Seen, scope: FieldScope) -> Seen:
        """From the sampled places' evidence to that of a field's nodes. Later fields are noise."""
        field, *later = self.fields[position:]
        last = self.fields[-1]

        def pooled(evidence: Seen, by: Field) -> Seen:
            nodes = scope.positions(f"{by.name}_nodes", by.nodes)[: self.sampled]
            return Seen(*(sums_by(nodes, values, by.size) for values in evidence))

        if isinstance(last, TemporalField):
            # An area's level hides nothing of how its periods differ.
            later = [other for other in later if other.is_by_area == field.is_by_area]
        noise = sum(other.rough_variance(scope.parameters) for other in later)
        if isinstance(last, TemporalField) and field.is_by_area:
            return last.about_levels(pooled(seen, last), scope).blurred(noise)
        return pooled(seen.blurred(noise), field)

    def draw(self, rng: np.random.Generator, parameters: Mapping[str, Array], beta: Array) -> Array:
        """From its prior, as (draws, places)."""
        by_field = [field.draw(rng, parameters, beta)[:, field.nodes] for field in self.fields]
        return np.sum(by_field, axis=0)

    def conditional_sd(self, parameters: Mapping[str, Array]) -> Array:
        """Of `own`, which is normal given everything else, as (draws, sampled places)."""
        last = self.fields[-1]
        assert isinstance(last, LastField)
        return last.conditional_sd(parameters, self.sampled)

    def elsewhere(
        self,
        stored: Mapping[str, Array],
        keys: Array,
        parameters: Mapping[str, Array],
        stream_for: Callable[..., np.random.Generator],
    ) -> Array:
        """At places without a sample, as (draws, places). An unknown one is an island."""
        positions = locate(keys, self.keys[self.sampled :])
        scale = parameters[self.scales[0]][:, 0]
        values = np.empty((len(scale), len(keys)))
        for column, (key, position) in enumerate(zip(keys, positions, strict=True)):
            if position >= 0:
                values[:, column] = stored["elsewhere"][:, position]
            else:
                values[:, column] = scale * stream_for("island", key).standard_normal(len(scale))
        return values


def _bend_of_last(bend: Any, earlier: Any, nodes: Any) -> Callable[[Any, Any], tuple[Any, Any]]:
    """The likelihood's walls stand in the sum of all fields, so the last one gives way."""

    def bent(values: Any, sd: Any) -> tuple[Any, Any]:
        import pytensor.tensor as pt

        total, log_slopes = bend(earlier + values[nodes], sd[nodes])
        return values[nodes].set(total - earlier), pt.sum(log_slopes)

    return bent
