"""This module turns the series of any Monte Carlo solver into estimates and diagnostics."""

from collections.abc import Sequence
from dataclasses import dataclass

from gnmc.analysis.energy import Energy, analyse_energy
from gnmc.analysis.ground_state import variational_warnings
from gnmc.analysis.memory import Relaxation, relaxation_of, slowest_time
from gnmc.analysis.mixing import Mixing, settled
from gnmc.analysis.observed import Observed, Observer
from gnmc.analysis.reading import Reader
from gnmc.analysis.result import Analysis, Result
from gnmc.analysis.sampled import Sampled
from gnmc.base.diagnostic import ENERGIES, SHORTER_TIME_STEP, STEPS, Diagnostic, narrowing, raising
from gnmc.base.estimate import DECAY, RARE_EVENTS, TIME_STEP, Estimate
from gnmc.observables.lookup import needs_the_state
from gnmc.observables.series import values_named
from gnmc.physics.entanglement import central_charge, missing_charge_notes
from gnmc.spec.settings import Point
from gnmc.stats.fits import weighted_mean
from gnmc.stats.thresholds import FALSE_ALARM_RATE, LEAST_DISAGREEMENT, NOTEWORTHY, ROUNDING

_ENERGY = "energy"
_RARE = Diagnostic("rare_states", "Much of the error is that of events too rare to count.", remedy=narrowing(STEPS))
_COARSE = Diagnostic(
    "time_step", "Much of the error is that of the time step, which more steps do not lower.", remedy=SHORTER_TIME_STEP
)


@dataclass(frozen=True)
class Findings:
    """Findings are the results of the analysis for one group of replicas with the same settings."""

    sampled: Sampled  # without the transient
    mixing: Mixing
    relaxation: Relaxation
    energy: Energy
    observed: Observed

    @property
    def weight(self) -> float:
        return self.sampled.effort * sum(self.sampled.steps)

    @property
    def effective_samples(self) -> float:
        return sum(self.sampled.steps) * self.energy.weight_share / (2 * self.mixing.autocorrelation_time)


@dataclass(frozen=True, kw_only=True)
class MonteCarloAnalysis(Analysis):
    """This analysis also keeps the findings of each group of replicas."""

    groups: Sequence[Findings] = ()  # the one with the most data comes first


def groups_of(result: Result) -> Sequence[Findings]:
    """Return what a Monte Carlo run has found by itself, whatever a cross-check has replaced since."""
    return result.own.groups if isinstance(result.own, MonteCarloAnalysis) else ()


def _findings(sampled: Sampled, window: float | None) -> Findings:
    reader = Reader(*settled(sampled))
    sampled = reader.sampled
    wave_time = slowest_time(sampled.wave_memory())
    energy = analyse_energy(reader, wave_time, window)
    memory = sampled.moment_memory(energy.window) if needs_the_state(sampled.point.measure.observables) else None
    relaxation = relaxation_of(memory, sampled.columns.moments, wave_time)
    return Findings(sampled, reader.mixing, relaxation, energy, Observer(reader, energy, relaxation).observe())


def _mean(estimates: dict[int, Estimate], groups: Sequence[Findings]) -> Estimate:
    """Return the mean over the groups that have a value. Their noise averages out, and their biases do not."""
    if len(groups) == 1:
        return estimates[0]
    if all(one.upper_limit is not None for one in estimates.values()):
        return min(estimates.values(), key=lambda one: one.upper_limit or 0)
    estimates = {index: one for index, one in estimates.items() if one.upper_limit is None}
    total = sum(groups[index].weight for index in estimates)
    mean = sum(groups[index].weight / total * one.from_run(index) for index, one in estimates.items())
    assert isinstance(mean, Estimate)
    bias = sum(groups[index].weight / total * one.budget.get(DECAY, 0) for index, one in estimates.items())
    growth = bias / max(mean.budget.get(DECAY, 0), 1e-300)
    return Estimate.of_parts(
        mean.value, {key: part * (growth if key.kind == DECAY else 1) for key, part in mean.parts.items()}
    )


def _is_uncertain(estimate: Estimate) -> bool:
    return estimate.error > 100 * ROUNDING * max(abs(estimate.value), 1)


