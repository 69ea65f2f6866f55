"""Compiled kernels for long rows of single-precision values. Importing this module loads numba."""

import numpy as np

from bayesfh.population.random_bits import random_raw
from bayesfh.population.unit_errors import LOG_SPREAD_LIMIT
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import VECTORISED, kernel

_compiled = kernel(*VECTORISED, "nnan")


@_compiled
def additive_sums(y: Array, threshold: Array) -> Array:
    """Each row's sums of y, of the poor, of their shortfalls and of those squared, as (4, rows).

    They are taken in one pass, and in double precision.
    """
    sums = np.empty((4, len(y)))
    for row in range(len(y)):
        values = y[row]
        line = np.float64(threshold[row])
        total = poor = gaps = squares = 0.0
        for i in range(len(values)):
            gap = max(line - values[i], 0.0)
            total += values[i]
            poor += 1.0 if gap > 0 else 0.0
            gaps += gap
            squares += gap * gap
        sums[0, row] = total
        sums[1, row] = poor
        sums[2, row] = gaps
        sums[3, row] = squares
    return sums


@_compiled
def _uniforms(bits: Array, share: Array, angle: Array) -> None:
    """Box and Muller's U from the first half of each row of bits, and 2πV from the second."""
    half = share.shape[1]
    for row in range(len(bits)):
        first, shares = bits[row, :half], share[row]
        for i in range(half):
            shares[i] = (np.float32(first[i]) + np.float32(0.5)) * np.float32(2.0**-32)
        second, angles = bits[row, half:], angle[row]
        for i in range(half):
            angles[i] = np.float32(second[i]) * np.float32(2 * np.pi * 2.0**-32)


@_compiled
def _add_waves(
    w: Array, logs: Array, waves: Array, levels: Array, sd: Array, low: Array, high: Array
) -> int:
    """Add level + sd·√(-2 log U)·(cos, sin) to w, and count the results at or past the limits."""
    outside = 0
    half = logs.shape[1]
    for row in range(len(w)):
        level = levels[row, 0]
        scale = np.float32(sd[row, 0])
        least = np.float32(low[row, 0])
        most = np.float32(high[row, 0])
        radii = logs[row]
        for i in range(half):
            radii[i] = np.sqrt(np.float32(-2) * radii[i]) * scale
        for side in range(2):
            values = w[row, side * half : (side + 1) * half]
            wave = waves[side, row]
            for i in range(len(values)):
                value = values[i] + level + radii[i] * wave[i]
                values[i] = value
                outside += (value <= least) | (value >= most)
    return outside


def add_errors(
    w: Array, source: np.random.PCG64DXSM, levels: Array, sd: Array, low: Array, high: Array
) -> bool:
    """Add each row's level, and sd times the values of `fast_normals`, in few passes over memory.

    w has shape (rows, units), and the other arrays are columns. Returns whether any result is at
    or past its row's limits.
    """
    rows = len(w)
    half = (w.shape[1] + 1) // 2
    work = np.empty((3, rows, half), np.float32)
    logs, cosines, sines = work
    _uniforms(random_raw(source, rows, half).view(np.uint32), logs, sines)
    # NumPy vectorises these three functions, and numba does not.
    np.log(logs, out=logs)
    np.cos(sines, out=cosines)
    np.sin(sines, out=sines)
    return bool(_add_waves(w, logs, work[1:], levels, sd, low, high))


def add_johnson_errors(
    w: Array, source: np.random.PCG64DXSM, spread: Array, by_row: Array, low: Array, high: Array
) -> bool:
    """Add level + clip(sd × exp(η) × (ε + shift)) to w. `johnson_from_normals` has ε's formula.

    η is the bounded form of `spread`, which is overwritten. `by_row` has the columns level, sd,
    shift, skew, tail and the errors' two limits. The rest is as in `add_errors`.
    """
    rises = np.zeros_like(w)
    tau = np.hypot(by_row[:, 3:4], by_row[:, 4:5])
    add_errors(rises, source, np.zeros(tau.shape, np.float32), tau, low, high)
    np.expm1(rises, out=rises)

    spread *= np.float32(1 / LOG_SPREAD_LIMIT)
    np.tanh(spread, out=spread)
    spread *= np.float32(LOG_SPREAD_LIMIT)
    np.exp(spread, out=spread)
    return bool(_add_johnson(w, rises, spread, by_row.astype(np.float32), low, high))


@_compiled
def _add_johnson(
    w: Array, rises: Array, widening: Array, by_row: Array, low: Array, high: Array
) -> int:
    outside = 0
    one, two = np.float32(1), np.float32(2)
    for row in range(len(w)):
        level, sd, shift, skew, tail, lowest, highest = by_row[row]
        tau = np.hypot(skew, tail)
        of_up, of_down = (one + skew / tau) / (two * tau), (one - skew / tau) / (two * tau)
        least, most = np.float32(low[row, 0]), np.float32(high[row, 0])
        for i in range(w.shape[1]):
            up = rises[row, i]
            error = (of_up * up + of_down * up / (one + up) + shift) * sd * widening[row, i]
            value = w[row, i] + level + min(max(error, lowest), highest)
            w[row, i] = value
            outside += (value <= least) | (value >= most)
    return outside
