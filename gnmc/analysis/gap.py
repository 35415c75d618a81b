"""The chiral gap, from the decay of the connected correlator ⟨σ(τ) σ(0)⟩ in imaginary time."""

from dataclasses import dataclass, field

import numpy as np

from gnmc.analysis.panel import Curve, Panel
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import NO_REMEDY, STEPS, Diagnostic, Remedy, raising
from gnmc.base.estimate import Estimate
from gnmc.physics.model import Model
from gnmc.physics.moments import condensate, fixed_condensate
from gnmc.spec.settings import Point
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.decay import Limit, find_limit
from gnmc.stats.thresholds import ALARM, DECAYS, LEAST_DECAY, LIKELY, REACH


@dataclass(frozen=True)
class EffectiveMass:
    """−d ln C / dτ between each separation and the next."""

    separations: list[float]
    masses: list[Estimate]
    chosen: int

    @property
    def lowest(self) -> Estimate:
        """The best upper bound on the level."""
        return min(self.masses, key=lambda mass: mass.value + LIKELY * mass.error)

    def panel(self, name: str, gap: Estimate) -> Panel:
        curve = Curve(np.convolve(self.separations, [0.5, 0.5], "valid"), self.masses)
        return Panel(r"$\tau$", "effective mass", [curve], (gap, f"{name} = {gap}"))


@dataclass(frozen=True)
class Gap:
    estimate: Estimate | None
    curve: EffectiveMass | None
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)


def resolved_times(correlator: Fluctuating) -> int:
    """Beyond so many, its logarithm is not Gaussian."""
    return int(np.cumprod(correlator.mean > ALARM * correlator.errors()).sum())


def _effective_masses(model: Model, times: Floats, correlator: Fluctuating) -> tuple[EffectiveMass, Limit]:
    masses = correlator.apply(lambda values: -np.diff(np.log(values)) / np.diff(times))
    shortest = min(2 * model.time_unit, 1 / max(masses.mean[0], 1e-9))
    limit = find_limit(np.convolve(times, [0.5, 0.5], "valid"), masses[:, None], shortest)
    return EffectiveMass(times.tolist(), masses.estimates(), limit.index), limit


def mean_slopes(times: Floats, masses: Fluctuating, shortest: float) -> tuple[Fluctuating, Limit]:
    """The level of a decay that soon has only one. A reading is the mean of the effective masses from one time on."""
    weights = np.triu(np.tile(masses.errors() ** -2, (len(times), 1)))
    readings = masses.apply(lambda row: row @ (weights.T / weights.sum(axis=1)))[:-1, None]
    limit = find_limit(times[:-1], readings, shortest, falls=True)
    return readings[limit.index, 0], limit


def analyse_gap(
    point: Point, times: Floats, means: Fluctuating, is_whole: bool, hop_rate: float, is_projected: bool
) -> Gap:
    """`means` has ⟨σ⟩, and then ⟨σ(τ) σ(0)⟩ at each time from 0 on. `is_whole` if no later time had to be left out.
    `is_projected` is false if they may not be the ground state's."""
    model, cure = point.model, raising(STEPS, point.width_key)
    correlator = means.apply(lambda row: row[..., 1:] - condensate(model, row)[..., None] ** 2)
    resolved = resolved_times(correlator)
    if resolved == 0:
        message = "The correlator of the condensate is lost in noise."
        return Gap(None, None, warnings=[Diagnostic("gap_lost", message, remedy=cure)])
    first_moment = 2 * hop_rate / (model.sites * model.flavors) ** 2  # the sum rule: a hop changes σ by 2 / (L Nf)
    if resolved == 1:
        return _upper_bound(
            Estimate(first_moment / correlator.mean[0], 0), None, "The correlator decays within one sample"
        )

    reaches_the_end, times = is_whole and resolved == len(times), times[:resolved]
    curve, limit = _effective_masses(model, times, correlator[:resolved])
    gap, is_symmetric = curve.masses[limit.index].allowing(limit.bias[0]), fixed_condensate(model) is not None

    barely_decays = reaches_the_end and (gap.value < REACH * gap.error or gap.value * times[-1] < LEAST_DECAY)
    # A run that lingers in a higher state makes the correlator flat, and the effective mass is then no upper bound.
    if barely_decays or not (is_projected or is_symmetric):
        if is_symmetric:
            return _splitting(model, gap, curve)
        # σ may not connect to the other vacuum at all. Then the fast part of the decay counts.
        within = first_moment / max(correlator.mean[0] - correlator.mean[resolved - 1], 1e-9)
        message = "The run rarely passes between the vacua, so the error spans the gaps between and within them."
        return Gap(gap.allowing(within), curve, notes=[Diagnostic("gap_bound", message)])

    lowest = curve.lowest
    if not model.has_staggered_vacua or model.terms or not (is_symmetric or model.is_ring):
        return _upper_bound(lowest, curve, "Here σ may barely connect to the lowest level")
    if not is_projected or not (limit.is_reached or curve.masses.index(lowest) >= DECAYS):
        return _upper_bound(lowest, curve, "The effective mass reaches no plateau", cure)
    false_vacuum = 2 * abs(model.mass) * model.sites * model.flavors * means.mean[1] ** 0.5
    if not is_symmetric and false_vacuum < gap.value:
        return _upper_bound(
            lowest, curve, "The vacuum that the mass disfavours may be a lower level, which σ barely reaches"
        )
    # With a mass the level lies at the edge of a continuum, whose share fades too slowly to be seen to end.
    # Repulsion on a site brings down levels of the flavours, which σ barely reaches.
    if not (limit.is_reached and is_symmetric) or model.hamiltonian.pair[0, 0] > 0:
        gap = gap if limit.is_reached else lowest
        message = "Close levels can't be told from the gap, so its error spans the band of levels that σ reaches."
        return Gap(gap.allowing(_band_error(curve, gap)), curve, notes=[Diagnostic("gap_bound", message)])
    return Gap(gap, curve)


def _splitting(model: Model, gap: Estimate, curve: EffectiveMass) -> Gap:
    bound = max(gap.value + REACH * gap.error, LEAST_DECAY / curve.separations[-1])
    message = (
        f"The gap is too small to resolve: it lies below {bound:.1g}, since the run rarely passes between the vacua."
    )
    # Between the two vacua of a Gross-Neveu ring this splitting is what was asked for. Elsewhere a bound is.
    diagnostics, is_promised = (
        [Diagnostic("gap_unresolved", message, remedy=Remedy("Use fewer sites, or a weaker coupling."))],
        model.large_nf() is not None,
    )
    return Gap(
        Estimate(gap.value, max(gap.error, bound)), curve, diagnostics * is_promised, diagnostics * (not is_promised)
    )


def _band_error(curve: EffectiveMass, gap: Estimate) -> float:
    """The effective mass starts at the mean of the levels that σ reaches, and its first slope is their variance. The
    edge of such a band lies up to two widths below its mean, which three errors must cover."""
    first, second = curve.masses[:2]
    variance = max(first.value - second.value + LIKELY * second.error, 0) / (curve.separations[2] / 2)
    return max(first.value - gap.value, 2 / REACH * variance**0.5)


def _upper_bound(mass: Estimate, curve: EffectiveMass | None, reason: str, cure: Remedy = NO_REMEDY) -> Gap:
    """An effective mass is never below the gap."""
    message = f"{reason}, so the gap is an upper bound, and its error reaches down to zero."
    return Gap(mass.allowing(mass.value), curve, notes=[Diagnostic("gap_bound", message, remedy=cure)])
