"""The inner loop: one area's simulated outcomes, in blocks of draws that stay in the cache."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesfh.population.generator import Generator
from bayesfh.population.loading import AreaUnits
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.streams import fast_normals, row_stream

BLOCK_VALUES = 1 << 16
_SINGLE_RANGE = 1e12


def suits_single_precision(generator: Generator) -> bool:
    """Whether seven digits resolve both the unit errors and the outcome's spread, with room to square it."""
    reach = np.abs(generator.origin) + np.linalg.norm(generator.beta, axis=1) + generator.sigma_u
    size = np.abs(generator.observed[0]).max() + abs(generator.link.shift)
    sizes = np.r_[size, generator.sigma_e]
    in_range = ((sizes > 1 / _SINGLE_RANGE) & (sizes < _SINGLE_RANGE / 100)).all()
    return bool(in_range and (reach < 200 * generator.sigma_e).all() and generator.observed[0].std() > size / 200)


def outcomes(
    generator: Generator, area: AreaUnits, draws: slice, width: int, seed: int, single: bool
) -> Iterator[tuple[Array, Any]]:
    """Yield blocks of shape (draws, units), each with a mask of the censored units, or None if there are none.

    `width` is the number of units that are held at once, which sets the blocks. With `single`, the work is
    done in single precision, except in blocks that reach the ends of κ's range or of that precision.
    """
    link, units, sets = generator.link, area.x.shape[1], np.arange(draws.start, draws.stop) // generator.repeat
    kind, x = (np.float32, area.x_single) if single else (np.float64, area.x)
    beta, effects = generator.beta[sets].astype(kind), generator.effects(area.key, seed)[draws, None].astype(kind)
    sd, shape = generator.sigma_e[sets, None], as_columns(generator.shape, sets)
    low, high = safe_low, safe_high = [end[sets] for end in generator.ends]
    if single:
        from bayesfh.population import kernels

        safe_low = np.where(np.isfinite(low), low + 1e-3 * sd, low)
        if np.isinf(link.family.domain[1]):
            safe_high = np.minimum(high, link.forward(np.float64(_SINGLE_RANGE), shape))
    bounded = np.isfinite([safe_low, safe_high]).any()
    bits = row_stream(seed, generator.purpose, area.key, draws.start, units)

    for block in blocks(len(sets), width, BLOCK_VALUES * (8 if single else 1)):
        w, own = beta[block] @ x, {name: values[block] for name, values in shape.items()}
        if single and not generator.wild:
            touches = kernels.add_errors(w, bits, effects[block], sd[block], safe_low[block], safe_high[block])
        else:
            w += effects[block]
            normals = fast_normals(bits, len(w), units)
            w += generator.wild.errors(w, normals) if generator.wild else normals * sd[block]
            touches = bool(
                bounded and ((w.min(axis=1) <= safe_low[block, 0]) | (w.max(axis=1) >= safe_high[block, 0])).any()
            )
        if touches:
            censored = (w < low[block]) | (w > high[block])
            censored[:, area.linked] = False
            y = link.inverse(w.astype(float, copy=False), own, (low[block], high[block]))
        else:
            censored, y = None, link.overwrite(w, own)
        if len(area.linked):
            y[:, area.linked] = generator.observed[np.ix_(sets[block] % len(generator.observed), area.sampled)]
        fits = single and y.dtype != kind and np.abs(y).max() < _SINGLE_RANGE
        yield y.astype(kind) if fits else y, censored
