"""What a prediction takes from the sample's units, for a fit that does not keep them."""

from dataclasses import dataclass

from bayesfh.population.indicators.heaps import Heap
from bayesfh.runtime.arrays import Array


@dataclass(frozen=True)
class SampleIndex:
    """The sample's mean prediction in each of its areas, which an old census is held against.

    Attributes
    ----------
    slopes : of all columns, which give a unit's prediction.
    means, variances : by sampled area.
    sd : of the units' predictions.
    """

    slopes: Array
    means: Array
    variances: Array
    sd: float


@dataclass(frozen=True)
class SampleDigest:
    """Figures of the whole sample or of whole areas.

    Attributes
    ----------
    n : by sampled area.
    size : the column of the units' people, if the line, the heaps and the index are for people.
    column_limits : the lowest and the highest values of the formula's columns.
    """

    n: Array
    size: str | None
    default_line: float
    heaps: list[Heap]
    column_limits: tuple[Array, Array]
    index: SampleIndex