def _names_in_doubt(point: Point, group: Findings) -> tuple[list[str], list[str]]:
    """Return the names of the results that rest on the energy, and those of all results that are not exact."""
    estimates = group.observed.estimates
    of_energy = [*ENERGIES, *point.differences, *{"kinetic_energy"} & estimates.keys()]
    of_energy = of_energy if _is_uncertain(group.energy.estimate) else []
    others = [name for name, estimate in estimates.items() if estimate.error]
    others += ["snapshots"] * bool(group.observed.snapshots) + ["central_charge"] * ("renyi_entropy_1" in estimates)
    return of_energy, [*of_energy, *others]


def _warnings(point: Point, group: Findings) -> list[Diagnostic]:
    of_energy, everything = _names_in_doubt(point, group)
    general = [*group.mixing.warnings, *group.energy.weight_warnings]
    certain = [*group.sampled.doubts(), *variational_warnings(group.sampled, group.energy.estimate)]
    warnings = [one.about(everything) for one in general] + [one.about(of_energy) for one in group.energy.warnings]
    warnings += [one if one.quantities else one.about([*ENERGIES, *point.differences, *everything]) for one in certain]
    for one in group.observed.warnings:
        warnings.append(one.about(["central_charge"] * ("renyi_entropy_1" in one.quantities)))
    return [one for one in warnings if one.quantities]


def _budget_notes(point: Point, estimates: dict[str, Estimate]) -> list[Diagnostic]:
    """Return notes on the errors that come largely from the floor for rare events, or from the time step."""
    notes = []
    for kind, note in ((RARE_EVENTS, _RARE), (TIME_STEP, _COARSE)):
        names = [name for name, one in estimates.items() if one.budget.get(kind, 0) > NOTEWORTHY * one.error]
        notes += [note.about([*ENERGIES, *point.differences, *names] if _ENERGY in names else names)] * bool(names)
    return notes


def analyse_sampled(point: Point, parts: Sequence[Sampled], window: float | None = None) -> MonteCarloAnalysis:
    """Return the results of one model, from groups of replicas. `window` overrides the automatic correction window."""
    if not parts:
        cause, names = "There are no measurements yet.", (*ENERGIES, *point.differences)
        return MonteCarloAnalysis(None, warnings=[Diagnostic("no_measurements", cause, names, raising(STEPS))])
    groups = sorted((_findings(sampled, window) for sampled in parts), key=lambda group: -group.weight)
    found = [{_ENERGY: group.energy.estimate} | group.observed.estimates for group in groups]
    estimates = {
        name: _mean({index: own[name] for index, own in enumerate(found) if name in own}, groups)
        for name in dict.fromkeys(name for own in found for name in own)
    }
    if "renyi_entropy_1" in estimates:
        estimates |= central_charge(point.model, list(values_named("renyi_entropy", estimates).values()))

    warnings = [warning for group in groups for warning in _warnings(point, group)]
    fit = weighted_mean([one for group in groups for one in group.energy.by_replica])
    if fit.p_value < FALSE_ALARM_RATE and fit.chi_squared > LEAST_DISAGREEMENT * fit.degrees_of_freedom:
        remedy = raising(STEPS, "walk.warmup", point.width_key)
        warnings.append(
            Diagnostic("replicas", "The replicas disagree.", tuple(_names_in_doubt(point, groups[0])[1]), remedy)
        )
    notes = [note for group in groups for note in group.observed.notes]
    notes += _budget_notes(point, estimates) + missing_charge_notes(point.model, estimates)

    time, samples = (
        max(group.mixing.autocorrelation_time for group in groups),
        sum(one.effective_samples for one in groups),
    )
    figures = {
        "autocorrelation_time": time,
        "effective_samples": samples,
        "dropped_steps": sum(group.sampled.dropped_steps for group in groups),
        "r_hat": max((group.mixing.r_hat for group in groups if group.mixing.r_hat), default=None),
    }
    row = {"tau/steps": f"{time:.1f}", "eff. samples": f"{samples:.0f}"}
    plain = {index: group.energy.uncorrected for index, group in enumerate(groups) if group.energy.uncorrected}
    return MonteCarloAnalysis(
        energy=estimates.pop(_ENERGY).scaled(1 / point.model.flavors),
        observables=estimates,
        warnings=warnings,
        notes=notes,
        uncorrected_energy=_mean(plain, groups).scaled(1 / point.model.flavors) if plain else None,
        effective_masses=groups[0].observed.dispersions,
        snapshots=groups[0].observed.snapshots,
        groups=groups,
        diagnostics=figures,
        tables={"Walk": row},
    )
