"""Reasons not to trust an energy, each with what to change."""

from collections.abc import Sequence

from gnmc.analysis.energy import LEAST_WEIGHT_SHARE, EnergyAnalysis
from gnmc.analysis.fits import FALSE_ALARM_RATE, weighted_mean
from gnmc.analysis.parameters import is_converged
from gnmc.analysis.series import Trace
from gnmc.spec.settings import Point

LEAST_AUTOCORRELATION_TIMES = 200  # then the error is itself known to about 15%
_FEWEST_STEPS = 200
_FEWEST_CONTRIBUTING_BLOCKS = 20
_FEWEST_HOPS = 1000
_DRIFT_SIGMAS = 4.0


def steps_needed(energy: EnergyAnalysis) -> int:
    """The fewest measured steps for each replica that give a reliable error."""
    time = energy.autocorrelation_time
    return round(max(max(_FEWEST_STEPS, LEAST_AUTOCORRELATION_TIMES * time) / len(energy.starts), 50 * time))


def has_reliable_error(energy: EnergyAnalysis) -> bool:
    is_long_enough = energy.steps >= len(energy.starts) * steps_needed(energy)
    return energy.is_exact or (is_long_enough and energy.contributing_blocks >= _FEWEST_CONTRIBUTING_BLOCKS)


def energy_warnings(point: Point, traces: Sequence[Trace], energy: EnergyAnalysis, hops: int) -> list[str]:
    model, guide, warnings = point.model, point.guide, []
    better_guide = "" if guide.kind == "jastrow" and guide.adapt != "never" else ", or use the adapted jastrow guide"

    if hops < _FEWEST_HOPS and any(0 < count < model.sites for count in model.particles):
        warnings.append(
            f"The walkers made only {hops} hops. Raise walk.steps, or leave out a guide.start that is too steep."
        )
    if energy.is_exact:
        return warnings

    is_short = energy.steps < len(traces) * steps_needed(energy)
    if is_short:
        warnings.append(
            f"The run is too short for its autocorrelation time of {energy.autocorrelation_time:.1f} steps, so the "
            f"error may be too small. Raise walk.steps to {2 * steps_needed(energy)} or more."
        )
    elif not has_reliable_error(energy):
        warnings.append(
            "A few rare steps make up most of the error, so it may be too small. "
            f"Raise walk.steps or walk.walkers{better_guide}."
        )

    dropped = (sum(energy.starts) - len(traces) * point.walk.warmup) / energy.steps
    if energy.drift_sigmas > _DRIFT_SIGMAS or dropped > 0.9:
        warnings.append("The energy still drifts. Raise walk.warmup (in a new folder), or walk.steps.")
    if 2 * sum(is_converged(point, trace) for trace in traces) <= len(traces):
        warnings.append('The guide has not converged. Raise walk.warmup, or hold it with adapt = "never".')

    if not energy.has_plateau and energy.scan.weight_shares.min() < LEAST_WEIGHT_SHARE:
        warnings.append(
            "The correcting weights collapse before the energy reaches a plateau, so a population bias remains. "
            f"Raise walk.walkers to {4 * point.walk.walkers} or more{better_guide}."
        )
    elif not energy.has_plateau and not is_short:
        warnings.append(
            f"The energy reaches no plateau in the correction window. Raise walk.steps and walk.walkers{better_guide}."
        )
    elif energy.weight_share < LEAST_WEIGHT_SHARE:
        warnings.append("The correcting weights collapse in this window. Choose a shorter --window.")
    elif abs(energy.corrected.value - energy.plateau_energy.value) > energy.corrected.error:
        warnings.append(f"This window is off the plateau, which lies at {energy.plateau_energy}. Leave out --window.")

    if weighted_mean(energy.replicas).p_value < FALSE_ALARM_RATE:
        warnings.append("The replicas disagree. Raise walk.warmup, walk.steps and walk.walkers.")
    return warnings
