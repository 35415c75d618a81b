"""Runs the measuring worms of one thread, and turns their counts into series."""

from collections.abc import Mapping

import numpy as np

from gnmc.base.arrays import Floats, Ints
from gnmc.base.errors import Stopped
from gnmc.observables.catalogue.transfers import set_count
from gnmc.physics.model import Model
from gnmc.physics.propagators import mode_momenta, own_ring_is_antiperiodic
from gnmc.solvers.worldlines.green import by_distance
from gnmc.solvers.worldlines.measuring.kinds import WormKind
from gnmc.solvers.worldlines.measuring.strands import END, WIDTH, make_strands
from gnmc.solvers.worldlines.measuring.tuning import SIDES, STEPS, SUMS_SHAPE, WormTuning, farthest_lifetime
from gnmc.solvers.worldlines.measuring.walk import TOO_LONG, WORM_WORDS, Counts, Ensemble, Task, run_measuring_worms
from gnmc.solvers.worldlines.settings import STRIPS
from gnmc.solvers.worldlines.updates.kinks import Lines
from gnmc.solvers.worldlines.updates.sweep import INTERRUPTED, NO_ROOM
from gnmc.solvers.worldlines.workshop import Workshop

_PATIENCE, _WARM_UP_PATIENCE = 500, 10  # the steps after which a sweep's worms are given up, over their budget
_LARGEST_LOG = 500.0  # keeps the series finite. The analysis leaves out far smaller values than this gives.
_INSTANT = 2  # in half ticks: the lifetime at which equal times are counted
# In the model's unit of time: the range of the relaxing worms' tails, the decay of their weight, and their wall.
_RELAXING_RANGE, _RELAXING_DECAY, _RELAXING_WALL = 1.0, 0.5, 4.0
_RELAXING_CLOSENESS = 0.6


def _half_ticks(times: Floats | float, beta: float) -> Ints:
    """Return the nearest even numbers of half ticks."""
    return 2 * np.rint(np.asarray(times) * (END / 2 / beta)).astype(np.int64)


def _relaxing_ensemble(model: Model, beta: float, mu: Floats) -> Ensemble:
    wall = _half_ticks(min(_RELAXING_WALL * model.time_unit, beta / 2), beta)
    slopes = mu[:, None] + np.array([1, -1]) * _RELAXING_DECAY / model.time_unit
    return Ensemble(np.zeros(1, np.int64), np.array([-wall, 0, wall]), 1, slopes, _RELAXING_CLOSENESS, False, 0.0)


def _mode_transform(model: Model) -> Floats:
    """Return the matrix [column, mode] that takes a single head's sums over all pairs of sites to the propagators."""
    differences, sums = (np.arange(count)[:, None] for count in (model.sites, 2 * model.sites))
    momenta = mode_momenta(model)
    if model.is_ring:
        return np.vstack([np.cos(momenta * differences), 0 * momenta * sums]) / model.sites
    return np.vstack([np.cos(momenta * differences), -np.cos(momenta * (sums + 2))]) / (model.sites + 1)


