"""The distribution from which populations are simulated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bayesfh.population.census.loading import AreaUnits
from bayesfh.population.indicators.heaps import Heap
from bayesfh.population.simulation.area_effects import AreaEffects
from bayesfh.population.simulation.undrawn import RelativeChances
from bayesfh.population.simulation.unit_errors import UnitErrors
from bayesfh.runtime.arrays import Array, as_columns
from bayesfh.runtime.streams import stream
from bayesfh.transforms.link import Link

type OutcomeDraw = Callable[[Array, Mapping[str, Array], Array], Array]
"""From κ's values, the predictors and uniforms to outcomes, all of shape (draws, units)."""

type CellDraw = Callable[[Array, Array, Array], Array]
"""From κ's values, the cells' numbers of units and uniforms to the cells' mean outcomes."""

type NextBlock = Callable[[Array], dict[str, Array]]
"""From the next draws' sets of parameters to the predictors, as (draws, units) or (draws, 1).

"theta" is added on the working scale, "location" and "spread" move and scale the errors, and "zero"
goes to a `OutcomeDraw`.
"""

type BitsFor = Callable[[str, int], np.random.PCG64DXSM]
"""From a name and a number of columns to an area's random stream, wound on to the first draw."""


class FurtherTerms(Protocol):
    def in_area(self, area: AreaUnits, bits_for: BitsFor, precision: type) -> NextBlock:
        """The result must be called with successive blocks of draws.

        `precision` is the type of float that its values need.
        """


@dataclass(frozen=True, kw_only=True)
class Superpopulation:
    """Sets of parameters on the working scale. Each set generates `repeat` populations.

    A unit's outcome is κ(origin + x'β + u + e), where `effects` gives u and `errors` gives e.
    A posterior has one set for each draw; the EBP has one set, repeated.

    Attributes
    ----------
    shape, origin : each array of shape (sets,).
    beta : (sets, p).
    observed : the sampled units' outcomes: one row for all sets, or one for each.
    further, outcome_draw : any other terms of the predictors, and any last random step.
    cell_draw : that step for whole cells, if the likelihood has one.
    error_limits : if the errors are cut, their lowest and highest values, each of shape (sets,).
    selection : how the sampled units were chosen, if the others are to be unlike them.
    heaps : round values that outcomes near them are reported as.
    purpose : names the random streams, so that those of other purposes are independent.
    """

    link: Link
    shape: dict[str, Array]
    origin: Array
    beta: Array
    effects: AreaEffects
    errors: UnitErrors
    observed: Array
    further: FurtherTerms | None = None
    outcome_draw: OutcomeDraw | None = None
    cell_draw: CellDraw | None = None
    error_limits: tuple[Array, Array] | None = None
    selection: RelativeChances | None = None
    heaps: tuple[Heap, ...] = ()
    repeat: int = 1
    purpose: str = "population"

    @property
    def draws(self) -> int:
        return len(self.beta) * self.repeat

    @cached_property
    def ends(self) -> tuple[Array, Array]:
        """The range of the working scale for each set, as columns."""
        low, high = self.link.range(as_columns(self.shape))
        column = (len(self.beta), 1)
        return np.broadcast_to(low, column), np.broadcast_to(high, column)

    def levels(self, key: str, seed: int) -> Array:
        """The origin plus one area's effect, of shape (draws,)."""
        rng = stream(seed, self.purpose, "effect", key)
        return (self.origin[:, None] + self.effects.draw(key, rng, self.repeat)).ravel()
