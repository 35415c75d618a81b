"""A chain's two glued replicas, which `updates/gluing.py` describes: their start, their weights and their sweeps."""

from dataclasses import dataclass

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.model import Model
from gnmc.physics.symmetries import flavor_orbits, symmetries
from gnmc.solvers.worldlines.lattice import side_by_side
from gnmc.solvers.worldlines.measurements import empty_tally
from gnmc.solvers.worldlines.series.entropy import log_ratios
from gnmc.solvers.worldlines.settings import WorldLinePoint, glued_sweeps
from gnmc.solvers.worldlines.updates.gluing import CHAINS, Gluing, update_glued
from gnmc.solvers.worldlines.updates.kinks import BOND_BITS, FLAVOR_BITS, FLAVOR_SHIFT, TICKS, TIME_SHIFT, Lines
from gnmc.solvers.worldlines.updates.layout import Lattice, Schedule
from gnmc.solvers.worldlines.weights import vertex_tables
from gnmc.solvers.worldlines.workshop import Workshop

_SHORTEST_WINDOW = 1.5  # in the model's unit
_SETTLING_SWEEPS = 32
_EMPTY_SHARE = 0.15  # of the visits: only without a block can a replica change its vacuum


def _kinks_on(kinks: Array, bonds: Array) -> Array:
    return kinks & ~BOND_BITS | bonds << 1


def _first_lines(model: Model, lines: Lines) -> Lines:
    """Twice the quarters before and after the middle of time, the latter run backward."""
    ticks, rest, bonds = (
        lines.kinks >> TIME_SHIFT,
        lines.kinks & ((1 << TIME_SHIFT) - 1),
        (lines.kinks & BOND_BITS) >> 1,
    )
    edges, parts, states = np.searchsorted(ticks, np.array([1, 2, 3]) * TICKS // 4), [], []
    for chain in range(CHAINS):
        own, state = slice(*edges[chain % 2 :][:2]), lines.start.copy()
        times = 4 * (3 * TICKS // 4 - 1 - ticks[own] if chain % 2 else ticks[own] - TICKS // 4)
        parts.append(times << TIME_SHIFT | _kinks_on(rest[own], bonds[own] + chain * model.bonds) ^ chain % 2)
        before = slice(edges[2 * (chain % 2)])
        for side in (0, 1):
            np.bitwise_xor.at(
                state, ((rest[before] & FLAVOR_BITS) >> FLAVOR_SHIFT, (bonds[before] + side) % model.sites), 1
            )
        states.append(state)
    kinks = np.concatenate(parts)
    return Lines(np.hstack(states), kinks[np.argsort(kinks >> TIME_SHIFT, kind="stable")], lines.random)


def _with_one_moved(model: Model, lines: Lines, replica: int, random: np.random.Generator) -> Lines:
    """By a random symmetry."""
    move, orbits = symmetries(model)[random.integers(len(symmetries(model)))], flavor_orbits(model)
    flavors = np.argsort(orbits + random.random(model.flavors))[np.argsort(np.argsort(orbits, kind="stable"))]
    sites, start, kinks = move.sites(model.sites), lines.start.copy(), lines.kinks
    for first in (2 * replica * model.sites, (2 * replica + 1) * model.sites):
        start[flavors[:, None], first + sites] = lines.start[:, first : first + model.sites] ^ move.swaps_holes
    chain, bond = np.divmod((kinks & BOND_BITS) >> 1, model.bonds)
    moved = (
        _kinks_on(kinks, chain * model.bonds + sites[(bond + move.reflects) % model.sites])
        ^ move.reflects
        ^ move.swaps_holes
    )
    moved = moved & ~FLAVOR_BITS | flavors[(kinks & FLAVOR_BITS) >> FLAVOR_SHIFT] << FLAVOR_SHIFT
    return Lines(start, np.where(chain // 2 == replica, moved, kinks), lines.random)


class ReplicaWorkshop(Workshop):
    """Each of its chains has a quarter of the time."""

    def __init__(self, point: WorldLinePoint, lattice: Lattice, mu: Floats, schedule: Schedule) -> None:
        lattice, schedule = (
            side_by_side(lattice, CHAINS),
            schedule._replace(beta=schedule.beta / 4, slices=max(schedule.slices // 4, 1)),
        )
        super().__init__(point, lattice, vertex_tables(lattice, mu, 0.0), schedule)
        deepest = max(int(np.log2(schedule.beta / (_SHORTEST_WINDOW * point.model.time_unit))), 0)
        # The window of half the time comes twice for each of the whole time, and so on.
        self.levels = np.array([deepest + 1 - (turn & -turn).bit_length() for turn in range(1, 2 << deepest)])
        worms = schedule.worms / 1.5 ** np.arange(deepest + 1)[:, None]
        self.worms, self.tally = np.ceil(worms).astype(np.int64), empty_tally(point, schedule, 1, is_measuring=False)


@dataclass
class Replicas:
    lines: Lines  # with the chain's own random stream
    block: Array
    counts: Floats  # all so far, from which the weights come

    @staticmethod
    def empty(point: WorldLinePoint) -> "Replicas":
        start = np.zeros((point.model.flavors, CHAINS * point.model.sites), np.uint8)
        return Replicas(
            Lines(start, np.zeros(0, np.int64), np.zeros(0)),
            np.zeros(1, np.int64),
            np.zeros(point.bin_shapes()["gluings"]),
        )

    def begin(self, workshop: ReplicaWorkshop, lines: Lines) -> None:
        """From the chain's own world lines. Identical replicas agree everywhere, so the first counts are worthless."""
        self.lines = _first_lines(workshop.point.model, lines)
        for _ in range(2):
            self.counts[:] = 0
            for _ in range(_SETTLING_SWEEPS):
                self._sweep(workshop)

    def advance(self, workshop: ReplicaWorkshop) -> Floats:
        """Makes the sweeps of one step, and returns their counts."""
        return np.sum([self._sweep(workshop) for _ in range(glued_sweeps(workshop.point.model))], axis=0)

    def _sweep(self, workshop: ReplicaWorkshop) -> Floats:
        """The weights make all blocks equally likely, as far as the counts tell. No estimate depends on them."""
        logs = -np.cumsum([0, *log_ratios(self.counts + 1)])
        weights = np.exp(logs - logs.max())
        weights[0] *= max(_EMPTY_SHARE * len(weights), 1)
        if not self.block[0]:  # both must move, since a block tells where a heavy cluster sits
            random = np.random.default_rng(self.lines.random[-1:].view(np.uint64))
            for replica in range(2):
                self.lines = _with_one_moved(workshop.point.model, self.lines, replica, random)
        states, made = np.empty((2, *self.lines.start.shape), np.uint8), list[Gluing]()

        def update(lines: Lines) -> int:
            made.append(Gluing(self.block.copy(), weights, 0 * self.counts, workshop.levels, workshop.worms, states))
            return update_glued(
                workshop.lattice, workshop.tables, workshop.schedule, lines, workshop.scratch, workshop.tally, made[-1]
            )

        self.lines, self.block = workshop.with_room(self.lines, update), made[-1].block
        self.counts += made[-1].counts
        return made[-1].counts
