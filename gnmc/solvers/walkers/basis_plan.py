"""When walkers measure the matrix correlator from which the chiral gap is read, and the ring that holds their paths."""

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
    """A reading takes some walkers' paths, and finds its origins among the samples that the last one did not have."""

    version: int  # of the basis
    operators: int
    sample_steps: int
    lags: tuple[int, ...]  # in samples
    new_samples: int  # from one reading to the next
    projection: int  # the age of the youngest origin, in samples
    paths: int

    @property
    def length(self) -> int:
        """The samples that a walker must remember."""
        return self.projection + self.new_samples + self.lags[-1]

    @property
    def reading_steps(self) -> int:
        return self.new_samples * self.sample_steps

    @property
    def filling_steps(self) -> int:
        """The steps after the warm-up until the first reading's own steps begin."""
        return (self.length - self.new_samples) * self.sample_steps


def plan_basis(model: Model, forward: ForwardPlan | None, walkers: int) -> BasisPlan | None:
    if not (forward and forward.separations):
        return None
    basis = operator_basis(model, _OPERATORS if model.sites <= LONGEST_SEPARATED else _OPERATORS_OF_A_LONG_CHAIN)
    return BasisPlan(VERSION, basis.size, forward.sample_steps, _LAGS, _NEW_SAMPLES, _PROJECTION, min(_PATHS, walkers))


@dataclass(frozen=True)
class Ring:
    """The states of its ancestors that each walker remembers, packed into bits."""

    sample_steps: int
    length: int  # in samples
    state_bytes: int

    @property
    def words(self) -> int:
        return -(-self.length * self.state_bytes // 8)


def ring_for(model: Model, *plans: PathPlan | BasisPlan | None) -> Ring | None:
    """Return the smallest ring that serves all these plans."""
    given = [plan for plan in plans if plan]
    if not given:
        return None
    steps = math.gcd(*(plan.sample_steps for plan in given))
    length = max(plan.length * plan.sample_steps for plan in given) // steps
    return Ring(steps, length, -(-model.flavors * model.sites // 8))
