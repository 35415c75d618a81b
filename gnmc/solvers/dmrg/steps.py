"""This module makes the next step of a run of DMRG.

A step is one sweep of one search, or a review of all searches once they have settled. It depends only on the point and
the course. So a resumed run repeats an unbroken one bit for bit, and any process can make the step.
"""

import math

import numpy as np
from tenpy.networks.mps import MPS
from tenpy.tools.optimization import temporary_level

from gnmc.observables.kinds import Need
from gnmc.solvers.dmrg.chain import Chain, chain_of
from gnmc.solvers.dmrg.course import GROUND, Course, Search
from gnmc.solvers.dmrg.excitations import Spectrum, start_for
from gnmc.solvers.dmrg.measure import occupations_of
from gnmc.solvers.dmrg.packing import pack, unpack
from gnmc.solvers.dmrg.reading import GroundLevels, take_reading
from gnmc.solvers.dmrg.settings import DmrgPoint
from gnmc.solvers.dmrg.starts import BROKEN, all_images, asymmetry, distinct_images, first_states, interleaved
from gnmc.solvers.dmrg.subspace import matrix_of
from gnmc.solvers.dmrg.sweep import sweep

_FEWEST_SWEEPS, _MOST_SWEEPS = 2, 8  # the limits on a search's sweeps in one stage
_FEWEST_NEW_SWEEPS, _MOST_NEW_SWEEPS = 4, 24  # the same for the stage in which it begins
# A search has settled if its energy would fall by less than this times the discarded weight and the hopping. Truncation
# costs more than that.
_SETTLED_SHARE = 0.5
_ROUNDING = 1e-12  # the relative rounding error of an energy
_LEAST_AMPLITUDE = 1e-7  # the amplitude of the states that a sweep drops even if it has room for them
_SAME_STATE = 0.99  # two searches have found the same state if their squared overlap exceeds this
_MOST_IMAGES = 3
_DEGENERATE = 1e-6  # closer energies, in units of the hopping, count as equal


def advance(point: DmrgPoint, course: Course) -> Course:
    """Make one step, and return the course. The given one may be changed."""
    with temporary_level("skip_arg_checks"):
        return _advance(point, course)


def _advance(point: DmrgPoint, course: Course) -> Course:
    chain = chain_of(point.ordering)
    if not course.searches:
        for occupations in first_states(point.model):
            course.add(GROUND, pack(chain.product_state(occupations)))
    if course.is_between_stages:
        course.stage += 1
        course.searches = [Search(one.purpose, False, discarded_weight=one.discarded_weight) for one in course.searches]
    order = course.indices(of_ground=True) + course.indices(of_ground=False)
    place = next((place for place, index in enumerate(order) if not course.searches[index].is_settled), None)
    if place is None:
        _review(point, chain, course)
    else:
        _improve(point, chain, course, order[place], order[:place])
    return course


def _improve(point: DmrgPoint, chain: Chain, course: Course, index: int, earlier: list[int]) -> None:
    """Sweep the search `index` once. A search for an excited level stays orthogonal to the `earlier` ones."""
    model, search, state = point.model, course.searches[index], unpack(chain, course.states[index])
    lower = [] if search.purpose == GROUND else [unpack(chain, course.states[one]) for one in earlier]
    scale = model.sites * model.flavors * (model.mean_hopping + model.largest_force)
    ceiling = max((course.searches[one].energies[-1] for one in earlier), default=0.0) + scale
    sweep(chain, state, search, point.dimension_in(course.stage), lower, ceiling)
    course.states[index] = pack(state)

    if search.purpose == GROUND and point.measures_the_state:
        search.occupations = [*search.occupations[-2:], occupations_of(chain, state).ravel().tolist()]
    search.is_settled = _has_settled(chain, search)
    if search.is_settled and search.purpose == GROUND:
        _drop_repeats(chain, course)


def _has_settled(chain: Chain, search: Search) -> bool:
    """Return whether further sweeps would change less than the truncation does, or no more sweeps are allowed."""
    made = len(search.energies)
    fewest, most = (_FEWEST_NEW_SWEEPS, _MOST_NEW_SWEEPS) if search.is_new else (_FEWEST_SWEEPS, _MOST_SWEEPS)
    if made >= most:
        return True
    if made < fewest or 0 < len(search.occupations) < 3:
        return False
    negligible = _SETTLED_SHARE * chain.model.mean_hopping * search.discarded_weight
    negligible += _ROUNDING * (abs(search.energies[-1]) + chain.model.mean_hopping)
    amplitude = math.sqrt(search.discarded_weight / len(chain.sites)) + _LEAST_AMPLITUDE
    return search.drift <= negligible and search.occupation_drift <= amplitude


def _drop_repeats(chain: Chain, course: Course) -> None:
    """Drop each settled search for the ground state that has found the same state as a lower one."""
    settled = [index for index in course.indices(of_ground=True) if course.searches[index].is_settled]
    settled.sort(key=lambda index: course.searches[index].energies[-1])
    if len(settled) > 1:
        overlaps = matrix_of(None, [unpack(chain, course.states[index]) for index in settled])
        course.drop([index for row, index in enumerate(settled) if np.any(overlaps[row, :row] ** 2 > _SAME_STATE)])


def _review(point: DmrgPoint, chain: Chain, course: Course) -> None:
    """Start any search that is missing. If none is, end the stage with a reading."""
    model, states = point.model, [unpack(chain, one) for one in course.states]
    ground = GroundLevels(chain, [states[index] for index in course.indices(of_ground=True)])
    if not course.has_images and asymmetry(model, ground.occupations) > BROKEN:
        course.has_images = True
        if images := distinct_images(ground.occupations, all_images(model, ground.occupations), _MOST_IMAGES):
            course.drop(course.indices(of_ground=False))  # the excited states are not orthogonal to the new searches
            for image in images:
                course.add(GROUND, pack(chain.product_state(interleaved(image))))
            return

    gaps = {}
    if point.probes or Need.LEVELS in point.measure.needs:
        spectrum = Spectrum(point, chain, course, states, ground.state)
        if purpose := spectrum.missing_search():
            course.add(purpose, pack(start_for(chain, ground.state, ground.occupations, purpose, len(states))))
            return
        gaps = spectrum.values()
    reading = take_reading(point, course, ground)
    reading.values |= gaps
    course.readings.append(reading)
    course.drop(_outdone(chain, course, states))
    reading.rivals = len(course.indices(of_ground=True)) - 1


def _outdone(chain: Chain, course: Course, states: list[MPS]) -> list[int]:
    """Return the searches for the ground state that lie too high to matter to any level that is wanted.

    A state lies within the square root of its variance of some level, so that is how far a search may still fall.
    """
    energies, candidates = [search.energies[-1] for search in course.searches], course.indices(of_ground=True)
    lowest = min(energies[index] for index in candidates)
    highest = max([lowest, *(energies[index] for index in course.indices(of_ground=False))])
    highest += _DEGENERATE * chain.model.mean_hopping

    def reach(index: int) -> float:
        return math.sqrt(abs(chain.hamiltonian.variance(states[index]))) + course.searches[index].drift

    return [index for index in candidates if energies[index] > highest and energies[index] - reach(index) > highest]
