"""exp, log and random numbers on whole vectors. numba would call the scalar library once for each lane."""

import math

from gnmc.compiler.jit import inline
from gnmc.compiler.pointers import LANES, Pointer
from gnmc.compiler.vectors import Vector, as_doubles, as_words, at_least, load, multiply_add, splat, store

RANDOM_STATE_WORDS = 4 * LANES

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # the first has trailing zeros, so products are exact
_ROUNDER = 1.5 * 2.0**52  # adding this leaves the nearest integer in the low bits
_ONE_BITS, _ROOT_HALF_BITS, _MANTISSA = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, (1 << 52) - 1
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
_SHORT_EXP_SERIES = _EXP_SERIES[4:]
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))


@inline
def _polynomial(coefficients: tuple[float, ...], x: Vector) -> Vector:
    value = splat(coefficients[0])
    for index in range(1, len(coefficients)):
        value = multiply_add(value, x, coefficients[index])
    return value


@inline
def exp(x: Vector) -> Vector:
    """For x up to 700. Arguments below −700 count as −700."""
    x = at_least(x, -700.0)
    rounded = multiply_add(x, 1 / math.log(2), _ROUNDER)
    octaves = rounded - _ROUNDER
    rest = x - octaves * _LN2_HIGH - octaves * _LN2_LOW
    return as_doubles(as_words(_polynomial(_EXP_SERIES, rest)) + (as_words(rounded) << 52))


@inline
def quick_exp(x: Vector) -> Vector:
    """Good to 10⁻¹¹, for |x| up to 700. Its terms do not wait for each other."""
    rounded = multiply_add(x, 1 / math.log(2), _ROUNDER)
    rest = multiply_add(rounded - _ROUNDER, -math.log(2), x)
    square, series = rest * rest, _SHORT_EXP_SERIES
    value = multiply_add(rest, series[0], series[1])
    for index in range(2, len(series), 2):
        value = multiply_add(value, square, multiply_add(rest, series[index], series[index + 1]))
    return as_doubles(as_words(value) + (as_words(rounded) << 52))


@inline
def log(x: Vector) -> Vector:
    """For positive, normal x."""
    bits = as_words(x) + (_ONE_BITS - _ROOT_HALF_BITS)
    octaves = as_doubles(as_words(splat(_ROUNDER)) + (bits >> 52)) - (_ROUNDER + 1023)
    rest = as_doubles((bits & _MANTISSA) + _ROOT_HALF_BITS)  # between √½ and √2
    ratio = (rest - 1.0) / (rest + 1.0)
    return multiply_add(octaves, math.log(2), ratio * _polynomial(_ATANH_SERIES, ratio * ratio))


@inline
def fill_uniform(state: Pointer, variates: Pointer, count: int) -> None:
    """Variates strictly between 0 and 1, from one xoshiro256++ generator (Blackman and Vigna) in each lane."""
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
