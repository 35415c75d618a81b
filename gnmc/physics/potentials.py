"""The potentials that a spec gives by a formula: a harmonic trap, and draws of disorder."""

import hashlib

import numpy as np

from gnmc.base.arrays import Floats


def unit_trap(sites: int) -> Floats:
    """Return (2n/(L − 1) − 1)² for each site n. Its two halves are equal to the last bit, which keeps the symmetry."""
    return ((2 * np.arange(sites) - (sites - 1)) / (sites - 1)) ** 2


def unit_disorder(sites: int, realization: int) -> Floats:
    """Return one draw of independent numbers that are uniform from −½ to ½, with one for each site.

    They come from the hash function SHAKE-256, whose output a standard fixes, whereas NumPy may change that of its
    generators. Run files store only the number of the draw, so this function must never change. Lattices of different
    sizes get independent draws, as a fit in the size assumes.
    """
    random_bytes = hashlib.shake_256(f"gnmc disorder {sites} {realization}".encode()).digest(8 * sites)
    leading_bits = np.frombuffer(random_bytes, ">u8") >> np.uint64(11)  # a float holds these 53 bits exactly
    return leading_bits / 2.0**53 - 0.5
