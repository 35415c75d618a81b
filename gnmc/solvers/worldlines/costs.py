"""Rough costs of a run, from its settings alone. They never depend on a clock, so neither do results."""

import math

import numpy as np

from gnmc.observables.kinds import Need
from gnmc.physics.model import Model
from gnmc.solvers.contract import Cost
from gnmc.solvers.worldlines.measuring.tuning import budget_of_steps
from gnmc.solvers.worldlines.settings import WorldLinePoint, glued_sweeps

SHORTEST_TIME = 32  # between the open ends, in the model's unit
_VERTEX_SECONDS, _SWEEP_SECONDS = 50e-9, 20e-6
_SNAPSHOT_SECONDS, _OCCUPATION_SECONDS = 200e-9, 2e-9
_WORM_CALL_SECONDS, _WORM_STEP_SECONDS, _STRAND_SECONDS = 80e-6, 25e-9, 7e-9  # the last for each that a head watches
_PRODUCT_SECONDS, _SITE_PAIR_SECONDS = 0.15e-9, 20e-9  # for the densities' covariance: on each slice, and in each sweep
_BLOCK_SECONDS, _LONGEST_BLOCK = 0.5, 128
_USUAL_WARMUP, _USUAL_BINS = 200, 128
_RANK_SECONDS = 2e-3  # a smaller share of a block is lost to messages


def _likely_time(point: WorldLinePoint) -> float:
    """Unless it is given, one that suits a gapless chain."""
    model = point.model
    guess = max(SHORTEST_TIME, model.sites * (4 if point.needs_bulk else 1)) * model.time_unit
    guess = max(guess, 4 * point.longest_lag)
    return 1 / model.temperature if model.temperature else point.walk.projection_time or guess


def _vertex_rate(model: Model) -> float:
    """Return the vertices of one flavour, per site and unit of time. Any field adds them, a uniform one too."""
    forces = model.largest_force * model.flavors / 4
    excess_field = abs(model.chemical_potential or 0) - 4 * forces
    return 1.2 * model.mean_hopping + forces + max(excess_field, 0)


def _measuring_seconds(point: WorldLinePoint, vertices: float) -> float:
    """Return the time for any measuring worms and products of densities, in a sweep with so many vertices in all."""
    model, seconds = point.model, 0.0
    for kind in point.worm_kinds:
        strands = len(kind.creates) * (1 + model.flavors * max(int(np.count_nonzero(model.hamiltonian.pair[1])), 1))
        seconds += _WORM_CALL_SECONDS + budget_of_steps(vertices) * (_WORM_STEP_SECONDS + _STRAND_SECONDS * strands)
    if Need.DENSITY_PAIRS in point.measure.needs:
        seconds += model.sites**2 * (_SITE_PAIR_SECONDS + _PRODUCT_SECONDS * _likely_time(point) / model.time_unit)
    return float(seconds)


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
    seconds += chains * _measuring_seconds(point, model.flavors * vertices)
    snapshot_bytes = point.snapshots_per_chain * model.sites * model.flavors
    seconds += chains * (point.snapshots_per_chain * _SNAPSHOT_SECONDS + snapshot_bytes * _OCCUPATION_SECONDS)
    block = 1 << int(math.log2(min(max(_BLOCK_SECONDS / seconds, 1), _LONGEST_BLOCK)))
    record = int(10 * kinks) + 8 * sum(map(math.prod, point.bin_shapes().values())) + model.sites * model.flavors
    own = -(-chains // ranks)
    scratch = (
        32 * vertices + 24 * kinks + 100 * point.snapshots_per_chain + 12 * snapshot_bytes + 30_000_000
    )  # of a thread
    scratch += 220 * kinks if point.worm_kinds else 0  # their linked lists
    scratch += 80 * model.sites**2 if Need.DENSITY_PAIRS in point.measure.needs else 0
    memory = 4 * own * record + min(own, 4) * scratch + 60 * model.sites**2
    if products := point.bin_shapes().get("density_pairs"):  # the analysis holds a few copies of all their bins
        memory += 4 * _USUAL_BINS * chains * 8 * math.prod(products)
    useful = min(max(int(seconds * block / _RANK_SECONDS), 1), chains)
    return Cost(
        seconds, block, int(memory), chains * record + 20_000, useful, chains, point.fixed_warmup or _USUAL_WARMUP
    )
