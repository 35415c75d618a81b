"""Vector arithmetic and random numbers, against numpy and plain integers."""

import numba
import numpy as np
import pytest
from scipy import stats

from gnmc.compiler import vector_math, vectors
from gnmc.compiler.pointers import pointer
from gnmc.compiler.vectors import count_up_to, load, running_sums, store


def lanewise(function):
    @numba.njit
    def apply(values):
        results = np.empty_like(values)
        for index in range(0, len(values), 8):
            store(pointer(results), index, function(load(pointer(values), index)))
        return results

    return apply


@numba.njit
def uniforms(state, count):
    variates = np.empty(count)
    vector_math.fill_uniform(pointer(state), pointer(variates), count)
    return variates


def test_exp():
    x = np.concatenate([np.linspace(-700, 700, 4000), np.linspace(-1, 1, 4000)])
    np.testing.assert_allclose(lanewise(vector_math.exp)(x), np.exp(x), rtol=5e-16)


def test_quick_exp():
    x = np.linspace(-30, 30, 4000)
    np.testing.assert_allclose(lanewise(vector_math.quick_exp)(x), np.exp(x), rtol=2e-11)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("even_lanes", [0, 2, 4, 6, 8, 10, 12, 14]),
        ("odd_lanes", [1, 3, 5, 7, 9, 11, 13, 15]),
        ("woven_low", [0, 8, 1, 9, 2, 10, 3, 11]),
        ("woven_high", [4, 12, 5, 13, 6, 14, 7, 15]),
    ],
)
def test_rearrangements(name, expected):
    rearrange, values = getattr(vectors, name), np.arange(16.0)
    numba.njit(lambda row: store(pointer(row), 0, rearrange(load(pointer(row), 0), load(pointer(row), 8))))(values)
    assert list(values[:8]) == expected


def test_log():
    x = np.concatenate([np.geomspace(2.0**-53, 1e10, 4000), 1 - np.geomspace(2.0**-53, 0.5, 4000)])
    np.testing.assert_allclose(lanewise(vector_math.log)(x), np.log(x), rtol=8e-16)


def test_running_sums_and_counts():
    x = np.arange(1.0, 17.0) ** 2
    assert lanewise(running_sums)(x) == pytest.approx(x.reshape(2, 8).cumsum(axis=1).ravel())
    count = numba.njit(lambda values, limit: count_up_to(load(pointer(values), 0), limit))
    assert [count(x, limit) for limit in (0.5, 9.0, 100.0)] == [0, 3, 8]


def test_each_lane_is_xoshiro256_plus_plus():
    def rotated(word, bits):
        return (word << bits | word >> 64 - bits) % 2**64

    state = np.random.PCG64(1).random_raw(32)
    s = [int(word) for word in state[5::8]]
    for variate in np.concatenate([uniforms(state, 80), uniforms(state, 80)])[5::8]:
        assert variate == (((rotated((s[0] + s[3]) % 2**64, 23) + s[0]) % 2**64 >> 12) + 0.5) / 2**52
        carry = (s[1] << 17) % 2**64
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= carry
        s[3] = rotated(s[3], 45)


def test_variates_are_uniform():
    assert stats.kstest(uniforms(np.random.PCG64(1).random_raw(32), 400_000), "uniform").pvalue > 1e-4
