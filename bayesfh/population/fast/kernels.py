"""Compiled kernels for long rows of single-precision values. Importing this module loads numba."""

import numpy as np

from bayesfh.population.fast.random_bits import random_raw
from bayesfh.population.simulation.unit_errors import LOG_SPREAD_LIMIT
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import VECTORISED, kernel
from bayesfh.runtime.elementary import cos_and_sin, exp, expm1, log, tanh

_ONE, _TWO = np.float32(1), np.float32(2)
_SPREAD_LIMIT = np.float32(LOG_SPREAD_LIMIT)


@kernel(*VECTORISED, "nnan")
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


def add_errors(
    w: Array, source: np.random.PCG64DXSM, levels: Array, sd: Array, low: Array, high: Array
) -> bool:
    """Add each row's level, and sd times the values of `fast_normals`, in one pass over memory.

    w has shape (rows, units), and the other arrays are columns. Returns whether any result is at
    or past its row's limits.
    """
    return bool(_add_normal(w, _bits_for(w, source), _by_row(levels, sd, low, high)))


def add_johnson_errors(
    w: Array, source: np.random.PCG64DXSM, spread: Array, by_row: Array, low: Array, high: Array
) -> bool:
    """Add level + clip(sd × exp(η) × (ε + location)) to w. `johnson_from_normals` has ε's formula.

    η is the bounded form of `spread`, which is overwritten. `by_row` has the columns level, sd,
    location, skew, tail and the errors' two limits. The rest is as in `add_errors`.
    """
    return bool(_add_johnson(w, _bits_for(w, source), spread, _by_row(by_row, low, high)))


def _bits_for(w: Array, source: np.random.PCG64DXSM) -> Array:
    """32 bits for each value, with the rows made even in length."""
    rows, units = w.shape
    return random_raw(source, rows, (units + 1) // 2).view(np.uint32)


def _by_row(*columns: Array) -> Array:
    return np.hstack(columns, dtype=np.float32)


@kernel("contract")
def _box_muller(bits: Array, normals: Array) -> None:
    """√(-2 log U)·(cos 2πV, sin 2πV), with U from the bits' first half and V from the rest."""
    half = len(bits) // 2
    for_radii, for_angles = bits[:half], bits[half:]
    first, second = normals[:half], normals[half:]
    for i in range(half):
        # A uniform strictly between 0 and 1, and from it the radius √(-2 log U).
        share = (np.float32(for_radii[i]) + np.float32(0.5)) * np.float32(2.0**-32)
        first[i] = np.sqrt(-_TWO * log(share))
    for i in range(half):
        # Read with a sign, the bits give the same angle between -π and π.
        angle = np.float32(np.int32(for_angles[i])) * np.float32(2 * np.pi * 2.0**-32)
        cosine, sine = cos_and_sin(angle)
        radius = first[i]
        first[i], second[i] = radius * cosine, radius * sine


@kernel("contract")
def _add_normal(w: Array, bits: Array, by_row: Array) -> bool:
    is_outside = False
    normals = np.empty(bits.shape[1], np.float32)
    for row in range(len(w)):
        level, sd, least, most = by_row[row]
        values = w[row]
        _box_muller(bits[row], normals)
        for i in range(len(values)):
            value = values[i] + level + sd * normals[i]
            values[i] = value
            is_outside |= (value <= least) | (value >= most)
    return is_outside


@kernel("contract")
def _add_johnson(w: Array, bits: Array, spread: Array, by_row: Array) -> bool:
    """Each step has a loop of its own, since the processor overlaps short loops best."""
    is_outside = False
    errors = np.empty(bits.shape[1], np.float32)
    for row in range(len(w)):
        level, sd, location, skew, tail, lowest, highest, least, most = by_row[row]
        values, log_spread = w[row], spread[row]
        _box_muller(bits[row], errors)

        tau = np.hypot(skew, tail)

        # ε mixes exp(τZ) - 1 and 1 - exp(-τZ), in shares that the skew sets.
        of_up = (_ONE + skew / tau) / (_TWO * tau)
        of_down = (_ONE - skew / tau) / (_TWO * tau)
        for i in range(len(values)):
            up = expm1(tau * errors[i])
            errors[i] = of_up * up + of_down * up / (_ONE + up) + location

        for i in range(len(values)):
            log_spread[i] = _SPREAD_LIMIT * tanh(log_spread[i] * (_ONE / _SPREAD_LIMIT))

        for i in range(len(values)):
            error = sd * exp(log_spread[i]) * errors[i]
            value = values[i] + level + min(max(error, lowest), highest)
            values[i] = value
            is_outside |= (value <= least) | (value >= most)
    return is_outside
