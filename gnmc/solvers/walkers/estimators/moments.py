"""The errors that the scatter of the walkers' moments does not show."""

import functools
import math

import numpy as np

from gnmc.analysis.estimates import (
    changes_to,
    longest_visits,
    plain_estimates,
    random_distances,
    slopes_of,
    stacked_values,
)
from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.observables.lookup import columns_for
from gnmc.physics.mean_field import competing_states
from gnmc.physics.model import Model
from gnmc.physics.moments import moments_of
from gnmc.solvers.walkers.estimators.energy import EnergyAnalysis
from gnmc.solvers.walkers.estimators.slow import SlowMode
from gnmc.solvers.walkers.guides import SMALL_SITES
from gnmc.solvers.walkers.settings import WalkerPoint
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.gamma import event_size, has_rare_events, student_factor
from gnmc.stats.thresholds import AUTOCORRELATION_TIMES, DECAYS, REACH


@functools.lru_cache(maxsize=1)
def _metastable_states(model: Model, observables: tuple[str, ...], count: int) -> tuple[Floats, Floats]:
    """Their energies over the first and lowest one's, and their moments."""
    states = competing_states(model, count, np.random.default_rng(0))
    moments = moments_of(model, columns_for(model, observables), np.array([state.occupations for state in states]))
    return np.array([state.energy - states[0].energy for state in states]), moments


def _metastable_visits(point: WalkerPoint, name: str, mean: Floats, energy: EnergyAnalysis) -> Floats:
    """For each value: how far the furthest metastable state lies, times how long a walker may stay in it."""
    competition = max(energy.competitions, key=lambda one: one.lasted)
    if not competition.has_rivals:
        return np.zeros_like(stacked_values(point, name, mean))
    _, moments = _metastable_states(point.model, point.measure.observables, competition.begun - 1)
    # The subpopulations tell only a typical stay. One beyond the projection times is left to the binning levels.
    assert point.forward_plan
    longest = min(DECAYS * competition.lasted, point.forward_plan.side_walk_steps) * point.step_time
    return changes_to(point, name, mean, moments).max(axis=0) * longest


def _tied_states(point: WalkerPoint, name: str, mean: Floats, energy: EnergyAnalysis) -> Floats:
    """For each value: how far it differs among the states whose energies the run is too short to tell apart. A young
    guide may sweep one of them away, and walkers that never pass between them don't find it again."""
    competition = max(energy.competitions, key=lambda one: one.left)
    if not (competition.has_rivals and competition.left > 1):
        return np.zeros_like(stacked_values(point, name, mean))
    excesses, moments = _metastable_states(point.model, point.measure.observables, competition.begun - 1)
    tied = moments[excesses * energy.steps * point.walk.beta < DECAYS * len(energy.competitions)]
    return np.ptp(tied @ slopes_of(point, name, mean)[: moments.shape[1]], axis=0)


def unseen_events(
    point: WalkerPoint, name: str, moments: Fluctuating, energy: EnergyAnalysis, ancestors: float
) -> dict[str, float]:
    """How far each value may be moved by events that the run has seen too few of, or none.

    Where a few events make the noise, a run that happens to have fewer also finds too small an error. And no run can
    rule out that one walker might spend a unit of time in a random state, or longer in a metastable one. Beyond the
    tuner's reach a guide may lock states out, so on a long lattice one ancestor might, for as long as a wave lasts.
    """
    share = 1 / (point.walk.walkers * energy.steps * point.step_time)
    lineage = min(energy.relaxation_steps / energy.steps, 1) / ancestors * (point.model.sites > SMALL_SITES)
    stacked = moments.apply(lambda values: stacked_values(point, name, values))
    visits, ties = (bound(point, name, moments.mean, energy) for bound in (_metastable_visits, _tied_states))
    distances, shifts = random_distances(point, name, moments.mean), {}
    errors = stacked.errors()
    longest = longest_visits(errors, np.array(list(distances.values())))
    for index, (key, distance) in enumerate(distances.items()):
        if distance > 0:
            unseen, series = max(share * max(distance, visits[index]), lineage * distance), stacked[index].deviations
            # Of events that come at random, a run may see none where it should see several.
            is_rare = has_rare_events(series) or errors[index] < share * distance
            unseen = max(unseen * (REACH if is_rare else 1), float(longest[index]), float(ties[index]) / REACH)
            shifts[key] = math.hypot(unseen, REACH * event_size(series))
    return shifts


def slow_estimates(point: WalkerPoint, name: str, slow: SlowMode, biases: dict[str, float]) -> dict[str, Estimate]:
    """With too few readings to tell an error, it is held above what the walkers' scatter leads one to expect."""
    mean, caution = slow.level.means.mean, student_factor(slow.level.readings, REACH)
    floors = slow.level.noise * np.sqrt(slow.level.variances @ slopes_of(point, name, mean) ** 2)
    floors *= slow.level.readings < AUTOCORRELATION_TIMES
    sizes = random_distances(point, name, mean)
    floor = dict(zip(sizes, floors, strict=True))
    return {
        key: one.with_error(caution * max(one.error, floor[key])).allowing(biases[key]) if sizes[key] else one
        for key, one in plain_estimates(point, name, slow.level.means).items()
    }
