"""The Green function, from the heads that pass their tails' time."""

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, pointer
from gnmc.solvers.worldlines.updates.kinks import edge_of
from gnmc.solvers.worldlines.updates.layout import Lattice, Scratch


@inline
def is_filled(codes: Pointer, leg: int) -> int:
    return codes[leg >> 2] >> (leg & 3) & 1


@inline
def site_of(lattice: Lattice, scratch: Scratch, top: int, leg: int) -> int:
    if 4 * lattice.sites <= leg < top:
        event = pointer(scratch.stream)[pointer(scratch.places)[leg >> 2]]
        return pointer(lattice.ends)[2 * edge_of(event) + (leg & 1)]
    return (leg - top if leg >= top else leg) >> 2


@routine
def read_string(sites: int, codes: Pointer, cut: Pointer, string: Pointer) -> None:
    """Bit n is the parity of the particles before the site n: Jordan and Wigner's string."""
    parity = 0
    for word in range(sites // 64 + 1):
        bits = 0
        for bit in range(min(sites - 64 * word, 64)):
            bits |= parity << bit
            parity ^= is_filled(codes, cut[64 * word + bit])
        string[word] = bits | (parity << (sites & 63) if word == sites // 64 else 0)


@inline
def _parity(string: Pointer, site: int) -> int:
    return string[site >> 6] >> (site & 63) & 1


@routine
def count_crossings(lattice: Lattice, scratch: Scratch, top: int, count: int, weight: float, sums: Pointer) -> None:
    """A crossing is a leg, with the tail's site in its upper half. `sums` is a strip of the tally."""
    sites, string = lattice.sites, pointer(scratch.by_site)
    for crossing in scratch.crossings[:count]:
        head, tail = site_of(lattice, scratch, top, crossing & 0xFFFFFFFF), crossing >> 32
        first, last = min(head, tail), max(head, tail)
        between = _parity(string, last) ^ _parity(string, first + 1)
        around = _parity(string, sites) ^ _parity(string, last + 1) ^ _parity(string, first)
        # Head and tail hold one particle together. An odd number in all lies on the periodic ring.
        sums[(1 ^ between ^ around) * sites + last - first] += weight * (1 - 2 * between)
        for word in range(sites // 64 + 1):
            string[word] ^= -2 << (head & 63) if word == head >> 6 else -(word > head >> 6)
