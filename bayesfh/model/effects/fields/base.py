"""A field: jointly normal values on some nodes, such as areas or periods.

A place is whatever has an effect: a row of an area-level table, or an area at unit level. Every
field adds one node's value to each place. The places with a sample come first.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesfh.runtime.arrays import Array

type Parameters = Mapping[str, Any]


class Seen(NamedTuple):
    """What the data say of each node, to a normal approximation: a precision, and that × a mean."""

    precision: Any
    weighted: Any

    def blurred(self, variance: Any) -> "Seen":
        """With so much more noise in each mean."""
        kept = 1 / (1 + self.precision * variance)
        return Seen(kept * self.precision, kept * self.weighted)


@dataclass(frozen=True)
class FieldScope:
    """What a field needs of the open PyMC model.

    Attributes
    ----------
    constant : makes a tensor of a named array.
    has_constant : whether the design has a constant, which can take up a field's level.
    bend : takes values and their rough sd, keeps the values clear of any walls in the likelihood,
        and also returns the log Jacobian.
    """

    parameters: Parameters
    beta: Any
    constant: Callable[[str, Any], Any]
    has_constant: bool
    bend: Callable[[Any, Any], tuple[Any, Any]] = lambda values, sd: (values, 0.0)

    def positions(self, name: str, values: ArrayLike) -> Any:
        return self.constant(name, values).astype("int64")


class FieldValues(NamedTuple):
    """A field in PyMC. Its values by node are `moved` + `level`.

    NUTS moves the intercept and the level as one sum, which the data fix, and the level apart.

    Attributes
    ----------
    log_density : with the Jacobian of the variables that NUTS moves.
    own : each value less its mean given all the others. Only the last field's is used.
    """

    moved: Any
    log_density: Any
    level: Any = 0.0
    own: Any = None


class Field(ABC):
    """`nodes` has each place's node, of `size` in all. It `is_by_area` if those are the areas."""

    name: str
    nodes: Array
    size: int
    is_by_area: bool = True

    @abstractmethod
    def rough_variance(self, parameters: Parameters) -> Any:
        """About how far it can move one place. It only preconditions the sampler."""

    @abstractmethod
    def add(self, seen: Seen, scope: FieldScope) -> FieldValues:
        """Add its variables to the open model."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, parameters: Parameters, beta: Array) -> Array:
        """From its prior, as (draws, nodes). Each parameter is a column, and β is (draws, p)."""

    def fixed_sizes(self) -> tuple[int, ...]:
        """Any sizes besides `size` that a compiled model holds as constants."""
        return ()

    def whitened(self, seen: Seen, prior_precision: Any) -> tuple[Any, Any, Any]:
        """Values as a shift plus an sd times a flat variable. Returns all three of those tensors.

        The shift and the sd are those of each node on its own, so that neither precise data nor a
        small scale makes a funnel. The Jacobian is the product of the sds.
        """
        precision = prior_precision + seen.precision
        shift, sd = seen.weighted / precision, precision**-0.5
        return shift + sd * self.flat(self.size), shift, sd

    def flat(self, shape: int | tuple[int, ...], role: str = "whitened") -> Any:
        import pymc as pm

        return pm.Flat(f"{self.name}_{role}", shape=shape)


class LastField(Field):
    """One that can give each place a value of its own, and so can end a structure."""

    @abstractmethod
    def conditional_sd(self, parameters: Mapping[str, Array], count: int) -> Array:
        """The sd of `FieldValues.own` at the first `count` places, from columns of draws."""


def sums_by(positions: Any, values: Any, size: int) -> Any:
    """`np.bincount` with weights, for tensors."""
    import pytensor.tensor as pt

    return pt.zeros(size)[positions].inc(values)
