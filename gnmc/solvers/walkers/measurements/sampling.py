"""The kernels that measure each walker's moments and add them to its memory. `gnmc.physics.moments` defines them."""

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import LANES, Pointer, as_bytes, as_integers, pointer, shifted
from gnmc.compiler.vectors import splat, store
from gnmc.physics.moments import PAIR_SUMS, SIGMA, SIGMA_2, SIGMA_4
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.hops.layout import DENSITY, POTENTIAL
from gnmc.solvers.walkers.measurements.forward import Forward
from gnmc.solvers.walkers.tuning.gradient import correlate, extend


@inline
def _probe(lattice: Lattice, forward: Forward, walker: Pointer) -> float:
    """Return the walker's ergodicity probe, which is described in `forward` and has the weights of `probe_weights`."""
    occupied, weights, total = as_bytes(shifted(walker, lattice.occupation)), forward.probe_pairs, 0.0
    for site, weight in enumerate(forward.probe_sites):
        total += weight * walker[DENSITY + site]
    for flavor in range(lattice.flavors):
        row = shifted(occupied, flavor * lattice.sites)
        for distance in range(1, weights.shape[1] + 1):
            count = 0
            for site in range(lattice.sites - distance):
                count += row[site] != row[site + distance]
            for site in range(distance * (lattice.bonds == lattice.sites)):
                count += row[site] != row[site + lattice.sites - distance]
            total += weights[flavor, distance - 1] * count
    return total


@inline
def _add_sigmas(lattice: Lattice, forward: Forward, density: Pointer, sums: Pointer) -> float:
    """Add σ, σ² and σ⁴ to `sums`, averaged over the origins of the alternating sign. Return σ for the origin 0."""
    sigma = 0.0
    for site in range(0, lattice.sites - 1, 2):
        sigma += density[site] - density[site + 1]
    sigma += density[lattice.sites - 1] * (lattice.sites % 2)
    sigma /= lattice.sites * lattice.flavors
    moved = sigma
    for origin, weight in enumerate(forward.origins):
        sums[SIGMA] += weight * moved
        sums[SIGMA_2] += weight * moved**2
        sums[SIGMA_4] += weight * moved**4
        moved = 2 * density[origin] / (lattice.sites * lattice.flavors) - moved
    return sigma


@inline
def _add_pair_sums(lattice: Lattice, distances: int, weight: float, values: Pointer, sums: Pointer) -> None:
    """Add weight × Σ_x values[x] values[x + R] to `sums[R]`, for each R below `distances`.

    `values` must be the start of the scratch space, since the memory after its L entries is overwritten.
    """
    pair_sums = shifted(values, lattice.span + LANES)
    extend(lattice, values)
    for distance in range(0, distances, LANES):
        store(pair_sums, distance, splat(0.0))
    correlate(lattice.sites, distances, values, values, pair_sums)
    for distance in range(distances):
        sums[distance] += weight * pair_sums[distance]


@inline
def _place(lattice: Lattice, forward: Forward, density: Pointer) -> float:
    """Return the moment `places`, which changes whenever a bound cluster moves relative to the rest of the system.

    It is the density with irregular weights, plus the third central moment of the density's running sum.
    """
    weighted = height = first = second = third = 0.0
    for site in range(lattice.sites):
        weighted += forward.place_weights[site] * density[site]
        height += (density[site] - forward.mean_density) / lattice.flavors
        first, second, third = first + height, second + height**2, third + height**3
    mean = first / lattice.sites
    return weighted + (third - 3 * mean * second) / lattice.sites + 2 * mean**3


