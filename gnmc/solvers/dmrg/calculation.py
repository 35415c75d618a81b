"""This module makes a run of DMRG a `Calculation`, which can be saved after each step."""

import numpy as np

from gnmc.analysis.solution import Solution
from gnmc.base.archive import from_archive, to_archive
from gnmc.base.arrays import Array
from gnmc.observables.series import error_of
from gnmc.solvers.contract import Block, Calculation
from gnmc.solvers.dmrg.costs import steps_left
from gnmc.solvers.dmrg.course import Course
from gnmc.solvers.dmrg.estimates import solution_of
from gnmc.solvers.dmrg.settings import FEWEST_STAGES, DmrgPoint
from gnmc.solvers.dmrg.worker import make_step

_ROWS = 1024  # a checkpoint spreads the bytes of a course over this many rows
_LENGTH_BYTES = 8


def records_of(course: Course) -> Array:
    """Return a course as rows of bytes. Their width is a power of two, so that the file seldom has to grow."""
    data = to_archive(course.as_arrays())
    data = len(data).to_bytes(_LENGTH_BYTES, "little") + data
    width = 1 << (len(data) // _ROWS).bit_length()
    return np.frombuffer(data.ljust(_ROWS * width, b"\0"), np.uint8).reshape(_ROWS, width)


def course_in(records: Array) -> Course:
    """Return the course that `records_of` has turned into these rows."""
    data = records.tobytes()
    length = int.from_bytes(data[:_LENGTH_BYTES], "little")
    return Course.from_arrays(from_archive(data[_LENGTH_BYTES : _LENGTH_BYTES + length]))


def meets_targets(point: DmrgPoint, solution: Solution) -> bool:
    """Return whether the solution needs no further stage.

    A target whose value is missing counts as met once the energy has reached the default accuracy.
    """
    if solution.warnings or (solution.energy_per_flavor.error * point.model.flavors > (point.energy_target or np.inf)):
        return False
    errors = {name: error_of(name, solution.estimates) for name in point.walk.targets}
    is_converged = solution.energy_per_flavor.error * point.model.flavors <= point.usual_error
    return all(
        errors[name] <= target or (is_converged and errors[name] == np.inf)
        for name, target in point.walk.targets.items()
    )


class Sweeps(Calculation):
    """This calculation makes one step of DMRG in each call of `advance`."""

    def __init__(self, point: DmrgPoint) -> None:
        self._point, self._course = point, Course()

    def _outcome(self) -> tuple[Solution | None, bool]:
        """Return the solution, if a stage has just ended with one, and whether it is the last."""
        point, course = self._point, self._course
        solution = solution_of(point, course.readings) if course.is_between_stages else None
        if solution is None or len(course.readings) < FEWEST_STAGES:
            return solution, False
        is_untruncated = all(reading.is_untruncated for reading in course.readings[-FEWEST_STAGES:])
        return solution, course.stage >= len(point.dimensions) - 1 or is_untruncated or meets_targets(point, solution)

    def advance(self, steps: int, threads: int) -> Block:
        seconds = 0.0
        if not self._outcome()[1]:  # a resumed run may be finished already, if its target has changed
            self._course, seconds = make_step(self._point, self._course)
        course, (solution, is_last) = self._course, self._outcome()
        reading = course.readings[-1] if course.is_between_stages else None
        energies = [course.searches[index].energies for index in course.indices(of_ground=True)]
        energy = reading.energy if reading else min((one[-1] for one in energies if one), default=0.0)
        row = [self._point.dimension_in(course.stage), reading is not None, reading.variance if reading else 0.0]
        return Block(
            {"energy": np.array([energy / self._point.model.flavors]), "stages": np.array([row], float)},
            helper_seconds=seconds,
            solution=solution,
            is_last=is_last,
            steps_left=steps_left(self._point, course),
        )

    def save(self) -> tuple[dict[str, Array], Array]:
        return {}, records_of(self._course)

    def restore(self, state: dict[str, Array], records: Array) -> None:
        self._course = course_in(records)
