"""The kernel that computes the trial function's exponent f and local energy ω_Ψ, for eight walkers at once."""

from gnmc.base.arrays import Floats
from gnmc.compiler.jit import inline, routine
from gnmc.compiler.pointers import LANES, Pointer, shifted
from gnmc.compiler.vector_math import quick_exp
from gnmc.compiler.vectors import Vector, at_least, multiply_add, splat
from gnmc.solvers.walkers.hops.factors import Factors
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.hops.layout import POTENTIAL
from gnmc.solvers.walkers.trial import local
from gnmc.solvers.walkers.trial.collective import joint_phase_term, phase_change, phase_of, single_phase_term, turned
from gnmc.solvers.walkers.trial.lanes import gather_occupations, gather_rates, get, line, put, walker_in
from gnmc.solvers.walkers.trial.terms import RANGE, STRENGTH, Trial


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
    """Evaluate the trial function with the coefficients `table`, for up to eight walkers from `first` up to `last`.

    The results are the first three vectors of `work`: exp(f) ω_Ψ, exp(f), and f before clipping. The first is

        exp(f(s)) V(s) − Σ_{s′} rate(s → s′) exp(f(s′)),

    where V is the potential energy and the rates are the guide's.
    """
    words = line(lattice, work, local.FLAVORS + 2 * lattice.flavors)
    gather_occupations(lattice, walkers, first, last, words)
    value, sigma = local.total_density(lattice, trial, table, words, work)
    rate, current = splat(0.0), splat(0.0)
    total, product = (splat(0.0), splat(0.0)), (splat(1.0), splat(0.0))
    for flavor in range(lattice.flavors):
        centre = local.read_flavor(lattice, trial, table, words, flavor, work)
        z = phase_of(trial.phases, centre, shifted(local.lines_of(lattice, work, flavor)[1], LANES * local.PHASE))
        pairs, own_rate, own_current = local.sketch_rates(lattice, trial, table, flavor, work)
        local.own_changes(lattice, local.own_block(lattice, table, flavor), flavor, own_rate, own_current, work)
        value, rate, current = value + pairs + single_phase_term(table, z), rate + own_rate, current + own_current
        total, product = (total[0] + z[0], total[1] + z[1]), turned(product, z[0], z[1])
    local.shared_changes(lattice, table, rate, current, sigma, work)
    if trial.doped >= 0:
        value += local.soliton_changes(lattice, trial, table, work)
    value += table[STRENGTH] * rate + local.order_term(table, sigma) + joint_phase_term(table, total, product)

    flow, rates = splat(0.0), line(lattice, work, local.RATES)
    evens, odds = line(lattice, work, local.ALL_EVEN), line(lattice, work, local.ALL_ODD)
    for flavor in range(lattice.flavors):
        directions, changes = local.lines_of(lattice, work, flavor)
        z = get(changes, local.PHASE), get(changes, local.PHASE + 1)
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
