"""NumPy's PCG64DXSM generator as a compiled loop, which gives the same bits in half the time."""

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel

_MULTIPLIER = np.uint64(0xDA942042E4DD58B5)
_HALF, _LOW_HALF = np.uint64(32), np.uint64(0xFFFFFFFF)


def random_raw(source: np.random.PCG64DXSM, rows: int, columns: int) -> Array:
    """As `source.random_raw((rows, columns))`, which also moves the source on."""
    state = source.state["state"]
    words = [*divmod(state["state"], 1 << 64), *divmod(state["inc"], 1 << 64)]
    source.advance(rows * columns)
    return _bits(np.array(words, np.uint64), rows * columns).reshape(rows, columns)


@kernel()
def _bits(words: Array, count: int) -> Array:
    """`words` are the upper and lower 64 bits of the state, and then those of its increment."""
    high, low, add_high, add_low = words[0], words[1], words[2], words[3]
    bits = np.empty(count, np.uint64)
    for i in range(count):
        mixed = (high ^ (high >> _HALF)) * _MULTIPLIER
        bits[i] = (mixed ^ (mixed >> np.uint64(48))) * (low | np.uint64(1))

        # The state becomes state × multiplier + increment, modulo 2¹²⁸.
        next_low = low * _MULTIPLIER + add_low
        carry = np.uint64(next_low < add_low)
        high = high * _MULTIPLIER + _upper_product(low, _MULTIPLIER) + add_high + carry
        low = next_low
    return bits


@kernel()
def _upper_product(a: np.uint64, b: np.uint64) -> np.uint64:
    """The upper 64 bits of a × b, by long multiplication in halves."""
    a_high, a_low = a >> _HALF, a & _LOW_HALF
    b_high, b_low = b >> _HALF, b & _LOW_HALF
    middle = a_high * b_low + ((a_low * b_low) >> _HALF)
    other = a_low * b_high + (middle & _LOW_HALF)
    return a_high * b_high + (middle >> _HALF) + (other >> _HALF)
