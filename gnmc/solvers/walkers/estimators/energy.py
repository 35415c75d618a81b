"""The energy per flavour: the paper's plain mean, and the best estimate, with correcting factors.

Weighting a step by the product of the mean weights over a window before it undoes the population bias (Hetherington;
Calandra Buonaura and Sorella).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnmc.analysis.estimates import above_rounding
from gnmc.analysis.trace import measured_steps
from gnmc.base.arrays import Floats, Ints
from gnmc.base.estimate import Estimate
from gnmc.solvers.walkers.estimators.blend import SQUARES, WEIGHTS, Estimators
from gnmc.solvers.walkers.estimators.factors import CorrectingFactors, bounded_exp
from gnmc.solvers.walkers.estimators.relaxation import relaxation_time_of, relaxation_times_needed
from gnmc.solvers.walkers.estimators.subpopulations import Competition, competition_of
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.stats.blocks import Fluctuating, block_length, block_sums
from gnmc.stats.decay import find_limit
from gnmc.stats.gamma import contributing_entries, error_with_tail, has_rare_events
from gnmc.stats.thresholds import DECAYS, FEWEST_READINGS, LEAST_WEIGHT_SHARE, ROUNDING
from gnmc.stats.transient import drift_in_sigmas, transient_length

_COUNT, _ENERGY, _LOG_WEIGHT, _VARIANCE, _SPREAD = range(5)


@dataclass(frozen=True)
class WindowScan:
    times: Floats
    energies: Fluctuating
    weight_shares: Floats  # (Σw)² / (N Σw²)


@dataclass(frozen=True)
class EnergyAnalysis:
    corrected: Estimate
    uncorrected: Estimate
    variance: float  # of ω
    starts: list[int]  # each replica's first step after the transient
    steps: int  # used, in all replicas
    mean_log_weight: float
    autocorrelation_time: float  # in steps
    relaxation_time: float  # of the slowest long wave, at least, in imaginary time
    relaxation_steps: float
    steps_to_relax: float  # that a replica must measure
    scan: WindowScan
    window: float
    weight_share: float
    has_plateau: bool
    plateau_energy: Estimate  # at the automatic window, whichever the user chose
    drift_sigmas: float
    contributing_blocks: float  # how many blocks, in effect, make up the error
    replicas: list[Estimate]
    competitions: list[Competition]
    transient_steps: int
    is_all_transient: bool  # it took the whole first half of each replica, and may go on
    spread: float  # the part of the errors that is due to distinct subpopulations and slow relaxation
    unseen: float  # and the part that is due to events too rare to have happened
    tail: float  # and that which is due to population bias beyond the window
    trial_share: float  # of the estimate
    is_exact: bool  # the guide is an eigenstate, as at g = 0: ω varies neither among walkers nor from step to step

    def factors(self, traces: Sequence[WalkerTrace]) -> list[CorrectingFactors]:
        return [CorrectingFactors(*pair, self.mean_log_weight) for pair in zip(traces, self.starts, strict=True)]

    @property
    def effective_samples(self) -> float:
        return self.steps * self.weight_share / (2 * self.autocorrelation_time)


def _plain_sums(trace: WalkerTrace, start: int, length: int) -> Floats:
    origin = trace.read("log_weight", trace.steps - 1, trace.steps)

    def rows(first: int, last: int) -> Floats:
        energy, log_weight, variance = (trace.read(name, first, last) for name in ("energy", "log_weight", "variance"))
        return np.column_stack([np.ones(last - first), energy, log_weight, variance, (log_weight - origin) ** 2])

    sums = block_sums(rows, start, trace.steps, length, 5)
    block_means = sums[:, _LOG_WEIGHT] / sums[:, _COUNT]
    sums[:, _SPREAD] -= sums[:, _COUNT] * (block_means - origin) ** 2
    return sums


def _trial_rows(trace: WalkerTrace, first: int, last: int) -> Floats:
    """Its energy, and its mean exp(f). That is 0 in steps that had no trial function."""
    return trace.read("trial", first, last).T if trace.task.walked.plan.has_trial else np.zeros((2, last - first))


def _sums_by_window(trace: WalkerTrace, start: int, length: int, windows: Ints, mean: float) -> Floats:
    """[block, kind, window]. The kinds are those of `Estimators`."""
    factors, point = CorrectingFactors(trace, start, mean), trace.task.walked
    before, after = np.append(windows, 0)[:, None], np.append(0 * windows, 1)[:, None]  # the last is the step itself

    def rows(first: int, last: int) -> Floats:
        logs = factors.logs(np.arange(first, last) - before, np.arange(first, last) + after)
        weights, growth = bounded_exp(logs[:-1]), np.expm1(np.clip(logs[-1], -30, 30))
        energy, factor = _trial_rows(trace, first, last)
        excess, factor = energy + mean / (point.walk.beta * point.model.flavors), factor * (1 + growth)
        kinds = np.array(
            [growth, np.ones(last - first), 0 * growth, growth * (factor > 0), factor > 0, excess * factor, factor]
        )
        values = kinds[:, None] * weights
        values[SQUARES] = weights**2
        return values.transpose(2, 0, 1)

    return block_sums(rows, start, trace.steps, length, 3 * len(windows))


def _candidate_windows(point: WalkerPoint, steps: int, wanted: float) -> Ints:
    longest = min(steps // FEWEST_READINGS, max(max(64, 2 * point.model.sites) / point.step_time, 8, 1.5 * wanted))
    candidates = np.unique(np.outer(2 ** np.arange(32), [1, 2, 3]))
    shortest = min(0.4 / point.step_time, longest / 2)
    return np.array([0, *candidates[(candidates >= shortest) & (candidates <= longest)]])


def _with_tail(energy: Fluctuating, slowest: float) -> Estimate:
    return above_rounding(energy.estimate(error_with_tail(energy.deviations, slowest)))


def _unseen_event(point: WalkerPoint, energy: Fluctuating) -> float:
    """What one event of a kind that has not happened yet would add to the sum over steps. Even a guide that is exact in
    every state seen may be wrong in another. That changes a weight by about e, or by less where all forces are weak."""
    size = 1.0 if has_rare_events(energy.deviations) else min(point.model.largest_force * point.model.time_unit, 1.0)
    return size / (point.walk.beta * point.walk.walkers * point.model.flavors)


def analyse_energy(point: WalkerPoint, traces: Sequence[WalkerTrace], window: float | None = None) -> EnergyAnalysis:
    """Pools replicas that each have a measured step. `window`, in imaginary time, overrides the automatic one."""
    beta, length = point.walk.beta, block_length(list(map(measured_steps, traces)))
    competitions = list(map(competition_of, traces))
    relaxation = relaxation_time_of(traces)
    wanted = DECAYS * relaxation / beta
    firsts = [
        max(competition.settled_at, int(min(wanted, trace.steps - measured_steps(trace) / 2)))
        for trace, competition in zip(traces, competitions, strict=True)
    ]
    plain = [_plain_sums(trace, first, length) for trace, first in zip(traces, firsts, strict=True)]
    cuts = [transient_length(sums[:, _ENERGY] / sums[:, _COUNT]) for sums in plain]
    plain = [sums[cut:] for sums, cut in zip(plain, cuts, strict=True)]
    starts = [first + cut * length for first, cut in zip(firsts, cuts, strict=True)]
    means = Fluctuating.ratio(plain, [sums[:, :1] for sums in plain])
    counts = [trace.steps - start for trace, start in zip(traces, starts, strict=True)]
    steps, mean_log_weight = sum(counts), float(means.mean[_LOG_WEIGHT])

    spread = means.mean[_SPREAD] + np.mean(np.concatenate(means[_LOG_WEIGHT].deviations) ** 2)
    time = max(steps * means[_LOG_WEIGHT].estimate().error ** 2 / (2 * spread), 0.5) if spread > 0 else 0.5

    candidates = _candidate_windows(point, max(counts), wanted)
    windows = np.append(candidates, [] if window is None else min(round(window / beta), max(counts))).astype(int)
    weighted = [
        _sums_by_window(trace, start, length, windows, mean_log_weight)
        for trace, start in zip(traces, starts, strict=True)
    ]
    totals = np.concatenate(weighted).sum(axis=0)
    shares = totals[WEIGHTS] ** 2 / (steps * totals[SQUARES])

    scale = -1 / (beta * point.model.flavors)
    estimators = Estimators(scale * mean_log_weight, scale)
    unseen_by_trial = point.model.largest_force / (point.walk.walkers * point.model.flavors * steps)
    trial_share = estimators.best_share(weighted, unseen_by_trial)
    energies = estimators.blend(weighted, trial_share)
    usable = candidates[np.minimum.accumulate(shares[: len(candidates)]) >= LEAST_WEIGHT_SHARE]
    shortest = max(DECAYS * time, 2 / point.step_time)
    limit = find_limit(1.0 * usable, energies[: len(usable), None], shortest, relaxation / beta)
    automatic, tail = limit.index, float(limit.bias[0])
    chosen = automatic if window is None else -1

    statistical = _with_tail(energies[chosen], relaxation / beta / length)
    variance = float(means.mean[_VARIANCE])
    uncorrected = _with_tail(means[_ENERGY], relaxation / beta / length)
    is_exact = max(variance**0.5, uncorrected.error) <= 100 * ROUNDING * max(abs(uncorrected.value), 1)
    undecided = (
        np.average([competition.spread**2 for competition in competitions], weights=counts) ** 0.5 / point.model.flavors
    )
    # What is left of a slow transient lies mostly in the first half, which then shows how far it has moved the mean.
    first_halves = np.concatenate([series[: (len(series) + 1) // 2] for series in energies[chosen].deviations])
    undecided = np.hypot(undecided, first_halves.mean() * any(competition.is_slow for competition in competitions))
    unseen = (
        0.0 if is_exact else np.hypot(_unseen_event(point, energies[chosen]) / steps, trial_share * unseen_by_trial)
    )
    corrected = (uncorrected if is_exact else statistical.allowing(tail)).allowing(undecided).allowing(unseen)
    # All replicas share one distribution, so the pooled error, scaled by length, is the best guess for each. A tail is
    # left out of it, since a replica that disagrees would pass for one.
    pooled = above_rounding(energies[chosen].estimate()).allowing(undecided).allowing(unseen).error
    return EnergyAnalysis(
        corrected=corrected,
        uncorrected=uncorrected.allowing(undecided).allowing(unseen),
        variance=variance,
        starts=starts,
        steps=steps,
        mean_log_weight=mean_log_weight,
        autocorrelation_time=float(time),
        relaxation_time=relaxation,
        relaxation_steps=relaxation / beta,
        steps_to_relax=relaxation_times_needed(traces) * relaxation / beta,
        scan=WindowScan(candidates * beta, energies[: len(candidates)], shares[: len(candidates)]),
        window=float(windows[chosen] * beta),
        weight_share=float(shares[chosen]),
        has_plateau=limit.is_reached,
        plateau_energy=above_rounding(energies[automatic].estimate()),
        drift_sigmas=max(drift_in_sigmas(_overlay(one.deviations)) for one in (means[_ENERGY], energies[0])),
        contributing_blocks=contributing_entries(energies[chosen].deviations),
        replicas=[
            Estimate(estimators.blend([sums], trial_share).mean[chosen], pooled * (steps / count) ** 0.5)
            for sums, count in zip(weighted, counts, strict=True)
        ],
        competitions=competitions,
        transient_steps=sum(cuts) * length,
        is_all_transient=all(0 < len(sums) - 1 <= cut for sums, cut in zip(plain, cuts, strict=True)),
        spread=float(undecided),
        unseen=unseen,
        tail=0.0 if is_exact else tail,
        trial_share=trial_share,
        is_exact=is_exact and undecided <= 100 * uncorrected.error,
    )


def _overlay(replicas: list[Floats]) -> Floats:
    """Adds replicas block by block, since a drift from their common start is the same in each."""
    total = np.zeros(max(map(len, replicas)))
    for series in replicas:
        total[: len(series)] += series
    return total
