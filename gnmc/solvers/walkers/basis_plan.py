"""The schedule of the matrix correlator that gives the chiral gap, and the buffer of the walkers' past states."""

import math
from dataclasses import dataclass

from gnmc.physics.model import Model
from gnmc.physics.operator_basis import VERSION, operator_basis
from gnmc.solvers.walkers.forward_plan import ForwardPlan
from gnmc.solvers.walkers.path_plan import PathPlan
from gnmc.stats.thresholds import LONGEST_SEPARATED

_LAGS = 0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 32
_NEW_SAMPLES, _PROJECTION = 96, 16
_PATHS = 48
_OPERATORS, _OPERATORS_OF_A_LONG_CHAIN = 32, 16


@dataclass(frozen=True)
class BasisPlan:
    """The schedule on which the walkers measure the correlator of `gnmc.physics.matrix_correlator`.

    Each walker remembers its ancestors' states at regular *samples*, and these form its path. A *reading* computes the
    correlator from the paths of some walkers. Its origins, the later times of the correlator, are taken from samples
    that no earlier reading has used as origins.
    """

    version: int  # the version of `gnmc.physics.operator_basis` that defined the operators
    operators: int
    sample_steps: int
    lags: tuple[int, ...]  # in samples
    new_samples: int  # the number of samples from one reading to the next
    projection: int  # the age of the youngest origin, in samples
    paths: int  # the number of walkers whose paths are read

    @property
    def length(self) -> int:
        """The number of samples that a walker must remember."""
        return self.projection + self.new_samples + self.lags[-1]

    @property
    def reading_steps(self) -> int:
        return self.new_samples * self.sample_steps

    @property
    def filling_steps(self) -> int:
        """The steps that fill the buffer after the warm-up. The first reading comes `reading_steps` after them."""
        return (self.length - self.new_samples) * self.sample_steps


def plan_basis(model: Model, forward: ForwardPlan | None, walkers: int) -> BasisPlan | None:
    """Return the plan of the matrix correlator, or None if the walk measures no correlator of σ in time."""
    if not (forward and forward.separations):
        return None
    basis = operator_basis(model, _OPERATORS if model.sites <= LONGEST_SEPARATED else _OPERATORS_OF_A_LONG_CHAIN)
    return BasisPlan(VERSION, basis.size, forward.sample_steps, _LAGS, _NEW_SAMPLES, _PROJECTION, min(_PATHS, walkers))


@dataclass(frozen=True)
class Ring:
    """The size of the circular buffer in which each walker keeps its ancestors' states, packed into bits."""

    sample_steps: int
    length: int  # in samples
    state_bytes: int

    @property
    def words(self) -> int:
        """The buffer's size in words of eight bytes."""
        return -(-self.length * self.state_bytes // 8)


def ring_for(model: Model, *plans: PathPlan | BasisPlan | None) -> Ring | None:
    """Return the smallest ring that serves all these plans."""
    given = [plan for plan in plans if plan]
    if not given:
        return None
    steps = math.gcd(*(plan.sample_steps for plan in given))
    length = max(plan.length * plan.sample_steps for plan in given) // steps
    return Ring(steps, length, -(-model.flavors * model.sites // 8))
