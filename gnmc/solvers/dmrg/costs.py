"""This module estimates DMRG's cost from the settings alone. It never reads a clock, so no result depends on one.

The bond dimension that a model needs is estimated from the entanglement of free fermions in its mean field.
"""

import functools
import math

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.eigen import eigenpairs
from gnmc.observables.catalogue.levels import LEVELS
from gnmc.observables.catalogue.transfers import OF_TWO_FLAVORS, equivalent_pairs
from gnmc.observables.kinds import Need
from gnmc.observables.lookup import columns_for, observable_of
from gnmc.physics.mean_field import alike_flavors, even_occupations, hopping_matrix
from gnmc.physics.model import Model
from gnmc.solvers.contract import Cost
from gnmc.solvers.dmrg.course import Course
from gnmc.solvers.dmrg.settings import AT_EQUAL_TIMES, CORRECTION_WIDTH, FEWEST_STAGES, DmrgPoint

IMPORT_SECONDS = 0.7
_LISTED_STATES = 8192
_ERROR_PER_WEIGHT = 1.0  # the energy's error per site, in units of the hopping, over the discarded weight
# Without a target, a result is useful if its energy per site and flavour has this error, in units of the hopping. That
# is about what Monte Carlo gives.
_USEFUL_ERROR = 1e-5
_FIRST_STEPS, _LATER_STEPS = 12, 4  # the steps of a search in its first and in each later stage, with the review
_UPDATE_SECONDS, _STATE_SECONDS, _CUBE_SECONDS = 1.5e-3, 3e-5, 2e-10  # for a local update with two flavours
_PAIR_SECONDS = 3e-4  # for a correlation of two orbitals
_CORRECTION_SWEEPS = 4  # a correction vector costs as much in a stage as this many sweeps at its bond dimension
# To meet an observable's target, the energy's error must be about this fraction of it, in units of the hopping.
_STRICTNESS = {
    Need.PURITY: 1e-3,
    Need.SCHMIDT_SPECTRUM: 1e-2,
    Need.BOND_RESPONSE: 1e-2,
    **dict.fromkeys(AT_EQUAL_TIMES, 0.1),
}
_LIBRARY_BYTES = 60_000_000


