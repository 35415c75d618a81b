"""Reasons not to trust an energy, each with what to change."""

from collections.abc import Sequence

from gnmc.base.diagnostic import STEPS, Diagnostic, Remedy, narrowing, raising
from gnmc.physics.variational import quenched_bound, searched_bound
from gnmc.solvers.walkers.estimators.energy import EnergyAnalysis
from gnmc.solvers.walkers.estimators.parameters import is_converged
from gnmc.solvers.walkers.settings import WalkerPoint, WalkerTrace
from gnmc.spec.settings import able_methods
from gnmc.stats.fits import weighted_mean
from gnmc.stats.thresholds import (
    ALARM,
    AUTOCORRELATION_TIMES,
    FALSE_ALARM_RATE,
    FEWEST_HOPS,
    FEWEST_READINGS,
    LEAST_WEIGHT_SHARE,
    NOTEWORTHY,
    ROUNDING,
)

RARE_STATES = Diagnostic(
    "rare_states", "Much of the error is that of states too rare to visit.", remedy=narrowing(STEPS)
)


def steps_needed(energy: EnergyAnalysis) -> int:
    """The fewest measured steps for each replica that give a reliable error."""
    time = energy.autocorrelation_time
    pooled = AUTOCORRELATION_TIMES * max(time, 1) / len(energy.starts)
    return round(max(pooled, FEWEST_READINGS * 2 * time, energy.steps_to_relax))


def outlasts_the_run(energy: EnergyAnalysis) -> bool:
    return energy.steps < len(energy.starts) * energy.steps_to_relax


def _is_short(energy: EnergyAnalysis) -> bool:
    return energy.steps < len(energy.starts) * steps_needed(energy)


def has_reliable_error(energy: EnergyAnalysis) -> bool:
    has_events = energy.contributing_blocks >= FEWEST_READINGS or _is_noteworthy(energy, energy.unseen)
    return energy.is_exact or (has_events and not _is_short(energy))


def _drifts(energy: EnergyAnalysis) -> bool:
    return energy.drift_sigmas > ALARM or energy.is_all_transient


def _is_not_lowest(point: WalkerPoint, energy: EnergyAnalysis) -> bool:
    """Return whether the energy lies clearly above a variational bound."""
    bound = quenched_bound(point.model)
    if any(one.has_rivals for one in energy.competitions):
        bound = min(bound, searched_bound(point.model))
    rounding = ROUNDING * point.model.sites * point.model.flavors * max(abs(bound), 1)
    return energy.corrected.scaled(point.model.flavors).sigmas_from(bound + rounding) > ALARM


def walk_warnings(point: WalkerPoint, traces: Sequence[WalkerTrace], energy: EnergyAnalysis) -> list[Diagnostic]:
    """Those that touch all that the walk measures."""
    model, hops, warnings = point.model, sum(trace.hops for trace in traces), []
    if hops < FEWEST_HOPS and any(0 < count < model.sites for count in model.particles):
        message = f"The walkers made only {hops} hops."
        warnings.append(
            Diagnostic(
                "few_hops", message, remedy=raising(STEPS, otherwise="leave out a guide.start that is too steep")
            )
        )
    if _is_not_lowest(point, energy):
        remedy = Remedy('Use method = "worldlines".', method="worldlines")
        remedy = remedy if "worldlines" in able_methods([model], ()) else raising("walk.walkers")
        message = "The walkers have lost the ground state: a simple trial state has a lower energy."
        warnings.append(Diagnostic("not_lowest", message, remedy=remedy))
    if energy.is_exact:
        return warnings
    if not (_is_short(energy) or has_reliable_error(energy)):  # a guide that holds walkers back does so in all results
        message = "A few rare steps make up most of the error, so it may be too small."
        warnings.append(
            Diagnostic("rare_steps", message, remedy=raising(STEPS, "walk.walkers", otherwise=_better_guide(point)))
        )
    if _drifts(energy):
        warnings.append(
            Diagnostic(
                "drift",
                "The energy still drifts.",
                remedy=raising(STEPS, otherwise="raise walk.warmup, in a new folder"),
            )
        )
    if 2 * sum(map(is_converged, traces)) <= len(traces):
        warnings.append(
            Diagnostic(
                "guide",
                "The guide has not converged.",
                remedy=raising("walk.warmup", otherwise='hold it with adapt = "never"'),
            )
        )
    if lacks_walkers(energy):
        message = "The correcting weights collapse before the energy reaches a plateau, so a population bias remains."
        warnings.append(
            Diagnostic(
                "weights_collapse",
                message,
                remedy=raising("walk.walkers", at_least=4 * point.walk.walkers, otherwise=_better_guide(point)),
            )
        )
    if weighted_mean(energy.replicas).p_value < FALSE_ALARM_RATE:
        warnings.append(
            Diagnostic("replicas", "The replicas disagree.", remedy=raising("walk.warmup", STEPS, "walk.walkers"))
        )
    return warnings


