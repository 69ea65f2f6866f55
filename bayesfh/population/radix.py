"""A linear-time sort for long rows of single-precision values. Importing this module loads numba."""

import numba
import numpy as np

from bayesfh.runtime.arrays import Array


def _sort_rows(bits: Array, result: Array) -> None:
    """Three passes over 11 bits each, on keys whose order as integers is that of the floats."""
    length = bits.shape[1]
    keys, spare = np.empty(length, np.uint32), np.empty(length, np.uint32)
    for row in range(bits.shape[0]):
        starts = np.zeros((3, 2048), np.uint32)
        for i in range(length):
            value = bits[row, i]
            keys[i] = ~value if value >> 31 else value | 0x80000000
        for key in keys:
            starts[0, key & 2047] += 1
            starts[1, (key >> 11) & 2047] += 1
            starts[2, key >> 22] += 1
        for digit in range(3):
            total = 0
            for bucket in range(2048):
                starts[digit, bucket], total = total, total + starts[digit, bucket]
            places, shift = starts[digit], 11 * digit
            for key in keys:
                bucket = (key >> shift) & 2047
                spare[places[bucket]] = key
                places[bucket] += 1
            keys, spare = spare, keys
        for i in range(length):
            key = keys[i]
            result[row, i] = key & 0x7FFFFFFF if key >> 31 else ~key


try:
    _compiled = numba.njit(_sort_rows, nogil=True, cache=True)
except RuntimeError:  # there is nowhere to keep the cache
    _compiled = numba.njit(_sort_rows, nogil=True)


def radix_sort(values: Array) -> Array:
    """`np.sort(values, axis=1)` for finite float32 values."""
    result = np.empty(values.shape, np.float32)
    _compiled(np.ascontiguousarray(values).view(np.uint32), result.view(np.uint32))
    return result