class Worms:
    """The worms of one kind, with the weights of the moment."""

    def __init__(self, workshop: Workshop, kind: WormKind, tuning: WormTuning, mu: Floats, is_measuring: bool) -> None:
        point, model, beta = workshop.point, workshop.point.model, workshop.schedule.beta
        self.model, self.kind, self.tuning, self.beta = model, kind, tuning, beta
        self._last_lag = min(point.last_lag(kind), farthest_lifetime(model, beta, point.last_lag(kind)))
        # Lifetimes by [side, lag]. Two heads need only the side on which O† comes later, to give ⟨O† O⟩.
        lags = np.array(point.plan.fermion_lags if kind.is_single else [0.0])
        lifetimes = np.outer(SIDES, np.clip(_half_ticks(lags, beta), _INSTANT, END - 2 * _INSTANT)).astype(np.int64)
        self._signs = np.outer(SIDES, np.ones(len(lags)))
        if model.is_grand_canonical:  # a particle at the time τ is a hole at the time β − τ
            is_far = np.abs(lifetimes) >= END // 2
            lifetimes = np.where(is_far, lifetimes - np.sign(lifetimes) * END, lifetimes)
            lifetimes = np.clip(lifetimes, _INSTANT - END // 2, END // 2 - _INSTANT)
            self._signs = np.where(np.sign(lifetimes) == SIDES[:, None], self._signs, -self._signs)
        ensemble = self._ensemble(lifetimes, is_measuring)
        self._lifetimes, self._marks = lifetimes * (beta / END), np.searchsorted(ensemble.marks, lifetimes)

        margins = point.plan.path_margins if kind.is_single else point.plan.margins
        self._margins = np.array([0] if model.temperature else margins) * beta / STRIPS
        self._transform = _mode_transform(model) if kind.is_single else np.zeros(0)
        self.task = Task(
            beta=beta,
            hopping=np.array(model.hamiltonian.hopping, order="C"),
            twists=np.full(model.flavors, -1 if model.is_ring and own_ring_is_antiperiodic(model) else 1),
            flavors=np.ascontiguousarray(kind.flavors(model)),
            worms=round(tuning.count),
            most_steps=int((_PATIENCE if is_measuring else _WARM_UP_PATIENCE) * tuning.budget),
            margins=_half_ticks(self._margins, beta),
            ensemble=ensemble,
            relaxing=_relaxing_ensemble(model, beta, mu),
            relaxing_range=int(_half_ticks(min(_RELAXING_RANGE * model.time_unit, beta / 2), beta)),
            interrupt=workshop.schedule.interrupt,
        )

    def _ensemble(self, lifetimes: Ints, is_measuring: bool) -> Ensemble:
        model, kind, tuning = self.model, self.kind, self.tuning
        farthest = farthest_lifetime(model, self.beta, self._last_lag)
        reach = farthest if is_measuring else min(tuning.wall, farthest)
        wall, last_lag = min(int(_half_ticks(reach, self.beta)), END - _INSTANT), _half_ticks(self._last_lag, self.beta)
        marks = np.unique(np.clip([0, -END, END, -last_lag, last_lag, *lifetimes.ravel()], -wall, wall))
        middles = (marks[1:] + marks[:-1]) / 2
        self._is_inner, self._sides = np.abs(middles) < last_lag, np.where(middles > 0, 0, 1)
        slopes = np.where(self._is_inner, (SIDES * tuning.rates)[self._sides], tuning.mu)
        return Ensemble(
            creates=np.array(kind.creates),
            marks=marks,
            first_band=int(np.searchsorted(marks, 0)),
            slopes=np.tile(slopes, (model.flavors, 1)),
            closeness=kind.closeness(model),
            wraps=model.is_grand_canonical and kind.is_single and reach == farthest,
            pause_rate=kind.relaxing_rate(model),
        )

    def task_for(self, lines: Lines) -> Task:
        """Return the task for this path. Two heads need each flavour's ring, on which an odd number is periodic."""
        if self.kind.is_single:
            return self.task
        return self.task._replace(twists=2 * (lines.start.sum(axis=1, dtype=np.int64) & 1) - 1)

    def empty_counts(self) -> Counts:
        marks, columns = len(self.task.ensemble.marks), self.model.sites * (3 if self.kind.is_single else 2)
        crossings, stays = np.zeros((len(self._margins), marks, columns)), np.zeros((marks - 1, 3))
        return Counts(crossings, stays, np.zeros(1, np.int64), np.zeros((2, WORM_WORDS), np.int64), np.zeros(4))

    def _log_boosts(self, lifetimes: Floats) -> Floats:
        """Return the logarithm of the weight at these lifetimes, over that which the slope μ alone would give."""
        excess = (self.tuning.rates - SIDES * self.tuning.mu)[np.where(lifetimes > 0, 0, 1)]
        return excess * np.minimum(np.abs(lifetimes), self._last_lag)

    def tuning_sums(self, counts: list[Counts]) -> Floats:
        """Return what `tuning.py` needs, by [sweep, side, sum]."""
        stays = np.abs([one.stays for one in counts]) * (self.beta / END) ** np.arange(1, 4)
        plain = np.exp(-self._log_boosts(SIDES[self._sides] * stays[..., 1] / np.maximum(stays[..., 0], 1e-300)))
        by_band = np.dstack(
            [stays[..., :2], stays[..., :2] * self._is_inner[:, None], stays[..., 1:] * plain[..., None]]
        )
        sums = np.zeros((len(counts), *SUMS_SHAPE))
        for side in range(2):
            sums[:, side, :STEPS] = by_band[:, self._sides == side].sum(axis=1)
        sums[:, 0, STEPS] = [one.steps[0] for one in counts]
        return sums

    def series(self, counts: list[Counts]) -> Floats:
        """Return the estimates by [sweep, reading, ...].

        A worm crosses the lifetimes just above and just below 0 twice in all, on its tail's site. So each crossing is
        worth L/2 per worm in the sum of ⟨T O(λ) O†(0)⟩ over the sites of head and tail.
        """
        model, crossings = self.model, np.array([one.crossings for one in counts])[:, :, self._marks]
        within = np.cumsum(crossings[:, ::-1], axis=1)[:, ::-1]
        taken = 2 * self._margins[:, None, None] + np.abs(self._lifetimes)
        tails = self.task.worms * (np.ones_like(taken) if model.temperature else 1 - taken / self.beta)
        log_weights = self.tuning.mu * self._lifetimes + self._log_boosts(self._lifetimes)
        worth = np.exp(np.minimum(-log_weights, _LARGEST_LOG)) / (2 * tails)
        sums = within * (model.sites * worth)[..., None]
        if self.kind.is_single:
            modes = (sums * self._signs[..., None]) @ self._transform
            sizes = np.broadcast_to(2 * worth[..., None], (*modes.shape[:-1], 1))
            return np.concatenate([modes, sizes], axis=-1).swapaxes(-1, -2)
        unlike, alike = np.moveaxis(by_distance(model, sums[:, :, 1, 0].reshape(*sums.shape[:2], 2, -1)), -2, 0)
        return np.concatenate([alike + unlike, alike - unlike][: set_count(model)], axis=-1)


class MeasuringWorms:
    """All measuring worms that a point needs. They also update the path, which helps bound pairs to mix."""

    def __init__(self, workshop: Workshop, tunings: Mapping[str, WormTuning], mu: Floats, is_measuring: bool) -> None:
        self._lattice, self._is_measuring = workshop.lattice, is_measuring
        self._kinds = [Worms(workshop, one, tunings[one.series], mu, is_measuring) for one in workshop.point.worm_kinds]
        self._counts: list[list[Counts]] = [[] for _ in self._kinds]
        self.numbers_in_a_sweep = sum(worms.empty_counts().crossings.size for worms in self._kinds)
        self._make_room(0)

    def _make_room(self, nodes: int) -> None:
        self._strands, self._kinks = make_strands(self._lattice, nodes), np.empty(nodes // 2, np.int64)

    def run(self, lines: Lines) -> Lines:
        """Run the worms of one sweep, keep their counts, and return the new path."""
        for worms, kept in zip(self._kinds, self._counts, strict=True):
            lines, counts = self._run_kind(worms, lines)
            kept.append(counts)
        return lines

    def _run_kind(self, worms: Worms, lines: Lines) -> tuple[Lines, Counts]:
        """If the room proves too small, the worms start again with more, so its size decides nothing."""
        if len(self._strands.nodes) < WIDTH * (needed := 2 * (len(lines.kinks) + lines.start.size) + 64):
            self._make_room(needed + needed // 2)
        while True:
            new, counts = Lines(lines.start.copy(), lines.kinks, lines.random.copy()), worms.empty_counts()
            outcome = run_measuring_worms(self._lattice, worms.task_for(lines), new, self._strands, counts, self._kinks)
            if outcome == INTERRUPTED:
                raise Stopped
            if outcome == TOO_LONG:  # a course is as long as its reverse, so to refuse it keeps the balance
                return new, counts
            if outcome != NO_ROOM:
                return new._replace(kinks=np.sort(self._kinks[:outcome])), counts
            self._make_room(2 * len(self._strands.nodes) // WIDTH)

    def take_series(self) -> dict[str, Floats]:
        """Return the series of the sweeps since the last call. In the warm-up they are the sums for the tuning."""
        kept, self._counts = list(zip(self._kinds, self._counts, strict=True)), [[] for _ in self._kinds]
        if not self._is_measuring:
            return {"worm_sums": np.stack([worms.tuning_sums(counts) for worms, counts in kept], axis=1)}
        abandoned = [[one.steps[0] > worms.task.most_steps for one in counts] for worms, counts in kept]
        series = {worms.kind.series: worms.series(counts) for worms, counts in kept}
        return series | {"abandoned": np.array(abandoned, float).T}
