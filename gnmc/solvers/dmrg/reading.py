"""This module measures what the searches for the ground state have found at the end of a stage."""

from collections.abc import Sequence

import numpy as np
from tenpy.networks.mps import MPS

from gnmc.observables.kinds import Need
from gnmc.observables.lookup import needing
from gnmc.solvers.dmrg.chain import Chain
from gnmc.solvers.dmrg.course import Course, Reading
from gnmc.solvers.dmrg.extrapolation import energy_of
from gnmc.solvers.dmrg.measure import measure, occupations_of
from gnmc.solvers.dmrg.response import response_of
from gnmc.solvers.dmrg.settings import CORRECTION_WIDTH, DmrgPoint
from gnmc.solvers.dmrg.starts import asymmetry, distinct_images, lattice_images
from gnmc.solvers.dmrg.subspace import combination, levels_in

_UNDECIDED = 2.0  # a level within this many errors of the lowest energy may be the true ground state


class GroundLevels:
    """These are the levels in the space that the searches for the ground state span. `state` is the lowest."""

    def __init__(self, chain: Chain, candidates: Sequence[MPS]) -> None:
        self.chain, self.candidates = chain, candidates
        self.energies, self._vectors = levels_in(chain.hamiltonian, candidates)
        self.state = self.level(0)
        self.occupations = occupations_of(chain, self.state)

    def level(self, index: int) -> MPS:
        return combination(self.candidates, self._vectors[:, index])


def take_reading(point: DmrgPoint, course: Course, ground: GroundLevels) -> Reading:
    """Measure the lowest level, and any other whose energy can't be told from it within the error."""
    model, chain, energy = point.model, ground.chain, float(ground.energies[0])
    leader = min((course.searches[index] for index in course.indices(of_ground=True)), key=lambda one: one.energies[-1])
    images = distinct_images(ground.occupations, lattice_images(model, ground.occupations), len(ground.candidates))
    reading = Reading(
        bond_dimension=int(max(max(state.chi) for state in ground.candidates)),
        energy=energy,
        variance=abs(float(chain.hamiltonian.variance(ground.state, energy))),
        drift=leader.drift,
        discarded_weight=max(search.discarded_weight for search in course.searches),
        excited_drift=max((course.searches[index].drift for index in course.indices(of_ground=False)), default=0.0),
        occupation_drift=leader.occupation_drift,
        asymmetry=asymmetry(model, ground.occupations),
        lacks_images=len(images) >= len(ground.candidates),
    )
    found = [measure(chain, ground.state, point.measure.observables, ground.occupations, energy)]
    error, level = energy_of(model, [*course.readings, reading]).error, [ground.state]
    for index in range(1, np.searchsorted(ground.energies, energy + _UNDECIDED * error) if course.readings else 0):
        level.append(state := ground.level(index))
        occupations = occupations_of(chain, state)
        reading.ambiguity = max(reading.ambiguity, float(np.abs(occupations - ground.occupations).max()))
        found.append(measure(chain, state, point.measure.observables, occupations, ground.energies[index]))
    for name in needing(point.measure.observables, Need.BOND_RESPONSE):
        dimension = max(CORRECTION_WIDTH * point.dimension_in(course.stage), *ground.state.chi)
        responses = [
            response_of(chain, level[index:] + level[:index], ground.energies[index], error, dimension)
            for index in range(len(level))
        ]
        if all(responses):
            for own, response in zip(found, filter(None, responses), strict=True):
                own[name] = response.susceptibility
                reading.response_doubt = max(reading.response_doubt, response.doubt)
                reading.response_weight = max(reading.response_weight, response.discarded_weight)
    for name in found[0]:
        values = [one[name] for one in found if name in one]
        reading.values[name] = (max(values) + min(values)) / 2
        if len(found) > 1:
            reading.spreads[name] = (max(values) - min(values)) / 2
    return reading
