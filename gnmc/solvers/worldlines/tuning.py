"""The warm-up: it tunes the worms, doubles the time until it is long enough, and waits for the chains to agree.

Chains that stay apart get a ladder each, which `ladder.py` describes.
"""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.observables.kinds import Need
from gnmc.physics.moments import density_orbits
from gnmc.physics.symmetries import can_swap_holes
from gnmc.solvers.worldlines.annealing import MOST_RUNGS, likely_rungs
from gnmc.solvers.worldlines.arrangements import lasting_covariance
from gnmc.solvers.worldlines.costs import SHORTEST_TIME
from gnmc.solvers.worldlines.ladder import ladder_sweeps
from gnmc.solvers.worldlines.lattice import lattice_of
from gnmc.solvers.worldlines.settings import (
    ACTION,
    LAGS,
    LONGEST_WARMUP,
    MARKS,
    PROBES,
    REVIEW_STEPS,
    SEARCHED_SITES,
    SQUARED_ACTION,
    STRIPS,
    WorldLinePoint,
    binding_force,
    negligible_excess,
)
from gnmc.solvers.worldlines.starts import ordering_time
from gnmc.solvers.worldlines.updates.layout import Schedule
from gnmc.stats.thresholds import ALARM

_VISITS, _MEASURING_VISITS = 2.5, 6.0  # of each vertex by a sweep's worms, and where they measure too
_LIFETIMES, _BOOST_SHARE = 5.0, 0.9  # of an added fermion, over which worms are counted; of its mass
_CELL, _SAMPLE, _MOST_SAMPLES = 4.0, 0.5, 1024  # the times from slice to slice and between samples of σ, in units
_FIRST_TIME, _NEAREST_WALL = 8, 16
_LONGEST_TIME, _MOST_VERTICES = 32, 8e6  # in units for each site; in a sweep of one chain
# In the ground state, a ladder may cost so many sweeps of its chain, or as much as so many vertices if that is more.
_LADDER_SWEEPS, _LADDER_SWEEPS_AT_A_GIVEN_TIME, _LADDER_VERTICES = 3, 8, 3e4
# The probes' correlation that a mode leaves at a lag of twice its relaxation time, and one that needs no more data.
_DECAYED, _PLAINLY_LASTING = 0.2, 0.45
_AGREEMENT = 0.5  # the variance between the chains' means, over that from sweep to sweep
# Sweeps at one time. The later half of them is judged at each power of two.
_FIRST_VERDICT, _SETTLED, _LAST_VERDICT = 16, 64, 512
_STUCK_AGE, _STUCK = 128, 1.0  # chains get ladders if after so many sweeps that ratio of variances is still so large
# With ladders, a larger `lasting_covariance` than the first doubles the time, and than the second does so at once.
_FADED_COVARIANCE, _PLAIN_COVARIANCE = 0.02, 0.1


def is_varying(variances: Floats, squares: Floats) -> Array:
    """Symmetry may hold a probe fixed."""
    return variances > 1e-9 * (1e-3 + squares)


def varying_probes(probes: Floats) -> Array:
    """From means by [chain, moment, probe]."""
    return is_varying(np.mean(probes[:, 2] - probes[:, 0] ** 2, axis=0), np.mean(probes[:, 2], axis=0))


def lag_correlations(probes: Floats) -> Floats:
    """[lag], of the probe that lasts longest in imaginary time."""
    covariances = np.mean(probes[:, 2:] - probes[:, :1] ** 2, axis=0)[:, varying_probes(probes)]
    return np.max(covariances / covariances[0], axis=1, initial=0)


def _disagreement(moments: Floats) -> float:
    """Return the largest ratio of a quantity's variance between the chains' means to its variance within a chain.

    The means of the quantities and of their squares are by [chain, moment, ...].
    """
    scatter = np.mean(moments[:, 1] - moments[:, 0] ** 2 + 1e-12 * (1 + moments[:, 1]), axis=0)
    return float(np.max(moments[:, 0].var(axis=0, ddof=1) / scatter))


def _action_variance(totals: Floats) -> float:
    """Return the variance from sweep to sweep of the estimator of H − μN, from means by [chain, column]."""
    return max(float(np.mean(totals[:, SQUARED_ACTION] - totals[:, ACTION] ** 2)), 0.0)


