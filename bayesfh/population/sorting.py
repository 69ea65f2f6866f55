"""Sorting long rows of finite single-precision values. Importing this module loads numba."""

import timeit
from functools import cache

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import VECTORISED, kernel

_LONGEST_FOR_BUCKETS = 100_000  # past which the buckets leave the processor's cache
_FULLEST_BUCKET = 32
_SHORTEST_FOR_RADIX = 1500


def sorted_rows(values: Array) -> Array:
    """`np.sort(values, axis=1)`, by whichever way is quicker on this processor."""
    return np.sort(values, axis=1) if _numpy_is_quicker() else by_counting(values)


@cache
def _numpy_is_quicker() -> bool:
    """Its speed differs tenfold between processors. The result is the same either way."""
    values = np.random.default_rng(0).lognormal(size=(16, 4096)).astype(np.float32)
    by_numpy = min(timeit.repeat(lambda: np.sort(values), number=1, repeat=5))
    return by_numpy < min(timeit.repeat(lambda: by_counting(values), number=1, repeat=5))


def by_counting(values: Array) -> Array:
    """By buckets where the values spread evenly enough, and otherwise by radix, or by NumPy."""
    values = np.ascontiguousarray(values)
    result = np.empty(values.shape, np.float32)
    done = 0
    if values.shape[1] <= _LONGEST_FOR_BUCKETS:
        done = _by_buckets(values.view(np.int32), result.view(np.int32))
    if values.shape[1] < _SHORTEST_FOR_RADIX:
        result[done:] = np.sort(values[done:], axis=1)
    elif done < len(values):
        _by_radix(values[done:].view(np.uint32), result[done:].view(np.uint32))
    return result


@kernel(*VECTORISED, "nnan")
def _by_buckets(bits: Array, result: Array) -> int:
    """Returns how many rows it sorted, before one with a negative value or a crowded bucket.

    A positive float's bits rise about as its logarithm does. Their range is cut into one bucket for
    each value. A bucket of k values is then in order after k rounds of exchanges with neighbours.
    """
    length = bits.shape[1]
    buckets, ranks = np.empty(length, np.uint32), np.empty(length, np.uint32)
    starts = np.empty(length, np.uint32)
    for row in range(len(bits)):
        keys, ordered = bits[row], result[row]
        lowest = highest = keys[0]
        for i in range(length):
            lowest, highest = min(lowest, keys[i]), max(highest, keys[i])
        if lowest < 0:
            return row
        scale = np.float32((length - 1) / (highest - lowest + 1.0))
        for i in range(length):
            buckets[i] = np.int32(np.float32(np.int32(keys[i] - lowest)) * scale)

        starts[:] = 0
        for i in range(length):
            ranks[i] = starts[buckets[i]]
            starts[buckets[i]] = ranks[i] + 1
        fullest = total = np.uint32(0)
        for bucket in range(length):  # turn each count into the place where its bucket starts
            count = starts[bucket]
            starts[bucket], total, fullest = total, np.uint32(total + count), max(fullest, count)
        if fullest > _FULLEST_BUCKET:
            return row
        for i in range(length):
            ordered[starts[buckets[i]] + ranks[i]] = keys[i]
        for turn in range(fullest):
            _order_pairs(ordered[turn % 2 :])
    return len(bits)


@kernel(*VECTORISED, "nnan")
def _order_pairs(keys: Array) -> None:
    for pair in range(len(keys) // 2):
        first, second = keys[2 * pair], keys[2 * pair + 1]
        keys[2 * pair], keys[2 * pair + 1] = min(first, second), max(first, second)


@kernel(*VECTORISED, "nnan")
def _by_radix(bits: Array, result: Array) -> None:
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