@inline
def _add_optional_moments(lattice: Lattice, forward: Forward, walker: Pointer, sums: Pointer, scratch: Pointer) -> None:
    """Add to `sums` those moments of the walker's state, besides the powers of σ, that the plan asks for."""
    density, share = shifted(walker, DENSITY), 1 / lattice.flavors
    if forward.distances:
        for site in range(lattice.sites):
            scratch[site] = density[site] / lattice.flavors - 0.5
        _add_pair_sums(lattice, forward.distances, 1.0, scratch, shifted(sums, PAIR_SUMS))
    for site in range(lattice.sites if forward.orbit else 0):
        sums[forward.orbit + forward.orbits[site]] += forward.orbit_weights[site] * (
            density[site] - forward.mean_density
        )
    for flavor in range(lattice.flavors if forward.flavor else 0):
        occupied = shifted(as_bytes(shifted(walker, lattice.occupation)), flavor * lattice.sites)
        for site in range(lattice.sites):
            scratch[site] = occupied[site] - share * density[site]
        _add_pair_sums(lattice, forward.flavor_distances, share, scratch, shifted(sums, forward.flavor))
    for flavor in range(lattice.flavors if forward.flavor_orbit else 0):
        occupied, (weight, mean) = (
            shifted(as_bytes(shifted(walker, lattice.occupation)), flavor * lattice.sites),
            forward.flavor_weights[flavor],
        )
        for site in range(lattice.sites):
            sums[forward.flavor_columns[flavor] + forward.orbits[site]] += (
                weight * forward.orbit_weights[site] * (occupied[site] - mean)
            )
    height = 0.0
    for site in range(lattice.bonds if forward.link else 0):
        height += density[site] - forward.mean_density
        sums[forward.link + site] += height
    if forward.potential:
        sums[forward.potential] += walker[POTENTIAL]
    if forward.place:
        sums[forward.place] += _place(lattice, forward, density)


@routine
def take_sample(
    lattice: Lattice,
    forward: Forward,
    walkers: Floats,
    offset: int,
    first: int,
    last: int,
    sample: int,
    scratch: Pointer,
) -> None:
    """Measure the walkers from `first` up to `last`, and add the moments to each walker's current bin.

    `sample` counts the earlier samples. `offset` is the index of this rank's first walker in the whole population.
    """
    bin_index, position = divmod(sample, forward.bin_samples)
    bin_offset, now = bin_index % forward.bins * forward.columns, sample % forward.sigmas
    for index in range(first, last):
        walker, memory = pointer(walkers[index]), pointer(forward.memory[index])
        sums, sigmas = shifted(memory, bin_offset), shifted(memory, forward.bins * forward.columns)
        if position == 0:
            for column in range(forward.columns):
                sums[column] = 0.0
            sums[forward.columns - 1] = offset + index

        sigmas[now] = sigma = _add_sigmas(lattice, forward, shifted(walker, DENSITY), sums)
        _add_optional_moments(lattice, forward, walker, sums, scratch)
        if forward.winding:
            sums[forward.winding] += forward.memory[index, -1]
            forward.memory[index, -1] = 0.0
        for orbit, weight in enumerate(forward.bond_weights):
            sums[forward.bond + orbit] += weight * forward.memory[index, -2 - orbit]
            forward.memory[index, -2 - orbit] = 0.0
        if forward.levels:
            sums[forward.columns - 2] += _probe(lattice, forward, walker)
        for column, separation in enumerate(forward.separations):
            then = now - separation if now >= separation else now - separation + forward.sigmas
            sums[forward.correlator + column] += sigma * sigmas[then]


@routine
def record_states(lattice: Lattice, forward: Forward, walkers: Floats, first: int, last: int, sample: int) -> None:
    """Store each walker's occupations as bits in its circular buffer of states. The first site is the lowest bit."""
    width = lattice.centres - lattice.occupation
    for index in range(first, last):
        words = as_integers(shifted(pointer(walkers[index]), lattice.occupation))
        packed = as_bytes(shifted(pointer(forward.memory[index]), forward.path_start))
        for word in range(width):  # the product gathers the lowest bits of eight bytes in the highest one
            packed[sample % forward.path_length * width + word] = words[word] * 0x0102040810204080 >> 56
