"""This module estimates a run's cost from its settings alone. It never reads a clock, so no result depends on one."""

import math

from gnmc.solvers.contract import Cost
from gnmc.solvers.fields.plan import block_units, species_of
from gnmc.solvers.fields.scales import scales_of
from gnmc.solvers.fields.settings import FieldPoint

_LANES = 16
# These are the times of a kick on one vector of orbitals, of the field on one site, and of one multiplication.
_KICK_SECONDS, _FIELD_SECONDS, _PRODUCT_SECONDS = 5e-9, 15e-9, 2e-11
_CALL_SECONDS, _BLOCK_SECONDS = 1e-4, 2e-6
_FORCES = 7  # the evaluations of the force in a step, with its share of the second time step and the measurements
_SECONDS_TO_A_STOP, _LONGEST_BLOCK = 1.0, 16
_USUAL_WARMUP = 20
_RANK_SECONDS = 2e-3  # a rank with less work than this in a block would spend most of its time on messages


def cost_of(point: FieldPoint, ranks: int) -> Cost:
    """Return the cost at the first projection time, since only the warm-up can tell whether it must be doubled."""
    model, plan, chains, sites = point.model, point.plan, point.walk.chains, point.model.sites
    kicks, blocks = plan.kicks(plan.step, plan.slices), plan.slices * plan.slice_units / block_units(model, plan.unit)
    widths = [_LANES * math.ceil(max(one.particles, 1) / _LANES) for one in species_of(model)]
    states = sum((2 * sites + width) * width for width in widths)

    def force(count: float) -> float:
        """Return the seconds for one evaluation of the force, on a grid of `count` blocks."""
        of_kicks = (
            kicks * sites * (_FIELD_SECONDS + _KICK_SECONDS * sum(widths) / _LANES + 2 * _PRODUCT_SECONDS * sites)
        )
        of_blocks = sum(_BLOCK_SECONDS + 3 * _PRODUCT_SECONDS * sites * width**2 for width in widths)
        return _CALL_SECONDS + of_kicks + count * of_blocks

    passes = 1 + 2 * scales_of(model).tunnels + point.needs_moments + 6 * point.needs_holes
    seconds = chains * ((_FORCES - 1) * force(blocks) + passes * force(plan.slices))
    field_bytes = 4 * sites * (kicks + plan.kicks(plan.second_step, plan.slices))
    sums = sum(8 * math.prod(point.series()[name].row_shape[1:]) for name in point.sample_axes())
    own, record = -(-chains // ranks), field_bytes + sums + 640 * sites
    grids = plan.slices * (1 + point.needs_holes) + (blocks if blocks < plan.slices else 0)
    workshop = 4 * states * grids + 18 * field_bytes + 200 * sites**2 * (point.needs_moments + 2 * point.needs_holes)
    block = 1 << int(math.log2(min(max(_SECONDS_TO_A_STOP / seconds, 1), _LONGEST_BLOCK)))
    useful = min(max(int(seconds * block / _RANK_SECONDS), 1), chains)
    memory = 4 * own * record + min(own, 4) * workshop
    return Cost(
        seconds, block, int(memory), chains * record + 640 * sites, useful, chains, point.fixed_warmup or _USUAL_WARMUP
    )
