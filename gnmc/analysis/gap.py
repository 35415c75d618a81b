"""This module finds gaps from the decay of a correlator C(τ) in imaginary time.

The correlator of the condensate σ gives the chiral gap, and that of an added fermion gives the fermion's mass.
"""

from dataclasses import dataclass, field
from statistics import NormalDist

import numpy as np

from gnmc.analysis.panel import Curve, Panel
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import NO_REMEDY, STEPS, Diagnostic, Remedy, raising
from gnmc.base.estimate import DECAY, Estimate
from gnmc.physics.model import Model
from gnmc.physics.moments import condensate, fixed_condensate
from gnmc.spec.settings import Point
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.decay import Limit, find_limit
from gnmc.stats.thresholds import ALARM, LEAST_DECAY, REACH, ROUNDING


@dataclass(frozen=True)
class EffectiveMass:
    """These are the effective masses −d ln C/dτ between successive separations. The one at `chosen` is reported."""

    separations: list[float]
    masses: list[Estimate]
    chosen: int

    def panel(self, name: str, gap: Estimate) -> Panel:
        curve = Curve(np.convolve(self.separations, [0.5, 0.5], "valid"), self.masses)
        return Panel(
            r"$\tau$", "effective mass", [curve], (gap, f"{name} {'= ' if gap.upper_limit is None else ''}{gap}")
        )


@dataclass(frozen=True)
class Gap:
    """A gap holds the estimate of a level, if there is one, with its effective masses and its diagnostics."""

    estimate: Estimate | None
    curve: EffectiveMass | None
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)


def resolved_times(correlator: Fluctuating) -> int:
    """Return how many of the correlator's first values lie clearly above zero.

    The logarithm of any later value would not have a Gaussian error.
    """
    return int(np.cumprod(correlator.mean > ALARM * correlator.errors()).sum())


def effective_masses(times: Floats, correlator: Fluctuating) -> Fluctuating:
    """Return ln[C(τ) / C(τ′)] / (τ′ − τ) for each time τ and the next one τ′."""
    return correlator.apply(lambda values: -np.diff(np.log(values)) / np.diff(times))


def limit_on_level(times: Floats, correlator: Fluctuating) -> Estimate:
    """Return the effective mass that limits the level best, with an error that holds at `REACH` errors above it.

    A mass comes from the ratio r of a later to an earlier value. Where both share much noise, as from the mean that is
    subtracted, its error is far larger upwards than downwards. So the limit is Fieller's: the least r for which
    later − r × earlier is within its errors of zero. Since the least of several limits is taken, they share the chance
    that one at `REACH` errors would have to fail (Bonferroni's rule). All values must be resolved.
    """
    sigmas = -NormalDist().inv_cdf(NormalDist().cdf(-REACH) / (len(times) - 1))
    earlier, later = correlator.mean[:-1], correlator.mean[1:]
    variances, of_steps = ((sigmas * one.errors()) ** 2 for one in (correlator, correlator[1:] - correlator[:-1]))
    # In terms of the fall x = 1 − r, the condition reads square x² − 2 linear x + constant = 0.
    square, constant = earlier**2 - variances[:-1], (earlier - later) ** 2 - of_steps
    linear = earlier * (earlier - later) - (variances[:-1] + of_steps - variances[1:]) / 2
    losses = (linear + np.sqrt(np.maximum(linear**2 - square * constant, 0))) / square
    highest = -np.log(np.maximum(1 - losses, ROUNDING)) / np.diff(times)
    masses = effective_masses(times, correlator).estimates()
    # The errors of these masses include Student's factor.
    limits = np.maximum(highest, [mass.value + sigmas * mass.error for mass in masses])
    best = masses[limits.argmin()]
    return best.widened(np.sqrt(max(((limits.min() - best.value) / REACH) ** 2 - best.error**2, 0)))


def _plateau(model: Model, times: Floats, correlator: Fluctuating) -> tuple[EffectiveMass, Estimate, bool]:
    """Return the effective masses, their limit, and whether they reach it."""
    masses = effective_masses(times, correlator)
    shortest = min(2 * model.time_unit, 1 / max(masses.mean[0], 1e-9))
    limit = find_limit(np.convolve(times, [0.5, 0.5], "valid"), masses[:, None], shortest, falls=True)
    return (
        EffectiveMass(times.tolist(), masses.estimates(), limit.index),
        _with_bias(masses[:, None], limit),
        limit.is_reached,
    )


def level_of(times: Floats, masses: Fluctuating, shortest: float, longest: float = np.inf) -> tuple[Estimate, Limit]:
    """Return the level of a correlator that one level soon dominates, and the `Limit` at which it was read.

    Each reading is the weighted mean of the effective masses from one time on.
    """
    weights = np.triu(np.tile(masses.errors() ** -2, (len(times), 1)))
    readings = masses.apply(lambda row: row @ (weights.T / weights.sum(axis=1)))[:-1, None]
    limit = find_limit(times[:-1], readings, shortest, falls=True, longest=longest)
    return _with_bias(readings, limit), limit


