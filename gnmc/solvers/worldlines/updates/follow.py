"""Follows the world lines through time, to integrate σ and the potential energy, and to take snapshots."""

from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import Pointer, pointer
from gnmc.solvers.worldlines.updates.kinks import TICKS, TIME_SHIFT, Lines, bond_of, flavor_of
from gnmc.solvers.worldlines.updates.layout import (
    HOPS,
    POTENTIAL,
    SIGMA,
    SIGMA_2,
    SIGMA_4,
    WINDING,
    Lattice,
    Schedule,
    Scratch,
    Tally,
)


@inline
def _cost(lattice: Lattice, state: Pointer, density: Pointer, flavor: int, site: int) -> float:
    """Of adding a particle, but for its force on itself, which the first entry of a site's forces is."""
    width, near, forces = lattice.near.shape[1], pointer(lattice.near), pointer(lattice.forces)
    cost = pointer(lattice.field)[flavor * lattice.sites + site] + forces[site * width] / 2
    for k in range(site * width, (site + 1) * width):
        cost += forces[k] * density[near[k]]
    for other in range(lattice.flavors if lattice.has_flavor_pair else 0):
        cost += lattice.flavor_pair[flavor, other] * state[other * lattice.sites + site]
    return cost


@routine
def start_potential(lattice: Lattice, lines: Lines, scratch: Scratch) -> float:
    """Leaves the state at time 0 in the scratch space, with its density."""
    state, density, potential = pointer(scratch.state), pointer(scratch.slopes), 0.0
    scratch.state[:], scratch.slopes[:] = 0, 0.0
    for flavor in range(lattice.flavors):
        for site in range(lattice.sites):
            if lines.start[flavor, site]:
                potential += _cost(lattice, state, density, flavor, site)
                state[flavor * lattice.sites + site], density[site] = 1, density[site] + 1
    return potential


@inline
def _way_of(lattice: Lattice, kink: int) -> tuple[int, int]:
    return pointer(lattice.ends)[2 * bond_of(kink) + 1 - (kink & 1)], pointer(lattice.ends)[
        2 * bond_of(kink) + (kink & 1)
    ]


@inline
def hop(lattice: Lattice, scratch: Scratch, kink: int) -> float:
    """Takes that state through a kink, and returns the change of the potential."""
    state, density, flavor, (origin, goal) = (
        pointer(scratch.state),
        pointer(scratch.slopes),
        flavor_of(kink),
        _way_of(lattice, kink),
    )
    state[flavor * lattice.sites + origin], density[origin] = 0, density[origin] - 1
    change = _cost(lattice, state, density, flavor, goal) - _cost(lattice, state, density, flavor, origin)
    state[flavor * lattice.sites + goal], density[goal] = 1, density[goal] + 1
    return change


@routine
def follow(lattice: Lattice, schedule: Schedule, lines: Lines, scratch: Scratch, tally: Tally, sweep: int) -> None:
    volume, kinks, state, stagger = lines.start.size, pointer(lines.kinks), pointer(scratch.state), 0
    potential = start_potential(lattice, lines, scratch)
    for site in range(lattice.sites):
        stagger += int(scratch.slopes[site]) * (1 - 2 * (site & 1))
    samples, index, before = 2 * schedule.slices * schedule.samples, 0, 0
    per_strip, per_snapshot = samples // schedule.strips, samples // tally.snapshots.shape[1]
    for sample in range(samples):
        until, first = (sample + 1) * TICKS // samples, index
        powers, integral, rightward = (0.0, 0.0, 0.0), 0.0, 0
        while True:
            kink, sigma = kinks[index], stagger * (1 / volume)
            length = min(kink >> TIME_SHIFT, until) - before
            powers = powers[0] + length * sigma, powers[1] + length * sigma**2, powers[2] + length * (sigma**2) ** 2
            integral, before = integral + length * potential, before + length
            if kink >> TIME_SHIFT >= until:
                break
            origin, goal = _way_of(lattice, kink)
            potential += hop(lattice, scratch, kink)
            stagger, rightward, index = stagger + 2 * ((origin & 1) - (goal & 1)), rightward + (kink & 1), index + 1

        for place in range(first, index if tally.hops.shape[2] else first):
            tally.hops[sweep, sample // per_strip, bond_of(kinks[place])] += 1
        sums, share = pointer(tally.strips[sweep, sample // per_strip]), schedule.strips / TICKS
        for column, value in ((SIGMA, powers[0]), (SIGMA_2, powers[1]), (SIGMA_4, powers[2]), (POTENTIAL, integral)):
            sums[column] += share * value
        sums[HOPS] += index - first
        sums[WINDING] += 2 * rightward - (index - first)
        if tally.sigmas.shape[1]:
            tally.sigmas[sweep, sample] = stagger / volume
        if (sample + 1) % per_snapshot == per_snapshot // 2:
            snapshot = pointer(tally.snapshots[sweep, sample // per_snapshot])
            for place in range(volume):
                snapshot[place] = state[place]


@inline
def apply_kink(lattice: Lattice, state: Pointer, kink: int) -> None:
    """Makes the hop, or undoes it."""
    for side in range(2):
        state[flavor_of(kink) * lattice.sites + pointer(lattice.ends)[2 * bond_of(kink) + side]] ^= 1


@routine
def record_path(lattice: Lattice, lines: Lines, scratch: Scratch, tally: Tally, sweep: int) -> None:
    state, kinks, index = pointer(scratch.state), pointer(lines.kinks), 0
    for place in range(lines.start.size):
        state[place] = pointer(lines.start)[place]
    for sample, tick in enumerate(tally.path_ticks):
        while kinks[index] >> TIME_SHIFT < tick:
            apply_kink(lattice, state, kinks[index])
            index += 1
        copy = pointer(tally.paths[sweep, sample])
        for place in range(lines.start.size):
            copy[place] = state[place]
