"""The normalised scale, on which one prior suits every λ and no result depends on the unit."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bayesfh.runtime.arrays import Array, Shape, as_columns, blocks
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link
from bayesfh.transforms.ops import ops_for


class Normalised(NamedTuple):
    """The sample on the normalised scale: z, log dz/dy, and the scale's unit in working units."""

    z: Any
    log_slopes: Any
    spread: Any


@dataclass(frozen=True)
class Normaliser:
    """z = (w - centre(λ)) / spread(λ), where the spread is `size` times the geometric mean of h′.

    The Jacobian from y to z is then `size` to the power -n, whatever λ is. Every method works on
    arrays and on tensors. Parameter arrays must be columns, to broadcast against the sample.

    Attributes
    ----------
    y : the outcomes.
    slope_points : where h′ is taken; the outcomes, unless h′ is infinite at them.
    middle : the outcome that is mapped to 0, or None if the design has no constant to absorb that.
    """

    link: Link
    y: Any
    slope_points: Any
    middle: Any
    size: Any = 1.0

    @classmethod
    def of(cls, link: Link, y: Array, slope_points: Array, centred: bool) -> "Normaliser":
        """The normaliser of size 1, under which z is in the outcome's own units."""
        middle = float(np.sort(slope_points)[len(y) // 2]) if centred else None
        return cls(link, y, slope_points, middle)

    def centre(self, shape: Shape) -> Any:
        if self.middle is None:
            return self.link.textbook_zero(shape)
        return self.link.forward(self.middle, shape)

    def evaluate(self, shape: Shape) -> Normalised:
        log_slopes = self.link.log_slope(self.slope_points, shape)
        xp = ops_for(log_slopes)
        mean_log_slope = log_slopes.mean(axis=-1, keepdims=log_slopes.ndim > 1)
        log_spread = mean_log_slope + xp.log(self.size)
        spread = xp.exp(log_spread)
        z = (self.link.forward(self.y, shape) - self.centre(shape)) / spread
        return Normalised(z, log_slopes - log_spread, spread)

    def line(self, shape: Shape, draws: int) -> tuple[Array, Array]:
        """The centre and the spread, each of shape (draws,), for parameters of that shape."""
        spread = np.empty(draws)
        for block in blocks(draws, len(self.y) if shape else 1):
            log_slopes = self.link.log_slope(self.slope_points, as_columns(shape, block))
            spread[block] = self.size * np.exp(log_slopes.mean(axis=-1))
        return np.broadcast_to(self.centre(shape), draws), spread

    def with_unit_variance(self, bounds: Bounds) -> tuple["Normaliser", Shape]:
        """The normaliser under which z has variance 1 at the reference parameters, and those.

        The reference is where z varies least, so that the priors' bounds are as tight as is safe.
        """
        points = 11 if len(bounds) == 1 else 5
        axes = [np.linspace(low, high, points).tolist() for low, high in bounds.values()]
        candidates = [dict(zip(bounds, point, strict=True)) for point in product(*axes)]
        spreads = np.array([self.evaluate(shape).z.std() for shape in candidates])
        # The first of the near ties, so that rounding does not decide between them.
        best = int(np.argmax(spreads <= spreads.min() * (1 + 1e-9)))
        return replace(self, size=self.size * float(spreads[best])), candidates[best]
