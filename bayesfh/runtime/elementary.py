"""Elementary functions of one single-precision number, for use inside compiled loops.

numba calls the C library's functions one value at a time, and so does NumPy for some of them on
many processors. These are Taylor series without branches, which the compiler applies to eight or
more values at once. Each is good to about seven digits. None checks its argument.

Importing this module loads numba. Its cache misses changes to inlined functions, so delete the
`*.nbi` files after editing one.
"""

from math import factorial

import numpy as np
from numpy import float32, int32

from bayesfh.runtime.compiling import inlined

_ONE, _TWO = float32(1), float32(2)

# A float32 holds 127 + its power of two, above 23 bits of fraction.
_FRACTION_BITS, _BIAS = 23, 127
_BITS_OF_ROOT_HALF = float32(np.sqrt(0.5)).view(int32)
_LEAST_EXPONENT, _MOST_EXPONENT = float32(-87), float32(88)  # between which exp is a normal float32

# log 2 in two parts. The first is so short that its multiples are exact.
_LOG_2 = float32(np.log(2))
_LOG_2_HEAD, _LOG_2_REST = float32(177 / 256), float32(np.log(2) - 177 / 256)

# The series' coefficients, from the highest power down.
_EXPM1_OVER_X = tuple(float32(1 / factorial(k)) for k in range(7, 0, -1))
_ATANH_OVER_X = tuple(float32(1 / k) for k in range(9, 0, -2))
_SINE_OVER_X = tuple(float32((-1) ** k / factorial(2 * k + 1)) for k in range(5, -1, -1))
_COSINE = tuple(float32((-1) ** k / factorial(2 * k)) for k in range(6, -1, -1))


@inlined
def _polynomial(coefficients: tuple[float32, ...], x: float32) -> float32:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@inlined
def _exp_in_parts(x: float32) -> tuple[float32, float32]:
    """2^k and exp(r) - 1, where x = k log 2 + r and |r| ≤ (log 2)/2."""
    x = min(max(x, _LEAST_EXPONENT), _MOST_EXPONENT)
    k = np.floor(x * (_ONE / _LOG_2) + float32(0.5))
    r = (x - k * _LOG_2_HEAD) - k * _LOG_2_REST
    power_of_two = int32((int32(k) + _BIAS) << _FRACTION_BITS).view(float32)
    return power_of_two, r * _polynomial(_EXPM1_OVER_X, r)


@inlined
def exp(x: float32) -> float32:
    """It levels off near the ends of single precision, at 2e-38 and 2e38."""
    power_of_two, rise = _exp_in_parts(x)
    return power_of_two * rise + power_of_two


@inlined
def expm1(x: float32) -> float32:
    power_of_two, rise = _exp_in_parts(x)
    return power_of_two * rise + (power_of_two - _ONE)


@inlined
def tanh(x: float32) -> float32:
    rise = expm1(_TWO * x)
    return rise / (rise + _TWO)


@inlined
def _log(x: float32, x_less_one: float32) -> float32:
    """With x = 2^k (1 + f) and 1 + f between √½ and √2, it is k log 2 + 2 atanh(f/(2 + f))."""
    bits = float32(x).view(int32)
    k = int32(int32(bits - _BITS_OF_ROOT_HALF) >> _FRACTION_BITS)
    near_one = int32(bits - (k << _FRACTION_BITS)).view(float32)
    f = x_less_one if k == 0 else near_one - _ONE
    ratio = f / (_TWO + f)
    return float32(k) * _LOG_2 + _TWO * ratio * _polynomial(_ATANH_OVER_X, ratio * ratio)


@inlined
def log(x: float32) -> float32:
    return _log(x, x - _ONE)


@inlined
def log1p(x: float32) -> float32:
    return _log(_ONE + x, x)


@inlined
def cos_and_sin(angle: float32) -> tuple[float32, float32]:
    """For an angle from -π to π, through those of its half."""
    half = angle / _TWO
    cosine = _polynomial(_COSINE, half * half)
    sine = half * _polynomial(_SINE_OVER_X, half * half)
    return (cosine - sine) * (cosine + sine), _TWO * sine * cosine
