"""This module lists the symmetry sectors in which a model's levels are searched."""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnmc.observables.kinds import Need
from gnmc.observables.lookup import needs_of
from gnmc.physics.model import Model
from gnmc.physics.propagators import HOLE, PARTICLE
from gnmc.physics.symmetries import Operation, can_swap_holes, flavor_orbits, symmetries

ADDED = {PARTICLE: 1, HOLE: -1}  # the number of fermions that each propagator adds to the first flavour
# These needs each solve a linear system, often in a second sector.
RESPONSES = frozenset({Need.TWIST, Need.BOND_RESPONSE})
_LEAST_FOR_MOMENTA = 100_000  # smaller spaces are quicker to search without splitting them by momentum


@dataclass(frozen=True, order=True)
class FlavorGroup:
    """A group holds equal flavours under whose exchange the sector's states are even (`sign` = 1) or odd (−1)."""

    particles: int
    members: tuple[int, ...]
    sign: int
    twist: int = 1  # −1 swaps periodic and antiperiodic boundaries for these flavours

    @property
    def size(self) -> int:
        return len(self.members)


@dataclass(frozen=True)
class Sector:
    """A sector holds the states that have the sign `characters[i]` under `operations[i]`, and those of the groups."""

    operations: tuple[Operation, ...]
    characters: tuple[int, ...]
    groups: tuple[FlavorGroup, ...]
    copies: int = 1  # the number of sectors that have this same spectrum
    # If the sector is split by momentum, this lists each momentum with its number of copies.
    momenta: tuple[tuple[float, int], ...] = ()

    @property
    def flavors(self) -> list[int]:
        """The model's flavours, in the order in which the kernels hold them."""
        return [flavor for group in self.groups for flavor in group.members]

    def after_sigma(self, model: Model) -> "Sector":
        """Return the sector to which the staggered density σ takes a state of this one."""
        pairs = zip(self.characters, self.operations, strict=True)
        return replace(self, characters=tuple(character * _sign_of_sigma(model, one) for character, one in pairs))

    def after_current(self) -> "Sector":
        """Return the sector to which the current takes a state of this one.

        The current changes its sign under reflection, and under the exchange of particles and holes.
        """
        pairs = zip(self.characters, self.operations, strict=True)
        return replace(self, characters=tuple(sign * (-1) ** (one.reflects + one.swaps_holes) for sign, one in pairs))

    def after_dimerisation(self) -> "Sector":
        """Return the sector to which the alternating sum of the bonds' hopping terms takes a state of this one."""
        pairs = zip(self.characters, self.operations, strict=True)
        return replace(self, characters=tuple(-sign if one.swaps_bonds else sign for sign, one in pairs))

    def has_signs(self, model: Model) -> bool:
        """Return whether hops in this sector can have a minus sign or a phase, so that their codes must be stored."""
        signs = *self.characters, *(min(group.sign, group.twist) for group in self.groups)
        return bool(self.momenta) or min(signs) < 0 or not model.is_sign_free

    def labels(self, sites: int) -> int:
        """Return the number of configurations, counting once those that differ by a permutation within the groups."""
        return math.prod(
            math.comb(math.comb(sites, group.particles) + group.size - 1, group.size) for group in self.groups
        )


def _sign_of_sigma(model: Model, operation: Operation) -> int:
    """Return the sign that σ gets under the operation, or 0 if σ has no definite one, as for a shift of an odd ring."""
    return int(operation.stagger_after(model) @ model.stagger / model.sites)


def needs_parities(model: Model, observables: tuple[str, ...]) -> bool:
    """Return whether an observable applies an operator that could take the ground state to several sectors.

    The sectors must then use only symmetries under which that operator is even or odd.
    """
    needs = needs_of(observables)
    return Need.SIGMA_IN_TIME in needs or (bool(needs & RESPONSES) and not model.is_sign_free)


def symmetric_sector(model: Model, by_parity: bool = False) -> Sector:
    """Return the sector that is even under all symmetries.

    Without a sign problem the ground state is positive (Perron and Frobenius), so it lies in this sector. With
    `by_parity`, only those symmetries are used under which σ is even or odd.
    """
    operations = tuple(one for one in symmetries(model) if not by_parity or _sign_of_sigma(model, one))
    return Sector(operations, (1,) * len(operations), _equal_flavors(model))


def plain_sector(model: Model) -> Sector:
    """Return the sector that uses no symmetry, which is the whole space at the model's particle numbers."""
    groups = tuple(FlavorGroup(count, (flavor,), 1) for flavor, count in enumerate(model.particles))
    return Sector(symmetries(model)[:1], (1,), groups)


def neighbour_of(model: Model, added: int) -> tuple[Model, Sector]:
    """Return the model with this many more fermions of the first flavour, and its whole space.

    On the boundary `auto` the parity of a flavour's filling chooses its ring. The sector undoes that change, so that
    the first flavour stays on the ring that it has in `model`.
    """
    neighbour = replace(model, particles=(model.particles[0] + added, *model.particles[1:]))
    sector = plain_sector(neighbour)
    if model.boundary == "auto" and added % 2:
        sector = replace(sector, groups=(replace(sector.groups[0], twist=-1), *sector.groups[1:]))
    return neighbour, sector


