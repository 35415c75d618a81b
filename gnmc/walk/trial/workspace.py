"""The lines in which the trial function is worked out."""

from gnmc.compiler.jit import inline
from gnmc.compiler.vectors import LANES, Pointer, pointer, shifted
from gnmc.walk.lattice import Lattice
from gnmc.walk.trial.lanes import (
    MARGIN,
    line,
)
from gnmc.walk.trial.terms import (
    BLOCK,
)

# The lines of the scratch space. Those of all flavours together come first. Each flavour then has two of its own.
ALL_FIELDS, ALL_RATES, ALL_CURRENTS, ALL_EVEN, ALL_ODD, STRAINS = range(6)
HEIGHTS, RATES, CURRENTS, OPENED_EVEN, OPENED_ODD, FLAVORS = range(6, 12)
PHASE = -2  # in the margin of a flavour's line of changes


def trial_scratch(lattice: Lattice) -> int:
    return LANES * ((FLAVORS + 2 * lattice.flavors + 1) * (lattice.sites + 2 * MARGIN) + lattice.centres)


@inline
def own_block(lattice: Lattice, table: Pointer, flavor: int) -> Pointer:
    return shifted(table, BLOCK * pointer(lattice.parts)[flavor])


@inline
def lines_of(lattice: Lattice, work: Pointer, flavor: int) -> tuple[Pointer, Pointer]:
    """Its directions, and what its hops do to f. A direction is 1 or −1 if it can hop right or left, and else 0."""
    return line(lattice, work, FLAVORS + 2 * flavor), line(lattice, work, FLAVORS + 2 * flavor + 1)
