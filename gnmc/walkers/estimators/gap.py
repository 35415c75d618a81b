"""The chiral gap, from the decay of the connected correlator ⟨σ(τ) σ(0)⟩ in imaginary time."""

from dataclasses import dataclass, field

import numpy as np

from gnmc.base.diagnostic import Diagnostic
from gnmc.base.estimate import Estimate
from gnmc.physics.model import Model
from gnmc.physics.moments import SIGMA_2, fixed_condensate
from gnmc.physics.observables import condensate
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.decay import find_limit
from gnmc.stats.thresholds import ALARM, DECAYS, LEAST_DECAY, LIKELY, REACH
from gnmc.walkers.forward_plan import ForwardPlan
from gnmc.walkers.settings import WalkerPoint


@dataclass(frozen=True)
class EffectiveMass:
    """−d ln C / dτ between each separation and the next."""

    separations: list[float]
    masses: list[Estimate]
    chosen: int


@dataclass(frozen=True)
class Gap:
    estimate: Estimate | None
    curve: EffectiveMass | None
    warnings: list[Diagnostic] = field(default_factory=list)
    notes: list[Diagnostic] = field(default_factory=list)


def analyse_gap(
    point: WalkerPoint, plan: ForwardPlan, means: Fluctuating, separations: int, hop_rate: float, is_projected: bool
) -> Gap:
    """From the plan's first `separations`. `is_projected` is false if the moments may not be the ground state's."""
    model = point.model
    columns = [SIGMA_2, *range(plan.moments, plan.moments + separations)]
    correlator = means.apply(lambda row: row[..., columns] - condensate(model, row)[..., None] ** 2)
    resolved = int(np.cumprod(correlator.mean > ALARM * correlator.errors()).sum())  # or its logarithm is not Gaussian
    if resolved == 0:
        message = "The correlator of the condensate is lost in noise. Raise walk.steps and walk.walkers."
        return Gap(None, None, warnings=[Diagnostic("gap_lost", message)])
    first_moment = 2 * hop_rate / (model.sites * model.flavors) ** 2  # the sum rule: a hop changes σ by 2 / (L Nf)
    if resolved == 1:
        return _upper_bound(
            Estimate(first_moment / correlator.mean[0], 0), None, "The correlator decays within one sample"
        )

    times = np.array([0, *plan.separations][:resolved]) * plan.sample_steps * point.walk.beta
    masses = correlator[:resolved].apply(lambda values: -np.diff(np.log(values)) / np.diff(times))
    limit = find_limit(
        np.convolve(times, [0.5, 0.5], "valid"),
        masses[:, None],
        min(2 * model.time_unit, 1 / max(masses.mean[0], 1e-9)),
    )
    curve = EffectiveMass(times.tolist(), list(map(Estimate, masses.mean, masses.errors())), limit.index)
    gap, is_symmetric = curve.masses[limit.index].allowing(limit.bias[0]), fixed_condensate(model) is not None

    reaches_the_end = resolved > len(plan.separations)
    barely_decays = reaches_the_end and (gap.value < REACH * gap.error or gap.value * times[-1] < LEAST_DECAY)
    # Walkers that linger in a higher state make the correlator flat, and the effective mass is then no upper bound.
    if barely_decays or not (is_projected or is_symmetric):
        if is_symmetric:
            return _splitting(model, gap, curve)
        # σ may not connect to the other vacuum at all. Then the fast part of the decay counts.
        within = first_moment / max(correlator.mean[0] - correlator.mean[resolved - 1], 1e-9)
        message = "Walkers rarely pass between the vacua, so the error spans the gaps between and within them."
        return Gap(gap.allowing(within), curve, notes=[Diagnostic("gap_bound", message)])

    lowest = min(curve.masses, key=lambda mass: mass.value + LIKELY * mass.error)
    if not model.has_staggered_vacua or model.potential or not (is_symmetric or model.is_ring):
        return _upper_bound(lowest, curve, "Here σ may barely connect to the lowest level")
    if not is_projected or not (limit.is_reached or curve.masses.index(lowest) >= DECAYS):
        return _upper_bound(
            lowest, curve, "The effective mass reaches no plateau", "Raise walk.steps and walk.walkers."
        )
    false_vacuum = 2 * abs(model.mass) * model.sites * model.flavors * means.mean[SIGMA_2] ** 0.5
    if not is_symmetric and false_vacuum < gap.value:
        return _upper_bound(
            lowest, curve, "The vacuum that the mass disfavours may be a lower level, which σ barely reaches"
        )
    # With a mass the level lies at the edge of a continuum, whose share fades too slowly to be seen to end.
    # Repulsion on a site brings down levels of the flavours, which σ barely reaches.
    if not (limit.is_reached and is_symmetric) or model.interaction()[0][0, 0] > 0:
        gap = gap if limit.is_reached else lowest
        message = "Close levels can't be told from the gap, so its error spans the band of levels that σ reaches."
        return Gap(gap.allowing(_band_error(curve, gap)), curve, notes=[Diagnostic("gap_bound", message)])
    return Gap(gap, curve)


def _splitting(model: Model, gap: Estimate, curve: EffectiveMass) -> Gap:
    bound = max(gap.value + REACH * gap.error, LEAST_DECAY / curve.separations[-1])
    message = (
        f"The gap is too small to resolve: it lies below {bound:.1g}, since walkers rarely pass between the "
        "vacua. Use fewer sites, or a weaker coupling."
    )
    # Between the two vacua of a Gross-Neveu ring this splitting is what was asked for. Elsewhere a bound is.
    diagnostics, is_promised = [Diagnostic("gap_unresolved", message)], model.large_nf() is not None
    return Gap(
        Estimate(gap.value, max(gap.error, bound)), curve, diagnostics * is_promised, diagnostics * (not is_promised)
    )


def _band_error(curve: EffectiveMass, gap: Estimate) -> float:
    """The effective mass starts at the mean of the levels that σ reaches, and its first slope is their variance. The
    edge of such a band lies up to two widths below its mean, which three errors must cover."""
    first, second = curve.masses[:2]
    variance = max(first.value - second.value + LIKELY * second.error, 0) / (curve.separations[2] / 2)
    return max(first.value - gap.value, 2 / REACH * variance**0.5)


def _upper_bound(mass: Estimate, curve: EffectiveMass | None, reason: str, cure: str = "") -> Gap:
    """An effective mass is never below the gap."""
    message = f"{reason}, so the gap is an upper bound, and its error reaches down to zero. {cure}".rstrip()
    return Gap(mass.allowing(mass.value), curve, notes=[Diagnostic("gap_bound", message)])