@dataclass
class Tuning:
    """All chains share it. Times are imaginary ones."""

    beta: float
    wall: float
    boost: float
    stride: float
    mu: Floats
    worms: Floats
    age: int  # sweeps since the world lines were last doubled
    is_settled: bool
    probes: Floats  # by chain, summed over the reviews since the last verdict
    totals: Floats
    arrangements: Floats
    has_ladder: bool
    rungs: Floats  # their times, followed by zeros, since a checkpoint's size is fixed

    @staticmethod
    def first(point: WorldLinePoint, mu: Floats) -> "Tuning":
        model, chains, lattice = point.model, point.walk.chains, lattice_of(point.model)
        beta = 1 / model.temperature if model.temperature else _first_time(point)
        cell, can_hop = _CELL * model.time_unit, [count in model.mobile_fillings for count in model.particles]
        worms = np.array(can_hop) * model.sites * (1 + beta / cell / 16)
        mu = (lattice.field - lattice.hole_field).mean(axis=1) / 2 if _fixes_mu(point) else mu
        wall = beta if model.is_grand_canonical else min(2 * cell, beta)
        sums = np.zeros((chains, 2 + len(LAGS), PROBES)), np.zeros((chains, 4))
        orbits = density_orbits(model)[0].max() + 1 if _is_searched(point) else 0
        arrangements = np.zeros((chains, 3, model.flavors, orbits))
        return Tuning(beta, wall, 0.0, cell, mu, worms, 0, False, *sums, arrangements, False, np.zeros(MOST_RUNGS))

    @property
    def rung_times(self) -> Floats:
        return self.rungs[self.rungs > 0]

    def set_rung_times(self, times: Floats) -> None:
        self.rungs = np.pad(times, (0, MOST_RUNGS - len(times)))

    def watches_arrangements(self, point: WorldLinePoint) -> bool:
        """Return whether a review needs each chain's `arrangement_moments`."""
        return _is_searched(point) and (self.has_ladder or not point.model.hamiltonian.has_equal_flavors)

    def as_arrays(self) -> dict[str, Array]:
        return {name: np.array(value) for name, value in vars(self).items()}

    @staticmethod
    def from_arrays(state: dict[str, Array]) -> "Tuning":
        values: Any = (state[one.name] for one in fields(Tuning))
        return Tuning(*(value.copy() if value.ndim else value.item() for value in values))

    def schedule(self, point: WorldLinePoint, interrupt: Ints) -> Schedule:
        units = self.beta / point.model.time_unit
        slices = point.strips * math.ceil(units / (_CELL * point.strips) - 1e-9)
        samples = min(units / _SAMPLE, _MOST_SAMPLES) if Need.SIGMA_IN_TIME in point.measure.needs else 0
        near = max(_NEAREST_WALL * point.model.time_unit, 2 * self.beta / STRIPS)
        times = self.wall, min(self.wall, near) if _has_near_wall(point) else self.wall, self.stride
        wall, near_wall, stride = (min(max(round(time * slices / self.beta), 1), slices) for time in times)
        worms, samples = np.ceil(self.worms).astype(np.int64), max(round(samples / (2 * slices)), 1)
        return Schedule(self.beta, point.strips, slices, samples, worms, wall, near_wall, self.boost, stride, interrupt)

    def row(self, schedule: Schedule) -> Floats:
        """The time, whether the warm-up may end, the boost, and the times between marks and between samples of σ."""
        cell = self.beta / schedule.slices
        return np.array([self.beta, self.is_settled, self.boost, schedule.stride * cell, cell / (2 * schedule.samples)])

    def review(self, point: WorldLinePoint, step: int, schedule: Schedule, means: dict[str, Floats]) -> Ints:
        """From the chains' means over the last few sweeps. Returns, for each, the chain that it goes on from."""
        steps, lived, unsigned, vertices, abandoned = means["worms"].mean(axis=0).T
        self._tune_worms(point, steps, lived, unsigned, vertices, abandoned.any())
        if point.counts_lifetimes:
            self._flatten_lifetimes(point, self.row(schedule)[3], means["lifetimes"].sum(axis=0) * REVIEW_STEPS)
        self.age, sources = self.age + REVIEW_STEPS, np.arange(point.walk.chains)
        self.probes, self.totals = self.probes + means["probes"], self.totals + means["totals"]
        self.arrangements = self.arrangements + means.get("arrangements", 0)
        if self.age & (self.age - 1):
            return sources
        probes, totals, arrangements = (
            sums * 2 * REVIEW_STEPS / self.age for sums in (self.probes, self.totals, self.arrangements)
        )
        self.probes, self.totals, self.arrangements = 0 * probes, 0 * totals, 0 * arrangements
        if self.age < _FIRST_VERDICT:
            return sources
        if self.beta < _shortest_time(point) and not point.model.temperature:
            self._double()
            return sources
        is_early = 2 * step <= _longest_warmup(point)
        rungs_needed = likely_rungs(self.beta, _action_variance(totals))
        disagreement = _disagreement(probes)
        knows_arrangements = self.watches_arrangements(point) and self.age >= _SETTLED  # a review reads them once
        if knows_arrangements:
            disagreement = max(disagreement, _disagreement(arrangements))
        agree = disagreement <= _AGREEMENT
        may_double = is_early and self._may_double(point, vertices.sum())
        if self.has_ladder:
            has_room = _affords_ladder(point, math.sqrt(2) * rungs_needed, 2 * vertices.sum())
            self._review_ladder(point, agree, may_double and has_room, probes, arrangements)
            return sources
        has_few_states = _is_searched(point) or point.model.is_grand_canonical
        may_get_ladder = is_early and has_few_states and _affords_ladder(point, rungs_needed, vertices.sum())
        is_stuck = may_get_ladder and disagreement > _STUCK
        if self.age >= 2 * _FIRST_VERDICT:
            # At a temperature, a state that traps a chain may hide others that have weight. A ladder finds those.
            if is_early and not agree and not (may_get_ladder and point.model.temperature):
                sources[self._higher_chains(point, totals)] = totals[:, ACTION].argmin()
            self.is_settled = self.age >= _SETTLED and (agree or (step >= _LAST_VERDICT and not is_stuck))
        # Sweeps are cheapest before the time is doubled, so that is when a start in a vacuum should be forgotten.
        is_fresh = ordering_time(point.model) and step < _LAST_VERDICT / 2 and not self.is_settled
        kept = probes[np.unique(sources)]
        was_replaced = len(kept) < len(probes)
        if may_double and not is_fresh and self._is_too_short(point, kept):
            self._double()
        elif is_stuck and self.age >= _STUCK_AGE * (2 if was_replaced else 1):  # a replacement gets one chance to help
            self.has_ladder, self.age, self.is_settled = True, 0, False
        return sources

    def _review_ladder(
        self, point: WorldLinePoint, agree: bool, may_double: bool, probes: Floats, arrangements: Floats
    ) -> None:
        """Decide whether chains that have ladders need a longer time, or may end their warm-up.

        No chain is replaced, since each finds the states with their weights. Between open ends, several states that
        still have weight show that the time is too short.
        """
        is_mature = self.age >= 2 * _SETTLED
        if may_double and self.age >= _SETTLED:
            covariance = lasting_covariance(arrangements)
            is_too_short = covariance > _FADED_COVARIANCE or self._is_too_short(point, probes)
            if covariance > _PLAIN_COVARIANCE or (is_too_short and is_mature):
                self._double()
                return
        self.is_settled = self.age >= _LAST_VERDICT or (agree and is_mature)

    def _double(self) -> None:
        self.beta, self.worms, self.age, self.is_settled = 2 * self.beta, 2 * self.worms, 0, False

    def _tune_worms(
        self, point: WorldLinePoint, steps: Floats, lived: Floats, unsigned: Floats, vertices: Floats, has_failed: bool
    ) -> None:
        """The worms are shortest at the chemical potential where their mean lifetime vanishes. Until Newton's method
        has found it, a wall keeps them short."""
        model, terms = point.model, point.model.hamiltonian
        kinds = np.column_stack([model.particles, terms.field, terms.hopping, np.sort(terms.flavor_pair)])
        kinds = np.unique(kinds, axis=0, return_inverse=True)[1].ravel()
        steps, lived, unsigned, vertices = (
            np.bincount(kinds, sums)[kinds] + 1e-300 for sums in (steps, lived, unsigned, vertices)
        )
        visits = _MEASURING_VISITS if point.counts_crossings or point.counts_lifetimes else _VISITS
        longest = np.max(steps / vertices / np.maximum(np.ceil(self.worms), 1) * (self.worms > 0))
        self.worms = self.worms * np.clip(visits * vertices / steps, 0.1, 10) ** (
            1 if self.age < _FIRST_VERDICT else 0.3
        )
        self.worms = np.maximum(self.worms, self.worms > 0)
        if model.is_grand_canonical:
            return
        if not _fixes_mu(point):
            step = np.clip(
                lived * steps / (2 * unsigned**2 * self.beta + 1e-300), -model.mean_hopping, model.mean_hopping
            ) * (self.worms > 0)
            self.mu = self.mu - step * (0.7 if self.age < _FIRST_VERDICT else 0.3)
        factor = 0.5 if has_failed or longest > 4 else 2 if longest < 1 else 1
        self.wall = min(max(factor * self.wall, model.time_unit), self.beta)

    def _flatten_lifetimes(self, point: WorldLinePoint, stride: float, counts: Floats) -> None:
        """The boost goes toward the fermion's mass, at which long worms would be as common as short ones."""
        near, far = counts[1 : MARKS // 2].sum() + 10, counts[-(MARKS // 2 - 1) :].sum() + 10
        decay = math.log(near / far) / ((MARKS - MARKS // 2) * stride)
        mass = max(self.boost + decay, 0)
        self.boost += (_BOOST_SHARE * mass - self.boost) * max(1 / (1 + self.age / 8), 0.1)
        natural = _LIFETIMES * _BOOST_SHARE / (MARKS * max(self.boost, 1e-9))
        self.stride = min(natural, 1.3 * self.stride, self.beta / (2 * MARKS))

    def _may_double(self, point: WorldLinePoint, vertices: float) -> bool:
        model = point.model
        longest = max(_LONGEST_TIME * model.sites, 8 * SHORTEST_TIME) * model.time_unit
        is_open = not (model.temperature or point.walk.projection_time)
        return is_open and 2 * self.beta <= longest and 2 * vertices <= _MOST_VERTICES

    def _is_too_short(self, point: WorldLinePoint, probes: Floats) -> bool:
        """The energy alone can do with a quarter of the time that the rest needs."""
        lasting = np.median([lag_correlations(one[None])[1 if point.needs_bulk else 2] for one in probes])
        lacks_room = point.counts_lifetimes and 3 * MARKS * self.stride > self.beta
        is_lenient = self.age == _FIRST_VERDICT or self.has_ladder  # with ladders, twice the time triples the cost
        return lacks_room or lasting > (_PLAINLY_LASTING if is_lenient else _DECAYED)

    def _higher_chains(self, point: WorldLinePoint, totals: Floats) -> Array:
        """Those in a metastable state."""
        # This is the noise of a difference, if every other sweep is independent.
        noise = math.sqrt(_action_variance(totals) * 8 / self.age)
        return totals[:, ACTION] - totals[:, ACTION].min() > ALARM * noise + negligible_excess(point)


def _affords_ladder(point: WorldLinePoint, rungs: float, vertices: float) -> bool:
    """Return whether a chain with so many vertices can have so many rungs.

    In the ground state a ladder is often of no use, since it does not shorten the projection. So it must be cheap.
    """
    if rungs > MOST_RUNGS:
        return False
    sweeps = ladder_sweeps(lattice_of(point.model), rungs)
    most = _LADDER_SWEEPS_AT_A_GIVEN_TIME if point.walk.projection_time else _LADDER_SWEEPS
    return bool(point.model.temperature or sweeps <= most or sweeps * vertices <= _LADDER_VERTICES)


def _is_searched(point: WorldLinePoint) -> bool:
    """Return whether the lattice is so small that chains differ by their state, and not by slow waves within one."""
    return point.model.sites <= SEARCHED_SITES


def _has_near_wall(point: WorldLinePoint) -> bool:
    """Short worms give the Green function cheaply, unless a barrier is higher than the band is wide. A worm then gets
    to the other side only by waiting for the particles there to come, and a wall would hide what lies behind it."""
    model = point.model
    barrier = binding_force(model) + np.abs(np.diff(lattice_of(model).field)).max()
    return point.counts_crossings and not model.temperature and barrier <= 4 * model.mean_hopping


def _longest_warmup(point: WorldLinePoint) -> int:
    return LONGEST_WARMUP if point.fixed_warmup is None else point.fixed_warmup


def _shortest_time(point: WorldLinePoint) -> float:
    """Open loops feel the ends from further off than the probes do."""
    has_long_loops = (point.counts_crossings or bool(point.worm_kinds)) and point.model.sites > SEARCHED_SITES
    usual = SHORTEST_TIME * point.model.time_unit * (4 if has_long_loops else 1)
    return point.walk.projection_time or max(usual, 4 * point.longest_lag)


def _first_time(point: WorldLinePoint) -> float:
    """One that begins short has no room for walls between crystals, which a long one would keep for ever."""
    shortest, first = _shortest_time(point), max(_FIRST_TIME * point.model.time_unit, ordering_time(point.model))
    doublings = min(math.floor(math.log2(shortest / first)), _longest_warmup(point) // (2 * _FIRST_VERDICT))
    return shortest / 2 ** (max(doublings, 0) if point.walk.projection_time else doublings)


def _fixes_mu(point: WorldLinePoint) -> bool:
    return can_swap_holes(point.model)
