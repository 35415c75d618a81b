"""A chain's state: the occupations at time 0, and its hops, or kinks, in the order of time.

A kink is one integer. From the top, its bits hold the time in ticks, a mark, the flavour, the bond, and whether the
particle goes to the right. A marked one is a *proposal*, which has an edge in place of the flavour and the bond.
"""

from typing import NamedTuple

import numpy as np

from gnmc.base.arrays import Array, Ints
from gnmc.compiler.jit import inline

TIME_SHIFT, MARK_SHIFT, FLAVOR_SHIFT = 24, 23, 13
TICKS = 1 << 38  # in the whole time
LAST_KINK = TICKS << TIME_SHIFT  # follows those of a chain, so that no loop needs their number
FLAVOR_BITS, BOND_BITS = 1023 << FLAVOR_SHIFT, 4095 << 1


class Lines(NamedTuple):
    start: Array  # [flavour, site]
    kinks: Ints
    random: Array  # the state of the vector generator, and then that of the scalar one


@inline
def flavor_of(kink: int) -> int:
    return (kink & FLAVOR_BITS) >> FLAVOR_SHIFT


@inline
def bond_of(kink: int) -> int:
    return (kink & BOND_BITS) >> 1


@inline
def is_proposal(event: int) -> int:
    return event >> MARK_SHIFT & 1


@inline
def edge_of(event: int) -> int:
    """Of a kink or of a proposal."""
    return (event & (BOND_BITS | FLAVOR_BITS & -is_proposal(event))) >> 1


@inline
def either(condition: int, chosen: int, other: int) -> int:
    """For a condition of 1 or 0 that depends on chance, where a branch would be guessed wrongly half the time."""
    return other ^ (chosen ^ other) & -condition


@inline
def next_bits(state: int) -> tuple[int, int]:
    """SplitMix64 (Steele, Lea and Flood): the new state, and 53 random bits."""
    state += 0x9E3779B97F4A7C15 - (1 << 64)
    bits = np.uint64(state)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return state, np.int64((bits ^ bits >> np.uint64(31)) >> np.uint64(11))  # type: ignore[return-value]


@inline
def uniform(lines: Lines) -> float:
    lines.random[-1], bits = next_bits(lines.random[-1])
    return bits * 2.0**-53


def doubled(kinks: Ints) -> Ints:
    """For twice the time. The path goes forward to ¾ of the old one, back to ¼, and on to its end, so that what lay
    near an end stays there."""
    ticks, rest = kinks >> TIME_SHIFT, kinks & ((1 << TIME_SHIFT) - 1)
    first, last = np.searchsorted(ticks, [TICKS // 4, 3 * TICKS // 4], "right")
    parts = (
        (ticks[:last], rest[:last]),
        (3 * TICKS // 2 - ticks[first:last][::-1], rest[first:last][::-1] ^ 1),
        (TICKS + ticks[first:], rest[first:]),
    )
    return np.concatenate([times // 2 << TIME_SHIFT | others for times, others in parts])
