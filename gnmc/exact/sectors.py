"""The symmetries of a model, and the sectors to search."""

import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.physics.model import Model


@dataclass(frozen=True)
class Operation:
    """Site x goes to shift + x, or to shift − x. Then particles and holes may swap."""

    shift: int
    reflects: bool
    swaps_holes: bool

    def sites(self, count: int) -> Ints:
        return (self.shift + (-1) ** self.reflects * np.arange(count)) % count

    @property
    def sign_of_sigma(self) -> int:
        return (-1) ** (self.shift + self.swaps_holes)


@dataclass(frozen=True, order=True)
class FlavorGroup:
    """Flavours that the sector's states are symmetric or antisymmetric in."""

    particles: int
    size: int
    sign: int


@dataclass(frozen=True)
class Sector:
    operations: tuple[Operation, ...]
    characters: tuple[int, ...]
    groups: tuple[FlavorGroup, ...]
    copies: int = 1  # how many sectors have this spectrum

    def after_sigma(self) -> "Sector":
        """Where σ takes a state of this sector."""
        pairs = zip(self.characters, self.operations, strict=True)
        return replace(self, characters=tuple(character * operation.sign_of_sigma for character, operation in pairs))

    def labels(self, sites: int) -> int:
        """The number of states that differ by more than a permutation within the groups."""
        return math.prod(
            math.comb(math.comb(sites, group.particles) + group.size - 1, group.size) for group in self.groups
        )


def _symmetries(model: Model, moves: list[tuple[int, bool]]) -> tuple[Operation, ...]:
    """Those of the moves, with or without swapping holes, that leave the potential as it is."""
    pair, field = model.diagonal_tables()
    fields = {False: field, True: -field - model.flavors * pair.sum(axis=1)}
    kept = []
    for (shift, reflects), swaps_holes in itertools.product(moves, (False, True)[: 1 + model.is_half_filled]):
        operation = Operation(shift, reflects, swaps_holes)
        sites = operation.sites(model.sites)
        if np.array_equal(pair[np.ix_(sites, sites)], pair) and np.array_equal(field[sites], fields[swaps_holes]):
            kept.append(operation)
    return tuple(kept)


def _mirror(model: Model) -> list[tuple[int, bool]]:
    """This reflection keeps the closing bond in place, whatever its sign, and also if it is missing."""
    return [(0, False), (model.sites - 1, True)]


def symmetric_sector(model: Model) -> Sector:
    """Without a sign problem the ground state is positive (Perron and Frobenius), so it has every symmetry."""
    moves = list(itertools.product(range(model.sites), (False, True))) if model.is_ring else _mirror(model)
    operations = _symmetries(model, moves)
    groups = sorted(FlavorGroup(particles, size, 1) for particles, size in Counter(model.particles).items())
    return Sector(operations, (1,) * len(operations), tuple(groups))


def all_sectors(model: Model) -> list[Sector]:
    """Sectors that together hold every state, under symmetries that commute and square to one."""
    operations = _symmetries(model, _mirror(model))
    characters = dict.fromkeys(
        tuple(mirror**operation.reflects * holes**operation.swaps_holes for operation in operations)
        for mirror, holes in itertools.product((1, -1), repeat=2)
    )
    choices = []
    for particles, count in sorted(Counter(model.particles).items()):
        pairs, single = count // 2, [FlavorGroup(particles, 1, 1)] * (count % 2)
        even, odd = FlavorGroup(particles, 2, 1), FlavorGroup(particles, 2, -1)
        odd_counts = range(pairs + 1 if 0 < particles < model.sites else 1)
        choices.append([(single + [even] * (pairs - n) + [odd] * n, math.comb(pairs, n)) for n in odd_counts])
    return [
        Sector(
            operations,
            character,
            tuple(group for groups, _ in choice for group in groups),
            math.prod(copies for _, copies in choice),
        )
        for choice in itertools.product(*choices)
        for character in characters
    ]
