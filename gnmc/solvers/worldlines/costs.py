"""Rough costs of a run, from its settings alone. They never depend on a clock, so neither do results."""

import math

from gnmc.observables.kinds import Need
from gnmc.physics.model import Model
from gnmc.solvers.contract import Cost
from gnmc.solvers.worldlines.settings import WorldLinePoint, glued_sweeps

SHORTEST_TIME = 32  # between the open ends, in the model's unit
_VERTEX_SECONDS, _SWEEP_SECONDS = 50e-9, 20e-6
_SNAPSHOT_SECONDS, _OCCUPATION_SECONDS = 200e-9, 2e-9
_BLOCK_SECONDS, _LONGEST_BLOCK = 0.5, 128
_USUAL_WARMUP = 200
_RANK_SECONDS = 2e-3  # a smaller share of a block is lost to messages


def _likely_time(point: WorldLinePoint) -> float:
    """Unless it is given, one that suits a gapless chain."""
    model = point.model
    guess = max(SHORTEST_TIME, model.sites * (4 if point.needs_bulk else 1)) * model.time_unit
    guess = max(guess, 4 * max(point.lags, default=0))
    return 1 / model.temperature if model.temperature else point.walk.projection_time or guess


def _vertex_rate(model: Model) -> float:
    """Return the vertices of one flavour, per site and unit of time. Any field adds them, a uniform one too."""
    forces = model.largest_force * model.flavors / 4
    excess_field = abs(model.chemical_potential or 0) - 4 * forces
    return 1.2 * model.mean_hopping + forces + max(excess_field, 0)


def cost_of(point: WorldLinePoint, ranks: int) -> Cost:
    """Return the cost without ladders, since only the warm-up can tell whether the chains need them.

    A ladder has so few rungs that it takes about a megabyte at most. docs/worldlines.md gives the time that it adds.
    """
    model, chains = point.model, point.walk.chains
    area = model.sites * _likely_time(point)
    vertices, kinks = area * _vertex_rate(model) + 2 * model.sites, 0.7 * area * model.flavors * model.mean_hopping
    seconds = chains * (_SWEEP_SECONDS + _VERTEX_SECONDS * model.flavors * (vertices + kinks / 8))
    if Need.PURITY in point.measure.needs:  # each level of windows costs about a sweep
        seconds, kinks = (
            seconds * (1 + glued_sweeps(model) * math.log2(max(_likely_time(point) / model.time_unit / 2, 2))),
            2 * kinks,
        )
    snapshot_bytes = point.snapshots_per_chain * model.sites * model.flavors
    seconds += chains * (point.snapshots_per_chain * _SNAPSHOT_SECONDS + snapshot_bytes * _OCCUPATION_SECONDS)
    block = 1 << int(math.log2(min(max(_BLOCK_SECONDS / seconds, 1), _LONGEST_BLOCK)))
    record = int(10 * kinks) + 8 * sum(map(math.prod, point.bin_shapes().values())) + model.sites * model.flavors
    own = -(-chains // ranks)
    scratch = (
        32 * vertices + 24 * kinks + 100 * point.snapshots_per_chain + 12 * snapshot_bytes + 30_000_000
    )  # of a thread
    memory = 4 * own * record + min(own, 4) * scratch + 60 * model.sites**2
    useful = min(max(int(seconds * block / _RANK_SECONDS), 1), chains)
    return Cost(
        seconds, block, int(memory), chains * record + 20_000, useful, chains, point.fixed_warmup or _USUAL_WARMUP
    )
