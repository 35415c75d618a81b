"""Rough costs of a walk, from its settings alone. They never depend on a clock, so neither do results."""

import numpy as np

from gnmc.base.arrays import Ints
from gnmc.physics.model import Model
from gnmc.solvers.contract import Cost
from gnmc.solvers.team import Team
from gnmc.solvers.walkers.added_terms import near_patterns
from gnmc.solvers.walkers.settings import SAMPLE_SIZE, WalkerPoint

CHUNK = 128  # walkers that share a random stream, and that a thread or a rank takes as a whole

_BLOCK_SECONDS, _LONGEST_BLOCK_SECONDS = 0.03, 1.5
_STEPS_PER_REBUILD = 32  # keeps the rebuild at the start of a block to a few percent
_RANK_SECONDS = 0.4e-3  # a smaller share of a step is lost to messages
_THREAD_SECONDS = 50e-6  # a smaller share of a step is lost to barriers and cache traffic
_TRIAL_NANOSECONDS = 7  # for each site and flavour
_ENERGY_NOISE, _STRONG_FORCE, _UNEVEN_NOISE = 1e-11, 1.0, 3.0  # in round figures from docs/performance.md
_LONG_ROWS = 240  # sites × rows that a hop would change


def is_long(model: Model) -> bool:
    """Then it pays to let a hop change only the rates near it, and the others once in a while."""
    return model.sites * min(model.flavors, 3) > _LONG_ROWS


def has_one_row(model: Model) -> bool:
    """The guide's pair terms are the same all round a ring, so one site's row of a table serves all."""
    return model.is_ring and not ((model.bond_hopping or model.pair) and near_patterns(model))


def _site_terms(model: Model) -> int:
    """At most, in the guide."""
    return (
        model.sites * (2 if model.flavor_potential else 1) if set(model.terms) - {"flavor_hopping", "flavor_u"} else 0
    )


def _hops_per_walker(point: WalkerPoint) -> float:
    """In one step."""
    return 0.3 * point.model.sites * point.model.flavors * point.step_time


def _walker_nanoseconds(point: WalkerPoint, hops: float) -> float:
    """For one step with that many hops."""
    model, acts_nearby = point.model, is_long(point.model)
    return (hops + 1) * ((100 + 0.25 * model.sites if acts_nearby else 20 + 0.7 * model.sites) + model.flavors)


def step_seconds(point: WalkerPoint) -> float:
    return point.walk.walkers * _walker_nanoseconds(point, _hops_per_walker(point)) * 1e-9


def trial_slowdown(point: WalkerPoint, rate: float) -> float:
    """The cost of a step with the trial function over that without, for walkers that hop at this rate."""
    return 1 + _TRIAL_NANOSECONDS * point.model.sites * point.model.flavors / _walker_nanoseconds(
        point, rate * point.walk.beta
    )


def block_steps(point: WalkerPoint) -> int:
    """Steps between the moments at which a run can be saved or stopped."""
    seconds = step_seconds(point)
    steps = max(_BLOCK_SECONDS / seconds, min(_STEPS_PER_REBUILD, _LONGEST_BLOCK_SECONDS / seconds))
    return max(1, int(min(steps, 1e5 / (_hops_per_walker(point) + 10))))  # the cap bounds rounding drift and buffers


def chunks_of(point: WalkerPoint) -> int:
    return -(-point.walk.walkers // CHUNK)


def bounds_in(team: Team, walkers: int) -> Ints:
    """Where each member's walkers start, and where the last one's end. Each holds whole chunks."""
    return np.minimum(-(-walkers // CHUNK) * np.arange(team.size + 1) // team.size * CHUNK, walkers)


def useful_threads(point: WalkerPoint) -> int:
    return max(1, int(step_seconds(point) / _THREAD_SECONDS))


def _remembered_bytes(point: WalkerPoint) -> int:
    """By one walker, for forward walking."""
    if not (plan := point.forward_plan):
        return 0
    sums = (plan.projections[-1] + 2 + 3 * plan.levels) * (plan.columns + 1) + plan.bond_orbits
    return 8 * (sums + max(plan.separations, default=0) + 9 + (point.ring.words if point.ring else 0))


def memory_bytes(point: WalkerPoint, ranks: int = 1) -> int:
    """An upper estimate for one task, on each of the ranks that share it, without the interpreter and its libraries."""
    model, plan = point.model, point.forward_plan
    walker = 8 * (2 * model.sites + 8) * (model.flavors + 3) + 4 * model.sites * model.flavors + 400
    sample = SAMPLE_SIZE * (walker + 12 * model.sites * model.flavors)
    if plan and plan.green_distances:  # a side walk has walkers of its own
        walker = 2 * walker + 24 * plan.green_distances * (1 + plan.green_orbits)
    walker += 4 * _remembered_bytes(point)  # it is copied for each checkpoint
    tables = 8 * model.sites**2 * (15 if has_one_row(model) else 39) + 8 * 100 * model.sites * (model.flavors + 8)
    tables += 8 * _site_terms(model) * (16 * _site_terms(model) + 12 * SAMPLE_SIZE)
    tables += 64 * (2 * model.flavors + 16) * (model.sites + 16) * min(chunks_of(point), 16)  # the trial's scratch
    own = min(-(-chunks_of(point) // ranks) * CHUNK, point.walk.walkers)
    return own * walker + 150 * point.walk.walkers + sample + tables + 30_000_000


def energy_noise(model: Model) -> float:
    """Estimate the square of the total energy's error after one CPU second.

    The guide is exact for free fermions on a uniform chain. Its flaws grow with the forces between near neighbours,
    and with terms that differ from site to site.
    """
    middle, pair = model.sites // 2, model.hamiltonian.pair
    force = abs(pair[middle, middle] - pair[middle, middle - 1]) + np.abs(model.hamiltonian.flavor_pair).max()
    strength = min(force / model.mean_hopping / _STRONG_FORCE, 1) ** 2 + (_UNEVEN_NOISE if model.terms else 0)
    return _ENERGY_NOISE * model.sites**3 * model.flavors * model.mean_hopping**2 * strength


def cost_of(point: WalkerPoint, ranks: int) -> Cost:
    model, seconds, chunks = point.model, step_seconds(point), chunks_of(point)
    record = model.flavors * (model.sites // 8 + 1) + _remembered_bytes(point) + 4
    curvature = 8 * (60 + _site_terms(model)) ** 2  # by the guide's parameters
    useful = min(max(1, int(seconds / _RANK_SECONDS)), chunks)
    checkpoint = point.walk.walkers * record + curvature + 20_000
    return Cost(seconds, block_steps(point), memory_bytes(point, ranks), checkpoint, useful, chunks)
