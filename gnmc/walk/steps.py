"""The loop over steps: advance, reconfigure, adapt, measure. All threads of a population run it together.

Walkers come in fixed chunks, each with its own random stream and partial sums. Threads share out whole chunks, so
their number changes no bit of the result.
"""

from typing import NamedTuple

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.barrier import claim, wait_for_all
from gnmc.compiler.jit import Kernel
from gnmc.compiler.vectors import LANES, pointer, shifted
from gnmc.walk.adapt import Optimizer, collect_moments, update_parameters
from gnmc.walk.advance import advance
from gnmc.walk.factors import Factors, tabulate
from gnmc.walk.forward import Forward, read_out, take_sample
from gnmc.walk.lattice import WIDTH, Lattice
from gnmc.walk.rebuild import rebuild
from gnmc.walk.reconfigure import Ensemble, copy_rows, reconfigure

CHUNK = 128


class Schedule(NamedTuple):
    beta: float
    in_flight: int
    adapt_until: int  # the guide is updated after each step before this one
    measure_from: int


class Rows(NamedTuple):
    """What a call writes: a row for each step, for each update of the guide, and for each epoch."""

    energy: Floats
    variance: Floats
    log_weight: Floats
    parameters: Floats
    observables: Floats


@Kernel
def run_steps(
    lattice: Lattice,
    factors: Factors,
    optimizer: Optimizer,
    ensemble: Ensemble,
    forward: Forward,
    schedule: Schedule,
    walkers: Floats,
    random_states: Array,
    first_step: int,
    rows: Rows,
    arrivals: Ints,  # zeros: a cache line for the barrier, and one for each chunk
    threads: int,
    thread: int,
    scratch_space: Floats,
) -> tuple[int, float]:
    """Makes a step for each of `rows`. Returns this thread's hops, and the drift of one walker's total rate."""
    chunks = len(random_states) - 1  # the last stream is the comb's
    first_chunk, last_chunk = chunks * thread // threads, chunks * (thread + 1) // threads
    first, last = first_chunk * CHUNK, min(last_chunk * CHUNK, ensemble.size)
    counters, scratch = pointer(arrivals), pointer(scratch_space)
    log_weights, energies = pointer(ensemble.log_weights), pointer(ensemble.energies)
    hops, epochs = 0, 0
    if thread == 0:
        tabulate(lattice, factors)
    wait_for_all(counters, threads)

    for row in range(len(rows.energy)):
        step = first_step + row
        # A thread starts with its own chunks, which are in its cache, and then helps any thread that lags.
        for turn in range(chunks):
            chunk = (first_chunk + turn) % chunks
            if not claim(shifted(counters, LANES * (1 + chunk)), threads):
                continue
            start, stop = chunk * CHUNK, min((chunk + 1) * CHUNK, ensemble.size)
            if row == 0 or step <= schedule.adapt_until:
                rebuild(lattice, factors, walkers, start, stop, row == 0, scratch)
            hops += advance(
                lattice,
                factors,
                walkers,
                start,
                stop,
                schedule.beta,
                schedule.in_flight,
                log_weights,
                energies,
                pointer(random_states[chunk]),
                scratch,
            )
        wait_for_all(counters, threads)

        if thread == 0:
            energy, rows.variance[row], rows.log_weight[row] = reconfigure(
                ensemble, pointer(random_states[chunks]), scratch
            )
            rows.energy[row] = energy / lattice.flavors
        wait_for_all(counters, threads)
        first_copy, last_copy = ensemble.copies[0] * thread // threads, ensemble.copies[0] * (thread + 1) // threads
        copy_rows(ensemble, walkers, first_copy, last_copy)
        if forward.sample_steps:
            copy_rows(ensemble, forward.memory, first_copy, last_copy)
        wait_for_all(counters, threads)

        if step < schedule.adapt_until:
            for chunk in range(first_chunk, last_chunk):
                start, stop = chunk * CHUNK, min((chunk + 1) * CHUNK, last)
                collect_moments(lattice, factors, optimizer, walkers, start, stop, chunk, step * ensemble.size, scratch)
            wait_for_all(counters, threads)
            if thread == 0:
                update_parameters(optimizer, factors.parameters, ensemble.size, step)
                tabulate(lattice, factors)
                for index, parameter in enumerate(factors.parameters):
                    rows.parameters[row, index] = parameter
            wait_for_all(counters, threads)

        measured = step + 1 - schedule.measure_from
        if forward.sample_steps and measured > 0 and measured % forward.sample_steps == 0:
            samples = measured // forward.sample_steps
            take_sample(lattice, forward, walkers, first, last, samples - 1, scratch)
            wait_for_all(counters, threads)
            if samples % forward.epoch_samples == 0:
                if thread == 0:  # the others move on: they touch no memory before the next reconfiguration
                    read_out(forward, samples // forward.epoch_samples - 1, rows.observables[epochs])
                epochs += 1

    if thread > 0 or first_step + len(rows.energy) <= schedule.adapt_until:
        return hops, 0.0
    width = walkers[0, WIDTH]
    rebuild(lattice, factors, walkers, first, first + 1, first == 0, scratch)  # constants would compile it again
    return hops, abs(walkers[0, WIDTH] - width) / (1 + width)
