"""This module makes the product states from which the searches for the ground state start."""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.mean_field import competing_states, even_occupations, rounded
from gnmc.physics.model import Model
from gnmc.physics.symmetries import flavor_orbits, symmetries

BROKEN = 0.05  # a state breaks a symmetry if an occupation differs by more than this from its symmetric mean
_COMPETITORS = 4


def interleaved(occupations: Floats) -> Array:
    """Round the occupations so that flavours with equal profiles avoid each other."""
    return rounded(occupations, (np.arange(len(occupations)) + 0.499) / len(occupations))


def first_states(model: Model) -> list[Array]:
    """Return the occupations of the mean-field states that compete, as whole numbers.

    With a sign problem the ground state may have any symmetry, so there are at least two starts that differ in it.
    """
    starts = [interleaved(one.occupations) for one in competing_states(model, _COMPETITORS, np.random.default_rng(0))]
    if len(starts) == 1 and not model.is_sign_free:
        starts.append(rounded(even_occupations(model), np.full(model.flavors, 0.3)))
    return list({start.tobytes(): start for start in starts}.values())


def lattice_images(model: Model, occupations: Floats) -> Floats:
    """Return the occupations after each symmetry of the lattice."""
    moved = ((occupations[:, one.sites(model.sites)], one.swaps_holes) for one in symmetries(model))
    return np.array([1 - image if swaps_holes else image for image, swaps_holes in moved])


def all_images(model: Model, occupations: Floats) -> Floats:
    """Return the occupations after each symmetry of the lattice, and after each cycle of the equal flavours."""
    images = lattice_images(model, occupations)
    orbits, successors = flavor_orbits(model), np.arange(model.flavors)
    for members in (np.flatnonzero(orbits == orbit) for orbit in np.unique(orbits)):
        successors[members] = np.roll(members, 1)
    cycles = [images]
    for _ in range(np.bincount(orbits).max() - 1):
        cycles.append(cycles[-1][:, successors])
    return np.concatenate(cycles)


def asymmetry(model: Model, occupations: Floats) -> float:
    """Return the largest difference between an occupation and its mean over the symmetries."""
    return float(np.abs(occupations - all_images(model, occupations).mean(axis=0)).max())


def distinct_images(occupations: Floats, images: Floats, most: int) -> list[Floats]:
    """Return up to `most` images that differ clearly from these occupations and from each other.

    Each must differ in some occupation by over half as much as the most distant image does.
    """
    found = [occupations]
    distances = np.abs(images - occupations).max(axis=(1, 2))
    least = max(2 * BROKEN, distances.max() / 2)
    while len(found) <= most and distances.max() > least:
        found.append(images[distances.argmax()])
        distances = np.minimum(distances, np.abs(images - found[-1]).max(axis=(1, 2)))
    return found[1:]