@functools.lru_cache(maxsize=16)
def discarded_weights(model: Model) -> Floats:
    """Return the weight that is discarded by keeping 1, 2, … Schmidt states at the middle of the lattice.

    The state is that of free fermions in the model's mean field.
    """
    fields, weights = model.hamiltonian.mean_fields(even_occupations(model)), np.ones(1)
    for members in alike_flavors(model, fields):
        orbitals = eigenpairs(hopping_matrix(model, members[0]) + np.diag(fields[members[0]]))[1]
        half = orbitals[: model.sites // 2, : model.particles[members[0]]]
        occupations = np.linalg.eigvalsh(half @ half.T)
        for occupation in np.repeat(occupations[np.abs(occupations - 0.5) < 0.5 - 1e-12], len(members)):
            weights = -np.sort(-np.outer(weights, [occupation, 1 - occupation]).ravel())[:_LISTED_STATES]
    return np.maximum(1 - np.cumsum(weights), 0)


def _likely_error(model: Model, dimension: int) -> float:
    """Return the likely error of the total energy."""
    weights = discarded_weights(model)
    return _ERROR_PER_WEIGHT * model.mean_hopping * model.sites * weights[min(dimension, len(weights)) - 1]


def _goal(point: DmrgPoint) -> float:
    """Return the error of the total energy at which all targets are likely to be met."""
    goals = []
    for name, target in point.walk.targets.items():
        need = observable_of(name, point.measure.observables).need
        goals.append(target * point.model.mean_hopping * _STRICTNESS.get(need, 1))
    return min([*goals, point.energy_target or math.inf])


def likely_dimensions(point: DmrgPoint) -> list[int]:
    """Return the bond dimensions of the stages that the run is likely to make."""
    dimensions = point.dimensions
    enough = (stage for stage, one in enumerate(dimensions) if _likely_error(point.model, one) <= _goal(point))
    return dimensions[: max(next(enough, len(dimensions)) + 1, FEWEST_STAGES)]


def is_within_reach(point: DmrgPoint) -> bool:
    """Return whether the cap is likely to allow the targets or, if there are none, a useful result."""
    model = point.model
    useful = _USEFUL_ERROR * model.mean_hopping * model.sites * model.flavors
    return _likely_error(model, point.dimensions[-1]) <= (_goal(point) if point.walk.has_target else useful)


def _searches(point: DmrgPoint) -> int:
    return 1 + 2 * len(point.probes) + (LEVELS - 1) * (Need.LEVELS in point.measure.needs)


def _sweep_seconds(point: DmrgPoint, dimension: int) -> float:
    """Estimate the time of one sweep. More flavours make more blocks of charge, and a ring's MPO is twice as wide."""
    model = point.model
    kept = min(dimension, int(np.count_nonzero(discarded_weights(model) > 1e-15)) + 1)
    update = _UPDATE_SECONDS * min(model.flavors, 3) + _STATE_SECONDS * kept * 4.0 ** (min(model.flavors, 4) - 2)
    return 2 * point.ordering.length * (update + _CUBE_SECONDS * kept**3) * (1.5 if model.is_ring else 1)


def _reading_seconds(point: DmrgPoint, dimension: int) -> float:
    model, needs, columns = point.model, point.measure.needs, columns_for(point.model, point.measure.observables)
    has_covariance = max(columns.distances, columns.flavor_distances) > 1 or Need.DENSITY_PAIRS in needs
    tables = model.flavors**2 / 2 if has_covariance else 0
    tables += model.flavors / 2 if needs & {Need.ONE_BODY, Need.FLAVOR_ONE_BODY} else 0
    tables += sum(len(set(map(frozenset, equivalent_pairs(model)))) for _ in needs.intersection(OF_TWO_FLAVORS))
    seconds = _PAIR_SECONDS * tables * model.sites * point.ordering.length
    if Need.BOND_RESPONSE in needs:
        seconds += _CORRECTION_SWEEPS * _sweep_seconds(point, CORRECTION_WIDTH * dimension)
    return seconds


def steps_left(point: DmrgPoint, course: Course) -> float:
    later_stages = max(len(likely_dimensions(point)) - 1 - course.stage, 0)
    unsettled = sum(not search.is_settled for search in course.searches)
    return _LATER_STEPS * (later_stages * len(course.searches) + unsettled / 2) + 1


def cost_of(point: DmrgPoint) -> Cost:
    model, dimensions, searches = point.model, likely_dimensions(point), _searches(point)
    steps = searches * np.array([_FIRST_STEPS] + [_LATER_STEPS] * (len(dimensions) - 1))
    seconds = steps @ [_sweep_seconds(point, one) for one in dimensions]
    seconds += sum(_reading_seconds(point, one) for one in dimensions)
    # Conserved charges leave about one entry in 3^Nf nonzero, and 2 Nf hopping terms cross each bond of the MPO.
    matrix = 8 * point.ordering.length * dimensions[-1] ** 2 / 3 ** min(model.flavors, 4)
    state = matrix * 2 ** len(point.ordering.groups[0])
    environments = matrix * (4 + 2 * model.flavors * (2 if model.is_ring else 1))
    # The correction vector has its own environments: those of H, and those of the dimerisation with the state.
    if Need.BOND_RESPONSE in point.measure.needs:
        environments *= CORRECTION_WIDTH * (CORRECTION_WIDTH + 1)
    tables = 24 * (model.sites * model.flavors) ** 2
    memory = int(8 * (searches + 1) * state + 2 * environments + tables + _LIBRARY_BYTES)
    return Cost(
        step_seconds=float(seconds / steps.sum()),
        block_steps=1,
        memory_bytes=memory,
        checkpoint_bytes=int(2 * searches * state),
        usual_steps=int(steps.sum()),
        saves_every_block=True,
    )
