"""An exact test of whether draws follow a density that is known up to a constant.

Put a draw at a random place in a window of evenly spaced points along one direction. If the draws
are right, then given the window the draw is at each point with a chance in proportion to the
density there. Its randomised rank under those chances is therefore exactly uniform, whatever the
posterior's shape. That needs no normalising constant, and gives an exact false-alarm rate.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr, ndtri, softmax

from bayesfh.runtime.arrays import Array

_WINDOW = 9


def window_ranks(
    log_density: Callable[[Array], Array],
    step: Array | float,
    shape: int | tuple[int, ...],
    rng: np.random.Generator,
) -> Array:
    """`log_density` takes how far each draw is moved, as an array of that `shape`."""
    place = rng.integers(_WINDOW, size=shape)
    offsets = np.array([point - place for point in range(_WINDOW)])
    with np.errstate(all="ignore"):
        values = np.array([log_density(offset * step) for offset in offsets])
    probabilities = softmax(np.nan_to_num(values, nan=-1e300, neginf=-1e300), axis=0)
    below = (probabilities * (offsets < 0)).sum(axis=0)
    return below + rng.random(shape) * (probabilities * (offsets == 0)).sum(axis=0)


def rank_p_values(ranks: Array) -> tuple[float, float]:
    """Two-sided, for the mean and the sum of squares of the ranks' normal scores."""
    scores = ndtri(np.clip(ranks, 1e-15, 1 - 1e-15))
    count, squares = len(scores), scores @ scores
    of_mean = 2 * ndtr(-abs(scores.sum()) / np.sqrt(count))
    return float(of_mean), float(2 * min(chdtr(count, squares), chdtrc(count, squares)))
