"""The normalised scale, on which one prior suits every λ and results do not depend on the unit."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from bayesfh.runtime.arrays import Array, Shape, as_columns, blocks
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.link import Link
from bayesfh.transforms.ops import ops_for


@dataclass(frozen=True)
class Normaliser:
    """z = (w - centre(λ)) / spread(λ), where the spread is `size` times the geometric mean of h′.

    The Jacobian from y to z is then `size` to the power -n, whatever λ is. Every method works on arrays
    and on tensors. Parameter arrays must be columns, to broadcast against the sample.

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

    def centre(self, shape: Shape) -> Any:
        if self.middle is not None:
            return self.link.forward(self.middle, shape)
        a, b = self.link.textbook(shape)
        return -b / a

    def evaluate(self, shape: Shape) -> tuple[Any, Any, Any]:
        """Return z, the logarithm of dz/dy, and the spread."""
        slopes = self.link.log_slope(self.slope_points, shape)
        xp = ops_for(slopes)
        log_spread = slopes.mean(axis=-1, keepdims=slopes.ndim > 1) + xp.log(self.size)
        spread = xp.exp(log_spread)
        return (self.link.forward(self.y, shape) - self.centre(shape)) / spread, slopes - log_spread, spread

    def line(self, shape: Shape, draws: int) -> tuple[Array, Array]:
        """Return the centre and spread at each draw of the parameters, given as flat arrays."""
        spread = np.empty(draws)
        for block in blocks(draws, len(self.y) if shape else 1):
            slopes = self.link.log_slope(self.slope_points, as_columns(shape, block))
            spread[block] = self.size * np.exp(slopes.mean(axis=-1))
        return np.broadcast_to(self.centre(shape), draws), spread


def normalise(link: Link, y: Array, slope_points: Array, bounds: Bounds, centred: bool) -> tuple[Normaliser, Shape]:
    """Return the normaliser under which z has variance 1 at the reference parameters, and those.

    The reference is where z varies least, so that the bounds of the priors are as tight as is safe.
    """
    middle = float(np.sort(slope_points)[len(y) // 2]) if centred else None
    plain = Normaliser(link, y, slope_points, middle)
    axes = [np.linspace(*ends, 11 if len(bounds) == 1 else 5) for ends in bounds.values()]
    candidates = [dict(zip(bounds, map(float, point), strict=True)) for point in product(*axes)]
    spreads = np.array([plain.evaluate(shape)[0].std() for shape in candidates])
    best = int(np.argmax(spreads <= spreads.min() * (1 + 1e-9)))
    return Normaliser(link, y, slope_points, middle, float(spreads[best])), candidates[best]
