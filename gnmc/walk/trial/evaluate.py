"""f and the local energy of the trial function, for eight walkers at once."""

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.vector_math import quick_exp
from gnmc.compiler.vectors import LANES, Pointer, Vector, at_least, multiply_add, shifted, splat
from gnmc.walk.factors import Factors
from gnmc.walk.lattice import POTENTIAL, Lattice
from gnmc.walk.trial.changes import own_changes, shared_changes, soliton_changes
from gnmc.walk.trial.collective import (
    joint_phase_term,
    order_term,
    phase_change,
    phase_of,
    single_phase_term,
    turned,
)
from gnmc.walk.trial.heights import read_flavor, sketch_rates, total_density
from gnmc.walk.trial.lanes import (
    gather_occupations,
    gather_rates,
    get,
    line,
    put,
    walker_in,
)
from gnmc.walk.trial.terms import (
    RANGE,
    STRENGTH,
    Trial,
)
from gnmc.walk.trial.workspace import (
    ALL_EVEN,
    ALL_ODD,
    FLAVORS,
    PHASE,
    RATES,
    lines_of,
    own_block,
)


@inline
def _clipped(table: Pointer, value: Vector) -> Vector:
    return 0.0 - at_least(0.0 - at_least(value, -table[RANGE]), -table[RANGE])


@routine
def evaluate(
    lattice: Lattice,
    factors: Factors,
    trial: Trial,
    table: Pointer,
    walkers: Floats,
    first: int,
    last: int,
    work: Pointer,
) -> None:
    """For the walkers from `first` on, starts `work` with three vectors: exp(f) ω_Ψ, exp(f), and f unclipped."""
    words = line(lattice, work, FLAVORS + 2 * lattice.flavors)
    gather_occupations(lattice, walkers, first, last, words)
    value, sigma = total_density(lattice, trial, table, words, work)
    rate, current = splat(0.0), splat(0.0)
    total, product = (splat(0.0), splat(0.0)), (splat(1.0), splat(0.0))
    for flavor in range(lattice.flavors):
        centre = read_flavor(lattice, trial, table, words, flavor, work)
        z = phase_of(trial.phases, centre, shifted(lines_of(lattice, work, flavor)[1], LANES * PHASE))
        pairs, own_rate, own_current = sketch_rates(lattice, trial, table, flavor, work)
        own_changes(lattice, own_block(lattice, table, flavor), flavor, own_rate, own_current, work)
        value, rate, current = value + pairs + single_phase_term(table, z), rate + own_rate, current + own_current
        total, product = (total[0] + z[0], total[1] + z[1]), turned(product, z[0], z[1])
    shared_changes(lattice, table, rate, current, sigma, work)
    if trial.doped >= 0:
        value += soliton_changes(lattice, trial, table, work)
    value += table[STRENGTH] * rate + order_term(table, sigma) + joint_phase_term(table, total, product)

    flow, rates = splat(0.0), line(lattice, work, RATES)
    evens, odds = line(lattice, work, ALL_EVEN), line(lattice, work, ALL_ODD)
    for flavor in range(lattice.flavors):
        directions, changes = lines_of(lattice, work, flavor)
        z = get(changes, PHASE), get(changes, PHASE + 1)
        right = phase_change(table, z, total, product, trial.phases[1, 0], trial.phases[1, 1])
        left = phase_change(table, z, total, product, trial.phases[1, 0], -trial.phases[1, 1])
        even, odd = value + 0.5 * (right + left), 0.5 * (right - left)
        gather_rates(lattice, factors, walkers, first, last, flavor, rates)
        for bond in range(lattice.bonds):
            after = multiply_add(
                get(directions, bond), odd + get(odds, bond), even + get(evens, bond) + get(changes, bond)
            )
            flow = multiply_add(get(rates, bond), quick_exp(_clipped(table, after)), flow)

    for lane in range(LANES):
        work[lane] = walker_in(lattice, walkers, first, last, lane)[POTENTIAL]
    weight = quick_exp(_clipped(table, value))
    for index, vector in enumerate((weight * get(work, 0) - flow, weight, value)):
        put(work, index, vector)
