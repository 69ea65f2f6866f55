"""Compiled kernels for long rows of single-precision values. Importing this module loads numba."""

from typing import Any

import numba
import numpy as np

from bayesfh.runtime.arrays import Array


def _compiled(function: Any) -> Any:
    options: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "nsz", "nnan"}}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # there is nowhere to keep the cache
        return numba.njit(function, **options)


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
    _uniforms(source.random_raw((rows, half)).view(np.uint32), logs, sines)
    # NumPy vectorises these three functions, and numba does not.
    np.log(logs, out=logs)
    np.cos(sines, out=cosines)
    np.sin(sines, out=sines)
    return bool(_add_waves(w, logs, work[1:], levels, sd, low, high))


@_compiled
def _sort_rows(bits: Array, result: Array) -> None:
    """Three passes over 11 bits each, on keys whose order as integers is that of the floats."""
    length = bits.shape[1]
    keys, spare = np.empty(length, np.uint32), np.empty(length, np.uint32)
    for row in range(bits.shape[0]):
        starts = np.zeros((3, 2048), np.uint32)
        for i in range(length):  # negative floats sort in reverse, and below the others
            value = bits[row, i]
            keys[i] = ~value if value >> 31 else value | 0x80000000
        for key in keys:
            starts[0, key & 2047] += 1
            starts[1, (key >> 11) & 2047] += 1
            starts[2, key >> 22] += 1
        for digit in range(3):
            total = 0  # turn each bucket's count into the place where it starts
            for bucket in range(2048):
                starts[digit, bucket], total = total, total + int(starts[digit, bucket])
            places, shift = starts[digit], 11 * digit
            for key in keys:
                own = (key >> shift) & 2047
                spare[places[own]] = key
                places[own] += 1
            keys, spare = spare, keys
        for i in range(length):
            key = keys[i]
            result[row, i] = key & 0x7FFFFFFF if key >> 31 else ~key


def radix_sort(values: Array) -> Array:
    """`np.sort(values, axis=1)` for finite float32 values."""
    result = np.empty(values.shape, np.float32)
    _sort_rows(np.ascontiguousarray(values).view(np.uint32), result.view(np.uint32))
    return result
