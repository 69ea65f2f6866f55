"""What a simulated population can have beyond x'β, an area's effect and independent errors."""

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from bayesfh.population.loading import AreaUnits
from bayesfh.runtime.arrays import Array

type Toss = Callable[[Array, Mapping[str, Array], Array], Array]
"""From κ's values, the predictors and uniforms to outcomes, all of shape (draws, units)."""

type NextBlock = Callable[[Array], dict[str, Array]]
"""From the next draws' sets of parameters to the predictors, as (draws, units) or (draws, 1).

"theta" is added on the working scale, "shift" and "spread" move and scale the errors, and "zero"
goes to a `Toss`.
"""

type BitsFor = Callable[[str, int], np.random.PCG64DXSM]
"""From a name and a number of columns to an area's random stream, wound on to the first draw."""


class FurtherTerms(Protocol):
    def in_area(self, area: AreaUnits, bits_for: BitsFor, precision: type) -> NextBlock:
        """The result must be called with successive blocks of draws.

        `precision` is the type of float that its values need.
        """
