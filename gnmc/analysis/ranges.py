"""This module finds the *range* of an observable: the most that one rare event can change one sample of it.

The floor that rare events set on an error is proportional to the range. An event is the least change that a Markov
chain can make: one particle moves, is added or is removed, or one level is excited.
"""

import functools
from collections.abc import Callable

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.base.text import grouped, stem
from gnmc.observables.kinds import FromMoments
from gnmc.physics.correlators import amplitudes
from gnmc.physics.model import Model
from gnmc.physics.moments import Columns, moments_of
from gnmc.stats.thresholds import CONSERVED, EXCITED_LEVEL

_STATES = 32
_STEP = 1e-4  # the fraction of an event by which a formula is differentiated numerically
_MOST_TRIALS = 256  # the most rows on which a formula is evaluated


def random_states(model: Model) -> Array:
    """Return random occupations by [state, flavour, site], with the model's numbers of particles if those are fixed."""
    random, shape = np.random.default_rng(0), (_STATES, model.flavors, model.sites)
    if model.is_grand_canonical:
        return random.random(shape) < random.random((_STATES, model.flavors, 1))
    return random.random(shape).argsort() < np.array(model.particles)[:, None]


def after_one_event(model: Model, states: Array) -> Array:
    """Return the states with one particle moved to a random empty site or, if their number is free, added or taken."""
    random, rows, moved = np.random.default_rng(1), np.arange(len(states)), states.copy()
    mobile = [flavor for flavor, count in enumerate(model.particles) if count in model.mobile_fillings]
    if model.is_grand_canonical:
        moved[rows, rows % model.flavors, random.integers(model.sites, size=len(rows))] ^= True
    elif mobile:
        flavors = np.resize(mobile, len(rows))
        order = (states[rows, flavors] + random.random((len(rows), model.sites))).argsort()
        moved[rows, flavors, order[:, 0]], moved[rows, flavors, order[:, -1]] = True, False
    return moved


@functools.lru_cache(maxsize=2)
def _changes_of_states(model: Model, columns: Columns) -> Floats:
    """Return the changes of the moments by [event, column]. A free number of particles has an event of its own."""
    states = random_states(model)
    changes = moments_of(model, columns, after_one_event(model, states)) - moments_of(model, columns, states)
    changes[:, columns.span("numbers")[1:]] = 0
    return changes


def _changes_of_paths(model: Model, columns: Columns, mean: Floats) -> Floats:
    """Return the changes by [event, column] of the moments that belong to a whole path in imaginary time."""
    rate, changes = model.temperature or 1 / model.time_unit, np.zeros((3, columns.moments))
    if model.mobile_fillings:
        changes[0, [*columns.span("potentials"), *columns.span("bond_orbits")]] = rate  # one hop more
        # The least winding is a whole turn at a temperature, and otherwise a step of all particles by one site.
        winding = model.sites if model.temperature else model.movers
        changes[0, columns.span("windings")] = winding**2 * rate / (2 * model.sites)
    for row, kind, size in ((1, "numbers", 1.0), (2, "heats", EXCITED_LEVEL * model.temperature)):
        if span := columns.span(kind):
            changes[row, span] = size, size * (2 * mean[span[0]] + size)
    return changes


def correlator_ranges(model: Model, name: str, variances: Floats) -> Floats:
    """Return the range of each wave's correlator. If an event changes a wave O by δ, it changes O² by 2 O δ + δ²."""
    states = random_states(model)
    changes = amplitudes(model, name, after_one_event(model, states)) - amplitudes(model, name, states)
    step = np.linalg.norm(changes, axis=-2).max(axis=0)
    return step * (2 * np.sqrt(np.maximum(variances, 0)) + step)


def ranges_from_columns(values: Callable[[Floats], Floats], mean: Floats, ranges: Floats | float) -> Floats:
    """Return the ranges of some functions of a row of means, if an event changes one column by its entry in `ranges`.

    In a very long row, columns that lie far apart are changed together. That can only overstate a range.
    """
    trials = min(len(mean), _MOST_TRIALS)
    events = ranges * (np.arange(len(mean)) % trials == np.arange(trials + 1)[:, None])  # the last row is no event
    found = values(mean + _STEP * events)
    return np.abs(found[:-1] - found[-1]).max(axis=0) / _STEP


def ranges_of(model: Model, columns: Columns, observable: FromMoments, mean: Floats) -> Floats:
    """Return the range of each value of an observable, near these mean moments.

    The entries of a list, such as a profile, share their largest range. One that a conservation law fixes has none.
    """
    states = _changes_of_states(model, columns).copy()
    states[:, columns.span("numbers")[1:]] = (
        2 * mean[columns.span("numbers")[:1]] * states[:, columns.span("numbers")[:1]]
    )
    events = np.vstack([states, _changes_of_paths(model, columns, mean), np.zeros(columns.moments)])
    with np.errstate(invalid="ignore", divide="ignore"):
        values = observable.values(model, columns, mean + _STEP * events)
    sizes = {name: np.nan_to_num(np.abs(one[:-1] - one[-1]).max()) / _STEP for name, one in values.items()}
    largest = {name: max(sizes[key] for key in keys) for name, keys in grouped(sizes, stem).items()}
    # In a dilute gas the random events miss many sites and distances, so only a dense one shows what is conserved.
    is_dense = 4 * model.movers >= model.sites * model.flavors or model.is_grand_canonical
    return np.array([0.0 if is_dense and sizes[key] < CONSERVED else largest[stem(key)] for key in sizes])
