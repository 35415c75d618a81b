"""All that the replicas of one model say. Each has found its own time, so each is analysed apart."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gnmc.analysis.diagonal import diagonal_estimates
from gnmc.analysis.estimates import above_rounding
from gnmc.analysis.result import Analysis
from gnmc.analysis.snapshots import Snapshots
from gnmc.analysis.trace import measured_steps
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import ENERGIES, STEPS, Diagnostic, narrowing, raising
from gnmc.base.estimate import Estimate
from gnmc.observables.lookup import value_names
from gnmc.observables.series import values_named
from gnmc.physics.entanglement import central_charge, missing_charge_notes
from gnmc.solvers.worldlines.estimators.bins import Bins, pooled
from gnmc.solvers.worldlines.estimators.mixing import Mixing, autocorrelation_sweeps, judge_mixing
from gnmc.solvers.worldlines.estimators.observables import Observed, Reader
from gnmc.solvers.worldlines.settings import (
    ABANDONED_SHARE,
    ENERGY,
    SEARCHED_SITES,
    WorldLinePoint,
    WorldLineTrace,
    unseen_level,
)
from gnmc.stats.fits import weighted_mean
from gnmc.stats.gamma import error_with_tail, student_factor
from gnmc.stats.thresholds import ALARM, FALSE_ALARM_RATE, FEWEST_READINGS, REACH, UNRELAXED
from gnmc.stats.transient import drift_in_sigmas

DIAGNOSTICS = (
    "projection_time",
    "relaxation_time",
    "autocorrelation_time",
    "effective_samples",
    "dropped_steps",
    "kept_chains",
)


@dataclass(frozen=True)
class Replica:
    bins: Bins
    mixing: Mixing
    energy: Estimate  # the total
    observed: Observed

    @cached_property
    def estimates(self) -> dict[str, Estimate]:
        return {"energy": self.energy} | self.observed.estimates


@dataclass(frozen=True, kw_only=True)
class SweepAnalysis(Analysis):
    details: Replica  # the first


def _most_excess(point: WorldLinePoint, bins: Bins) -> float:
    """Of the energy over the ground state's. It falls with β, and its integral is −ln of the ground state's weight in
    an end. That weight is at least one over the number of states, since the ground state has no nodes."""
    return sum(math.log(math.comb(point.model.sites, count)) for count in point.model.particles) / bins.beta


def _is_too_warm(point: WorldLinePoint, bins: Bins, mixing: Mixing) -> bool:
    """For the energy."""
    return bool(mixing.relaxation_time > bins.beta / 4 or (mixing.lasts and point.needs_bulk))


def _energy(point: WorldLinePoint, bins: Bins, mixing: Mixing) -> Estimate:
    """From the whole time, as −d ln Z/dβ, since an open end costs the same at any β. A level Δ adds Δ exp(−βΔ)."""
    series = bins.read("totals")[..., ENERGY]
    error = error_with_tail(pooled(series).deviations, mixing.autocorrelation_time)
    energy = pooled(series).estimate(error * student_factor(max(round(mixing.independent), 2), REACH))
    if point.model.mobile_fillings:  # one kink more or less, or a level that is seldom excited
        kinks = unseen_level(point.model, bins.sweeps) if point.model.temperature else 1
        energy = energy.widened(kinks / (bins.beta * bins.sweeps))
    if mixing.relaxation_time:
        decays = bins.beta / mixing.relaxation_time
        energy = energy.allowing(
            max(decays * math.exp(-decays), UNRELAXED * (mixing.lasts and point.needs_bulk)) / bins.beta
        )
    if point.model.sites > SEARCHED_SITES and _is_too_warm(point, bins, mixing):
        energy = energy.allowing(_most_excess(point, bins) / REACH)
    energy = energy.allowing(mixing.unseen_tunnelling(point.model, bins))
    if mu := point.model.chemical_potential:  # a cluster of all flavours that is too rare to have come or gone
        energy = energy.allowing(REACH * mixing.rare_share(point.model, bins) * point.model.flavors * abs(mu))
    is_spread = mixing.is_frozen and len(bins.kept) > 1
    return above_rounding(energy.allowing(series.mean(axis=0).std(ddof=1)) if is_spread else energy)


def analyse_replica(point: WorldLinePoint, trace: WorldLineTrace) -> Replica:
    bins, point = Bins(trace), replace(point, stored_plan=trace.task.stored_plan)
    mixing = judge_mixing(point, bins)
    return Replica(bins, mixing, _energy(point, bins, mixing), Reader(point, bins, mixing).observe())


def _remarks(point: WorldLinePoint, replica: Replica) -> Iterator[tuple[bool, Diagnostic]]:
    """Each with whether it is a warning."""
    bins, mixing, observed = replica.bins, replica.mixing, replica.observed
    of_energy, totals = (*ENERGIES, *point.differences), bins.read("totals")
    everything = (*of_energy, *(name for name, estimate in observed.estimates.items() if estimate.error))
    snapshots = ("snapshots",) if point.measure.needs_snapshots else ()
    everything += (*snapshots, *["central_charge"] * ("renyi_entropy_1" in observed.estimates))
    is_long = point.model.sites > SEARCHED_SITES
    if bins.count < FEWEST_READINGS:
        needed = 4 * FEWEST_READINGS * bins.length
        yield (
            True,
            Diagnostic(
                "too_short",
                "The run is too short to tell its errors.",
                everything,
                remedy=raising(STEPS, at_least=needed),
            ),
        )
    elif mixing.is_frozen and is_long:
        message = "Chains that began apart do not agree, or change too slowly to tell."
        yield True, Diagnostic("chains_disagree", message, everything, remedy=raising(STEPS, "walk.warmup"))
    elif mixing.is_frozen:
        message = "Chains that began apart were slow to agree, and the error spans that."
        yield False, Diagnostic("rival_states", message, everything, remedy=narrowing(STEPS))
    if mixing.dropped_chains:
        message = "Some chains are stuck in higher states, and were left out."
        yield (
            is_long,
            Diagnostic(
                "chains_disagree" if is_long else "rival_states", message, everything, remedy=raising("walk.warmup")
            ),
        )
    if drift_in_sigmas(totals[..., ENERGY].mean(axis=1)) > ALARM:
        yield (
            True,
            Diagnostic(
                "drift",
                "The energy still drifts.",
                everything,
                remedy=raising(STEPS, otherwise="raise walk.warmup, in a new folder"),
            ),
        )
    if totals[..., ABANDONED_SHARE].mean() > FALSE_ALARM_RATE:
        names = [
            key
            for name in ("green_function", "fermion_mass")
            if name in point.measure.observables
            for key in value_names(point.model, name)
            if key in observed.estimates
        ]
        remedy = raising("walk.warmup", otherwise="use walkers")
        message = "Worms were often too long to finish, which biases what they measure."
        yield from [(True, Diagnostic("long_worms", message, tuple(names), remedy=remedy))] if names else []

    warm_energies = of_energy * _is_too_warm(point, bins, mixing)
    warm = (*observed.unprojected, *snapshots * mixing.lasts, *warm_energies)
    noise = math.sqrt(replica.energy.error**2 - replica.energy.bound**2)
    is_bounded = warm == warm_energies and _most_excess(point, bins) < REACH**2 * noise
    if warm and is_long and not is_bounded:
        remedy = raising("walk.projection_time", at_least=4 * bins.beta, otherwise="use walkers")
        message = f"A mode outlasts the projection time of {bins.beta:g}."
        yield True, Diagnostic("too_warm", message, warm, remedy=remedy)
    elif warm:
        message = "The error spans the bias of a mode that outlasts walk.projection_time."
        yield False, Diagnostic("slow_mode", message, warm, remedy=narrowing("walk.projection_time"))
    if observed.rare:
        message = "Much of the error is that of states too rare to visit."
        yield False, Diagnostic("rare_states", message, tuple(dict.fromkeys(observed.rare)), remedy=narrowing(STEPS))
    yield from ((True, one) for one in observed.warnings)
    yield from ((False, one) for one in observed.notes)


def _mean(by_replica: dict[int, Estimate], weights: Sequence[float]) -> Estimate:
    """Noise averages out, and biases do not."""
    shares, estimates = np.array(weights) / sum(weights), by_replica.values()
    pairs = zip(shares, by_replica.items(), strict=True)
    parts = {(index, key): share * part for share, (index, one) in pairs for key, part in one.shared.items()}
    values, errors, bounds = np.array([(one.value, one.error, one.bound) for one in estimates]).T
    noise = np.sqrt(shares**2 @ np.maximum(errors**2 - bounds**2, 0))
    return Estimate(shares @ values, noise).sharing(parts).allowing(shares @ bounds)


def _snapshots(point: WorldLinePoint, replicas: Sequence[Replica]) -> Snapshots:
    def read() -> list[tuple[Floats, Floats]]:
        series = []
        for bins in (replica.bins for replica in replicas):
            packed = bins.trace.read("snapshots", bins.first * bins.length, (bins.first + bins.count) * bins.length)
            series += [(packed[:, chain, None], np.ones((len(packed), 1))) for chain in bins.kept]
        return series

    lasts, is_frozen = (any(getattr(one.mixing, name) for one in replicas) for name in ("lasts", "is_frozen"))
    share = 1 / sum(1 / one.mixing.rare_share(point.model, one.bins) for one in replicas)
    return Snapshots(point.model, read, np.zeros(1), 0, share, 1.0 * lasts, is_frozen)


def _has_two_bins(trace: WorldLineTrace) -> bool:
    return trace.series["totals"].cadence.rows_after(trace.steps) >= 2


def analyse_chains(point: WorldLinePoint, traces: Sequence[WorldLineTrace], window: float | None = None) -> Analysis:
    replicas = [analyse_replica(point, trace) for trace in traces if _has_two_bins(trace)]
    if not replicas:
        missing = Diagnostic(
            "no_measurements", "There are no measurements yet.", (*ENERGIES, *point.differences), remedy=raising(STEPS)
        )
        return Analysis(None, warnings=[missing], diagnostics=dict.fromkeys(DIAGNOSTICS))
    estimates = {}
    for name in dict.fromkeys(name for replica in replicas for name in replica.estimates):
        having = {index: one.estimates[name] for index, one in enumerate(replicas) if name in one.estimates}
        estimates[name] = _mean(having, [replicas[index].bins.sweeps * replicas[index].bins.beta for index in having])
    if "renyi_entropy_1" in estimates:
        estimates |= central_charge(point.model, list(values_named("renyi_entropy", estimates).values()))
    snapshots = _snapshots(point, replicas) if point.measure.needs_snapshots else None
    estimates |= diagonal_estimates(point, snapshots)
    remarks = [remark for replica in replicas for remark in _remarks(point, replica)]
    remarks += [(False, note) for note in missing_charge_notes(point.model, estimates)]
    if len(replicas) > 1 and weighted_mean([one.energy for one in replicas]).p_value < FALSE_ALARM_RATE:
        everything = (*ENERGIES, *point.differences, *list(estimates)[1:])
        remarks.append(
            (True, Diagnostic("replicas", "The replicas disagree.", everything, remedy=raising("walk.warmup", STEPS)))
        )

    is_cold, times = not point.model.temperature, [autocorrelation_sweeps(one.bins) for one in replicas]
    values = (
        min(one.bins.beta for one in replicas) if is_cold else None,
        max(one.mixing.relaxation_time for one in replicas) if is_cold else None,
        max(times),
        sum(one.bins.sweeps / (2 * time) for one, time in zip(replicas, times, strict=True)),
        sum(measured_steps(one.bins.trace) - one.bins.count * one.bins.length for one in replicas),
        min(len(one.bins.kept) for one in replicas),
    )
    row = {
        title: f"{value:.3g}" if value < 1000 else f"{value:.0f}"
        for title, value in zip(("projection", "relaxation", "tau/steps", "eff. samples"), values, strict=False)
        if value
    }
    return SweepAnalysis(
        energy=estimates.pop("energy").scaled(1 / point.model.flavors),
        observables=estimates,
        warnings=[one for is_warning, one in remarks if is_warning],
        notes=[one for is_warning, one in remarks if not is_warning],
        diagnostics=dict(zip(DIAGNOSTICS, values, strict=True)),
        tables={"Walk": row},
        details=replicas[0],
        effective_masses=replicas[0].observed.dispersion_curves,
        snapshots=snapshots,
    )
