"""The kernel's loop over steps, each of which evolves the walkers, resamples them, adapts the guide and measures.

All threads and ranks of a population run the loop together. The walkers are divided into fixed *chunks*, each with its
own random stream and partial sums. A thread or a rank takes whole chunks, and the first rank plans the resampling of
all walkers. So the result is the same, bit for bit, for any number of threads and ranks.
"""

from typing import NamedTuple

from gnmc.base.arrays import Array, Floats, Ints
from gnmc.compiler.barrier import call_back, claim, read_shared, wait_for_all
from gnmc.compiler.jit import Kernel, inline
from gnmc.compiler.pointers import LANES, Pointer, pointer, prefetch, shifted
from gnmc.solvers.walkers.costs import CHUNK
from gnmc.solvers.walkers.hops.advance import advance
from gnmc.solvers.walkers.hops.factors import Factors, tabulate
from gnmc.solvers.walkers.hops.far import catch_up
from gnmc.solvers.walkers.hops.lattice import Lattice
from gnmc.solvers.walkers.hops.layout import WIDTH
from gnmc.solvers.walkers.hops.rebuild import rebuild
from gnmc.solvers.walkers.measurements.forward import Forward, read_out, sum_chunk
from gnmc.solvers.walkers.measurements.sampling import record_states, take_sample
from gnmc.solvers.walkers.population.reconfigure import Ensemble, copy_rows, reconfigure, trial_means
from gnmc.solvers.walkers.trial.evaluate import evaluate
from gnmc.solvers.walkers.trial.terms import RANGE, Trial
from gnmc.solvers.walkers.tuning.adapt import Optimizer, collect_moments, update_parameters

WEIGHTS, WALKERS, MOMENTS, BIN = range(4)  # what ranks exchange
ABANDONED = 1  # the entry of `counters` that is set when a call is abandoned


class Schedule(NamedTuple):
    """The settings of one call of `run_steps`."""

    beta: float
    legs: int  # the number of parts of a step; on a long lattice `catch_up` follows each
    batch: int  # walkers that are taken through a whole step together, while they are in the cache
    in_flight: int  # walkers whose hops are interleaved
    adapt_until: int  # the guide is updated after each step before this one
    measure_from: int  # the first step after the warm-up
    pull: float  # how strongly subpopulations are restored to their shares; see `reconfigure`
    offset: int  # the index of this rank's first walker in the whole population
    exchange: int  # the address of a function that talks to the other ranks, or 0
    interrupt: Ints  # once its entry is set, the call is abandoned


class Rows(NamedTuple):
    """The output of `run_steps`.

    The first four arrays have a row for each step, `parameters` has one for each update of the guide, and the last two
    have one for each bin of forward walking.
    """

    energy: Floats
    variance: Floats
    log_weight: Floats
    trial: Floats
    parameters: Floats
    observables: Floats
    slow: Floats


@inline
def _exchange(schedule: Schedule, what: int) -> int:
    """Exchange the data `what` with any other ranks, and return nonzero if the call must be abandoned.

    For WEIGHTS, all ranks get the same answer.
    """
    return call_back(schedule.exchange, what) if schedule.exchange else read_shared(pointer(schedule.interrupt))


@inline
def _evolve(
    lattice: Lattice,
    factors: Factors,
    trial: Trial,
    ensemble: Ensemble,
    schedule: Schedule,
    walkers: Floats,
    counts: Floats,
    bond_counters: Ints,
    start: int,
    stop: int,
    random_state: Array,
    scratch: Pointer,
) -> int:
    """Evolve the chunk of walkers from `start` up to `stop` for the time β, and return the number of hops.

    The trial function is then evaluated, if there is one. The walkers are taken in batches that fit in the cache.
    """
    log_weights = shifted(pointer(ensemble.log_weights), schedule.offset)
    energies = shifted(pointer(ensemble.energies), schedule.offset)
    hops, time, random = 0, schedule.beta / schedule.legs, pointer(random_state)
    outputs = log_weights, energies, counts, bond_counters
    for first in range(start, stop, schedule.batch):
        last = min(first + schedule.batch, stop)
        for index in range(first, last):
            log_weights[index] = 0.0
        # On a long lattice the hops would read a walker's memory in random order, and wait for each cache line.
        for place in range(first * lattice.size, last * lattice.size if lattice.groups else 0, LANES):
            prefetch(pointer(walkers), place)
        for _ in range(schedule.legs):
            hops += advance(lattice, factors, walkers, first, last, time, schedule.in_flight, outputs, random, scratch)
            if lattice.groups:
                catch_up(lattice, factors, walkers, first, last, log_weights, energies, scratch)
        for index in range(first, last if trial.table[RANGE] else first, LANES):
            evaluate(lattice, factors, trial, pointer(trial.table), walkers, index, last, scratch)
            for lane in range(min(LANES, last - index)):
                ensemble.trials[0, schedule.offset + index + lane] = scratch[lane]
                ensemble.trials[1, schedule.offset + index + lane] = scratch[LANES + lane]
    return hops