def first_flavor_counts(model: Model, propagators: Sequence[str]) -> range:
    """Return the numbers of particles in the first flavour that the model and these propagators of it reach."""
    if model.is_grand_canonical:
        return range(model.sites + 1)
    counts = [model.particles[0], *(model.particles[0] + ADDED[name] for name in propagators)]
    return range(max(min(counts), 0), min(max(counts), model.sites) + 1)


def _equal_flavors(model: Model) -> tuple[FlavorGroup, ...]:
    orbits = flavor_orbits(model)
    sets = (tuple(np.flatnonzero(orbits == orbit).tolist()) for orbit in np.unique(orbits))
    return tuple(FlavorGroup(model.particles[members[0]], members, 1) for members in sets)


def _flavor_choices(model: Model) -> list[tuple[tuple[FlavorGroup, ...], int]]:
    """Return all ways to make pairs of equal flavours even or odd under their swap, each with its number of copies."""
    choices = []
    for equals in _equal_flavors(model):
        pairs, lone = divmod(equals.size, 2)
        single = [replace(equals, members=equals.members[:1])] * lone
        twos = [replace(equals, members=equals.members[first : first + 2]) for first in range(lone, equals.size, 2)]
        odd = [replace(two, sign=-1) for two in twos]
        odd_counts = range(pairs + 1 if 0 < equals.particles < model.sites else 1)
        choices.append([(single + twos[: pairs - n] + odd[pairs - n :], math.comb(pairs, n)) for n in odd_counts])
    return [
        (tuple(group for groups, _ in choice for group in groups), math.prod(copies for _, copies in choice))
        for choice in itertools.product(*choices)
    ]


def _by_momentum(model: Model) -> list[Sector]:
    """Return the sectors that are split by momentum, or none unless the model has translations and reflections.

    A translation once round the ring may change a state's sign, so momenta are counted in `halves` of 2π/L.
    """
    operations = tuple(one for one in symmetries(model) if not one.swaps_holes)
    shifts = sum(not one.reflects for one in operations)
    if shifts < 3 or shifts == len(operations):
        return []
    is_odd = sum(count for count in model.particles if model.closing_sign(count) < 0) % 2
    # The search leaves a sector sooner once it knows a low level. So it begins near the momenta of free fermions.
    free = {0}
    for count in (count for count in model.particles if model.closing_sign(count) < 0):
        free = {(half + step) % (2 * shifts) for half in free for step in (count, -count)}
    halves = sorted(range(is_odd, shifts + 1, 2), key=lambda half: min(abs(half - guess) for guess in free))
    # Exchanging particles and holes adds π to the momentum for each flavour that has a minus sign on the closing bond.
    # That may give two momenta the same spectrum.
    signed = sum(model.closing_sign(count) < 0 for count in model.particles)
    is_paired = signed % 2 and shifts == model.sites and can_swap_holes(model)
    copies: Counter[int] = Counter()
    for half in halves:
        copies[min(half, shifts - half) if is_paired else half] += 1 if half in (0, shifts) else 2
    momenta = tuple((math.pi * half / model.sites, count) for half, count in copies.items())
    return [Sector(operations, (1,) * len(operations), *choice, momenta) for choice in _flavor_choices(model)]


def all_sectors(model: Model, by_parity: bool = False) -> list[Sector]:
    """Return sectors that, with their copies, cover the whole space.

    Unless they are split by momentum, their symmetries commute and square to one.
    """
    if not by_parity and (sectors := _by_momentum(model)) and sectors[0].labels(model.sites) > _LEAST_FOR_MOMENTA:
        return sectors
    # These operations keep the closing bond in place, so they are symmetries whatever its sign.
    operations = tuple(one for one in symmetries(model) if one.turn(model.sites) == 0)
    characters = dict.fromkeys(
        tuple(mirror**operation.reflects * holes**operation.swaps_holes for operation in operations)
        for mirror, holes in itertools.product((1, -1), repeat=2)
    )
    return [Sector(operations, character, *choice) for choice in _flavor_choices(model) for character in characters]


def number_sectors(model: Model, by_symmetry: bool = True, first_flavor: int = 0) -> dict[tuple[int, ...], int]:
    """Return the particle numbers that a thermal average runs over, each with the number of sectors that it stands for.

    `by_symmetry` lets one sector stand for all that differ from it by a permutation of equal flavours. The flavours
    before `first_flavor` are left out.
    """
    if not model.is_grand_canonical:
        return {model.particles[first_flavor:]: 1}
    counts, flavors = range(model.sites + 1), model.flavors - first_flavor
    if not (by_symmetry and model.hamiltonian.has_equal_flavors):
        return dict.fromkeys(itertools.product(counts, repeat=flavors), 1)
    return {
        one: math.factorial(flavors) // math.prod(map(math.factorial, Counter(one).values()))
        for one in itertools.combinations_with_replacement(counts, flavors)
    }