def _with_bias(curve: Fluctuating, limit: Limit) -> Estimate:
    return limit.read(curve)[0].estimate().widened(np.hypot(limit.bias[0], limit.bias_error[0]), DECAY)


def analyse_mass(times: Floats, correlator: Fluctuating, no_plateau: Diagnostic, longest: float = np.inf) -> Gap:
    """Return the mass of a particle whose correlator is known at these evenly spaced times.

    `longest` is any known upper limit on the time in which higher levels decay relative to the lowest. The warning
    `no_plateau` is passed on if the effective masses reach no plateau.
    """
    resolved = resolved_times(correlator)
    if 2 * resolved <= len(times):
        cause = "The fermion's correlator is lost in noise before it shows its decay."
        return Gap(None, None, [Diagnostic("gap_lost", cause, remedy=raising(STEPS))])
    times = times[:resolved]
    masses = effective_masses(times, correlator[:resolved])
    decay_time = 1 / np.average(masses.mean, weights=masses.errors() ** -2)
    mass, limit = level_of(times[:-1], masses, decay_time, longest)
    return Gap(
        mass, EffectiveMass(times.tolist(), masses.estimates(), limit.index), [] if limit.is_reached else [no_plateau]
    )


def analyse_gap(point: Point, times: Floats, means: Fluctuating, hop_rate: float, is_projected: bool) -> Gap:
    """Return the chiral gap. `means` has ⟨σ⟩, and then ⟨σ(τ) σ(0)⟩ at each time from 0 on.

    `is_projected` is false if those may not be the ground state's. `hop_rate` is minus the kinetic energy.
    """
    model, cure = point.model, raising(STEPS, point.width_key)
    correlator = means.apply(lambda row: row[..., 1:] - condensate(model, row)[..., None] ** 2)
    resolved = resolved_times(correlator)
    if resolved == 0:
        message = "The correlator of the condensate is lost in noise."
        return Gap(None, None, warnings=[Diagnostic("gap_lost", message, remedy=cure, is_inherent=True)])
    # This is −dC/dτ at τ = 0, by the sum rule for an operator that a hop changes by 2 / (L Nf).
    first_moment = 2 * hop_rate / (model.sites * model.flavors) ** 2
    if resolved == 1:
        return as_limit(first_moment / correlator[0].estimate(), None, "The correlator decays within one sample")

    reaches_the_end, times = resolved == len(times), times[:resolved]
    curve, gap, is_reached = _plateau(model, times, correlator[:resolved])
    is_symmetric, lowest = fixed_condensate(model) is not None, limit_on_level(times, correlator[:resolved])
    barely_decays = reaches_the_end and (gap.value < REACH * gap.error or gap.value * times[-1] < LEAST_DECAY)
    if barely_decays and is_symmetric:
        splitting = gap.widened(LEAST_DECAY / times[-1] / REACH, DECAY)
        return as_limit(
            splitting, curve, "The run rarely passes between the vacua, whose splitting is too small to resolve"
        )
    if barely_decays or not (is_projected or is_symmetric):
        # Time spent in a higher state adds a constant to the correlator, so only its fall can be trusted.
        fall = (correlator[0] - correlator[resolved - 1]).estimate()
        return as_limit(limit_from_fall(first_moment, fall), curve, "The run rarely passes between its states")
    if not model.has_staggered_vacua or model.terms or not is_symmetric or model.hamiltonian.pair[0, 0] > 0:
        return as_limit(lowest, curve, "Here σ may barely connect to the lowest level")
    if not (is_projected and is_reached):
        return as_limit(lowest, curve, "The effective mass reaches no plateau", cure)
    return Gap(gap, curve)


def limit_from_fall(first_moment: float, fall: Estimate) -> Estimate:
    """Return an upper limit on the lowest level, from a correlator's slope −C′(0) and its fall C(0) − C(τ).

    The levels above the ground state have a total weight of at least `fall`. So their mean energy is at most
    `first_moment` / `fall`.
    """
    return (
        first_moment / fall
        if fall.value > REACH * fall.error
        else Estimate(first_moment / max(fall.error, ROUNDING), 0)
    )


def as_limit(mass: Estimate, curve: EffectiveMass | None, reason: str, cure: Remedy = NO_REMEDY) -> Gap:
    """Return an effective mass as an upper limit, since it is never below the gap."""
    note = Diagnostic("gap_bound", f"{reason}, so the gap is known only as an upper limit.", (), cure, is_inherent=True)
    return Gap(mass.as_upper_limit(REACH), curve, notes=[note])