def energy_warnings(point: WalkerPoint, energy: EnergyAnalysis) -> list[Diagnostic]:
    """Those that touch only the energy, unless a wave outlasts the run."""
    if energy.is_exact:
        return []
    warnings, is_short = [], _is_short(energy)
    if is_short:
        slowest = f"its autocorrelation time of {energy.autocorrelation_time:.1f} steps"
        advised = 3 * steps_needed(energy)
        if outlasts_the_run(energy):
            slowest = f"a long wave that takes {energy.relaxation_steps:.0f} steps or more to relax"
            advised *= 3  # a wave that has not relaxed seems faster than it is
        message = f"The run is too short for {slowest}, so the error may be too small."
        warnings.append(Diagnostic("too_short", message, remedy=raising(STEPS, at_least=advised)))

    if lacks_walkers(energy):
        return warnings
    if not energy.has_plateau and not is_short:
        message = "The energy reaches no plateau in the correction window."
        warnings.append(
            Diagnostic("no_plateau", message, remedy=raising(STEPS, "walk.walkers", otherwise=_better_guide(point)))
        )
    elif energy.weight_share < LEAST_WEIGHT_SHARE:
        warnings.append(
            Diagnostic(
                "window", "The correcting weights collapse in this window.", remedy=Remedy("Choose a shorter --window.")
            )
        )
    elif abs(energy.corrected.value - energy.plateau_energy.value) > energy.corrected.error:
        message = f"This window is off the plateau, which lies at {energy.plateau_energy}."
        warnings.append(Diagnostic("window", message, remedy=Remedy("Leave out --window.")))
    return warnings


def energy_notes(energy: EnergyAnalysis) -> list[Diagnostic]:
    undecided = "Walkers begun in different states were slow to agree, and the error spans that."
    slow = "A slow mode outlasts the window, and the error spans the bias that it may leave."
    notes = {
        Diagnostic("rival_states", undecided, remedy=narrowing(STEPS)): energy.spread,
        RARE_STATES: energy.unseen,
        Diagnostic("slow_mode", slow, remedy=narrowing("walk.walkers")): energy.tail,
    }
    return [note for note, part in notes.items() if _is_noteworthy(energy, part)]


def _is_noteworthy(energy: EnergyAnalysis, part_of_error: float) -> bool:
    return part_of_error >= NOTEWORTHY * energy.corrected.error


def lacks_walkers(energy: EnergyAnalysis) -> bool:
    return not energy.has_plateau and energy.scan.weight_shares.min() < LEAST_WEIGHT_SHARE


def _better_guide(point: WalkerPoint) -> str:
    """Return the advice to use the default guide, or nothing if the walk has it."""
    return "" if point.guide.kind == "jastrow" and point.guide.adapt != "never" else "use the adapted jastrow guide"
