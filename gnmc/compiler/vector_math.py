"""Computes exp, log and random numbers on all lanes of a SIMD vector at once.

For exp and log, numba would call the scalar library function once for each lane.
"""

import math

from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import LANES, Pointer
from gnmc.compiler.vectors import Vector, as_doubles, as_words, at_least, load, multiply_add, splat, store

RANDOM_STATE_WORDS = 4 * LANES

# These add up to ln 2. The first ends in zero bits, so that its product with a small integer is exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding this to a double leaves the nearest integer in the low bits of the mantissa
_ONE_BITS, _ROOT_HALF_BITS, _MANTISSA = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, (1 << 52) - 1
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_SHORT_EXP_SERIES = _EXP_SERIES[4:]
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))


@inline
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    """Evaluate a polynomial by Horner's rule. The coefficient of the highest power comes first."""
    value = splat(coefficients[0])
    for index in range(1, len(coefficients)):
        value = multiply_add(value, x, coefficients[index])
    return value


@inline
def exp(x: Vector) -> Vector:
    """Return exp(x), for x up to 700. Arguments below −700 are treated as −700.

    With x = n ln 2 + r and |r| ≤ ½ ln 2, a Taylor series gives exp(r), and the integer n is added to its binary
    exponent.
    """
    x = at_least(x, -700.0)
    rounded = multiply_add(x, 1 / math.log(2), _ROUNDER)
    octaves = rounded - _ROUNDER
    rest = x - octaves * _LN2_HIGH - octaves * _LN2_LOW
    return as_doubles(as_words(_polynomial(_EXP_SERIES, rest)) + (as_words(rounded) << 52))


@inline
def quick_exp(x: Vector) -> Vector:
    """Return exp(x) with a relative error of about 10⁻¹¹, for |x| up to 700.

    The method is that of `exp`, with a shorter series. Its terms are evaluated in independent pairs, which the
    processor can work on at the same time.
    """
    rounded = multiply_add(x, 1 / math.log(2), _ROUNDER)
    rest = multiply_add(rounded - _ROUNDER, -math.log(2), x)
    square, series = rest * rest, _SHORT_EXP_SERIES
    value = multiply_add(rest, series[0], series[1])
    for index in range(2, len(series), 2):
        value = multiply_add(value, square, multiply_add(rest, series[index], series[index + 1]))
    return as_doubles(as_words(value) + (as_words(rounded) << 52))


@inline
def log(x: Vector) -> Vector:
    """Return ln x, where x must be positive, finite and not subnormal.

    With x = 2ⁿ m and √½ ≤ m < √2, it is n ln 2 + 2 artanh((m − 1)/(m + 1)), and a Taylor series gives the second term.
    """
    bits = as_words(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    octaves = as_doubles(as_words(splat(_ROUNDER)) + (bits >> 52)) - (_ROUNDER + 1023)
    rest = as_doubles((bits & _MANTISSA) + _ROOT_HALF_BITS)  # between √½ and √2
    ratio = (rest - 1.0) / (rest + 1.0)
    return multiply_add(octaves, math.log(2), ratio * _polynomial(_ATANH_SERIES, ratio * ratio))


@inline
def fill_uniform(state: Pointer, variates: Pointer, count: int) -> None:
    """Fill `variates` with `count` uniform random numbers that lie strictly between 0 and 1.

    Each lane has its own xoshiro256++ generator (Blackman and Vigna). `state` holds their `RANDOM_STATE_WORDS` words,
    and is advanced. Whole vectors are written, so `variates` needs room for `count` rounded up to a multiple of
    `LANES`.
    """
    a, b, c, d = load(state, 0), load(state, LANES), load(state, 2 * LANES), load(state, 3 * LANES)
    for index in range(0, count, LANES):
        mixed = a + d
        bits = (mixed << 23 | mixed >> 41) + a
        store(variates, index, as_doubles(bits >> 12 | _ONE_BITS) - (1 - 2.0**-53))
        c ^= a
        d ^= b
        a, b, c, d = a ^ d, b ^ c, c ^ b << 17, d << 45 | d >> 19
    store(state, 0, a)
    store(state, LANES, b)
    store(state, 2 * LANES, c)
    store(state, 3 * LANES, d)