@Kernel
def run_steps(
    lattice: Lattice,
    factors: Factors,
    trial: Trial,
    optimizer: Optimizer,
    ensemble: Ensemble,
    forward: Forward,
    schedule: Schedule,
    walkers: Floats,
    random_states: Array,  # the streams of this rank's chunks, and then that of the resampling
    first_step: int,
    rows: Rows,
    counters: Ints,  # all zero on entry: a cache line for the threads' barrier, and one for each chunk
    threads: int,
    thread: int,
    scratch_space: Floats,
) -> tuple[int, float]:
    """Make one step for each row of `rows.energy`, as the thread `thread` of `threads`.

    Return this thread's number of hops and the *drift*, which is the relative rounding error that one walker's total
    rate has accumulated. Only thread 0 measures the drift, and the others return 0 for it.
    """
    chunks, offset = len(random_states) - 1, schedule.offset
    first_chunk, last_chunk = chunks * thread // threads, chunks * (thread + 1) // threads
    first, last = first_chunk * CHUNK, min(last_chunk * CHUNK, len(walkers))
    barrier, scratch = pointer(counters), pointer(scratch_space)
    hops, bins = 0, 0
    if thread == 0:
        tabulate(lattice, factors)
    wait_for_all(barrier, threads)

    for row in range(len(rows.energy)):
        step = first_step + row
        is_counting = (forward.winding or forward.bond) and step >= schedule.measure_from
        counts = forward.memory[: len(walkers) if is_counting else 0]
        # A thread starts with its own chunks, which are in its cache, and then helps any thread that lags.
        for turn in range(chunks):
            chunk = (first_chunk + turn) % chunks
            if not claim(shifted(barrier, LANES * (1 + chunk)), threads) or read_shared(pointer(schedule.interrupt)):
                continue
            start, stop, random = chunk * CHUNK, min((chunk + 1) * CHUNK, len(walkers)), random_states[chunk]
            if row == 0 or step <= schedule.adapt_until:
                rebuild(lattice, factors, walkers, start, stop, row == 0, scratch)
            hops += _evolve(
                lattice,
                factors,
                trial,
                ensemble,
                schedule,
                walkers,
                counts,
                forward.bond_counters,
                start,
                stop,
                random,
                scratch,
            )
        wait_for_all(barrier, threads)

        if thread == 0:
            barrier[ABANDONED] = _exchange(schedule, WEIGHTS)
            if not barrier[ABANDONED]:
                energy, rows.variance[row], rows.log_weight[row] = reconfigure(
                    ensemble, schedule.pull, pointer(random_states[chunks]), scratch
                )
                rows.energy[row] = energy / lattice.flavors
                if trial.table[RANGE]:
                    top, bottom = trial_means(ensemble, rows.log_weight[row])
                    rows.trial[row, 0], rows.trial[row, 1] = top / bottom / lattice.flavors, bottom
                _exchange(schedule, WALKERS)
        wait_for_all(barrier, threads)
        if barrier[ABANDONED]:
            return hops, 0.0
        first_copy, last_copy = ensemble.copies[0] * thread // threads, ensemble.copies[0] * (thread + 1) // threads
        copy_rows(ensemble, walkers, offset, first_copy, last_copy)
        if forward.sample_steps:
            copy_rows(ensemble, forward.memory, offset, first_copy, last_copy)
        wait_for_all(barrier, threads)

        if step < schedule.adapt_until:
            for start in range(first, last, CHUNK):
                chunk, stop = (offset + start) // CHUNK, min(start + CHUNK, last)
                collect_moments(lattice, factors, optimizer, walkers, start, stop, chunk, scratch)
            wait_for_all(barrier, threads)
            if thread == 0:
                _exchange(schedule, MOMENTS)
                update_parameters(optimizer, factors.parameters, ensemble.size, step)
                tabulate(lattice, factors)
                for index, parameter in enumerate(factors.parameters):
                    rows.parameters[row, index] = parameter
            wait_for_all(barrier, threads)

        measured = step + 1 - schedule.measure_from
        if forward.path_steps and measured > 0 and measured % forward.path_steps == 0:
            record_states(lattice, forward, walkers, first, last, measured // forward.path_steps - 1)
            wait_for_all(barrier, threads)
        if forward.sample_steps and measured > 0 and measured % forward.sample_steps == 0:
            samples = measured // forward.sample_steps
            take_sample(lattice, forward, walkers, offset, first, last, samples - 1, scratch)
            bin_index, is_open = samples // forward.bin_samples - 1, samples % forward.bin_samples
            for start in range(first, first if is_open else last, CHUNK):
                sum_chunk(forward, offset, start, min(start + CHUNK, last), bin_index)
            wait_for_all(barrier, threads)
            if not is_open:
                if thread == 0:  # the other threads go on, since they touch none of this before the next resampling
                    _exchange(schedule, BIN)
                    read_out(forward, bin_index, rows.observables[bins], rows.slow[bins])
                bins += 1

    if thread > 0 or first_step + len(rows.energy) <= schedule.adapt_until:
        return hops, 0.0
    width = walkers[0, WIDTH]
    rebuild(lattice, factors, walkers, first, first + 1, first == 0, scratch)  # literal arguments would recompile it
    return hops, abs(walkers[0, WIDTH] - width) / (1 + width)
