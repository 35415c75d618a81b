"""The chiral gap, from the decay of the connected correlator ⟨σ(τ) σ(0)⟩ in imaginary time."""

import itertools
from dataclasses import dataclass, field

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import Diagnostic
from gnmc.base.estimate import Estimate
from gnmc.physics.model import Model
from gnmc.physics.moments import SIGMA_2, fixed_condensate
from gnmc.physics.observables import condensate
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.plateau import NEGLIGIBLE, find_plateau
from gnmc.walkers.forward_plan import ForwardPlan
from gnmc.walkers.settings import WalkerPoint

_LEAST_SIGNAL = 5.0  # errors; the logarithm of a noisier correlator is not Gaussian
_MARGIN = 1.5  # less than for other plateaus, since here the error grows exponentially while the bias falls
_FEWEST_FALLING = 3  # separations over which an effective mass is seen to fall, before that fall means anything
_LEAST_DECAY = 0.02  # over the longest separation; a slower decay rests on rare tunnelling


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


def _end_of_contamination(times: Floats, masses: Fluctuating) -> float:
    """The separation from which higher levels no longer matter.

    Noise soon hides their fall, and a test for flatness would then pass too early. So take the fall where it is still
    clear, and continue it as an exponential.
    """
    centres = (times[1:] + times[:-1]) / 2
    falls = masses.apply(lambda values: -np.diff(values) / np.diff(centres))
    last = _count_resolved(falls) - 1
    if last < 1:
        return 0.0
    places = (centres[1:] + centres[:-1]) / 2
    rate = np.log(falls.mean[0] / falls.mean[last]) / (places[last] - places[0])
    if rate <= 0:
        return np.inf
    for index, centre in enumerate(centres):
        left = falls.mean[last] / rate * np.exp(rate * (places[last] - centre))
        if left < NEGLIGIBLE * masses[index].estimate().error:
            return float(times[index])
    return np.inf


def _count_resolved(values: Fluctuating) -> int:
    """How many of the first values are clearly positive."""
    estimates = (values[index].estimate() for index in range(len(values.mean)))
    return len(list(itertools.takewhile(lambda one: one.value > _LEAST_SIGNAL * one.error, estimates)))


def analyse_gap(
    point: WalkerPoint, plan: ForwardPlan, means: Fluctuating, separations: int, hop_rate: float, is_projected: bool
) -> Gap:
    """From the plan's first `separations`. `is_projected` is false if the moments may not be the ground state's."""
    model = point.model
    columns = [SIGMA_2, *range(plan.moments, plan.moments + separations)]
    correlator = means.apply(lambda row: row[..., columns] - condensate(model, row)[..., None] ** 2)
    resolved = _count_resolved(correlator)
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
    shortest = max(min(2 * model.time_unit, 1 / max(masses.mean[0], 1e-9)), _end_of_contamination(times, masses))
    plateau = find_plateau(times[:-1].tolist(), [masses], shortest, margin=_MARGIN)
    chosen = resolved - 2 if plateau is None else plateau
    curve = EffectiveMass(times.tolist(), [masses[index].estimate() for index in range(resolved - 1)], chosen)
    gap, is_symmetric = curve.masses[chosen], fixed_condensate(model) is not None

    reaches_the_end = resolved > len(plan.separations)
    barely_decays = reaches_the_end and (gap.value < 3 * gap.error or gap.value * times[-1] < _LEAST_DECAY)
    # Walkers that linger in a higher state make the correlator flat, and the effective mass is then no upper bound.
    if barely_decays or not (is_projected or is_symmetric):
        if is_symmetric:
            return _splitting(model, gap, curve)
        # σ may not connect to the other vacuum at all. Then the fast part of the decay counts.
        within = first_moment / max(correlator.mean[0] - correlator.mean[resolved - 1], 1e-9)
        message = "Walkers rarely pass between the vacua, so the error spans the gaps between and within them."
        return Gap(gap.allowing(within), curve, notes=[Diagnostic("gap_bound", message)])

    lowest = min(curve.masses, key=lambda mass: mass.value + 2 * mass.error)
    if not model.has_staggered_vacua or model.potential or not (is_symmetric or model.is_ring):
        return _upper_bound(lowest, curve, "Here σ may barely connect to the lowest level")
    if not is_projected or (plateau is None and curve.masses.index(lowest) < _FEWEST_FALLING):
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
    if plateau is None or not is_symmetric or model.interaction()[0][0, 0] > 0:
        gap = lowest if plateau is None else gap
        message = "Close levels can't be told from the gap, so its error spans the band of levels that σ reaches."
        return Gap(gap.allowing(_band_error(curve, gap)), curve, notes=[Diagnostic("gap_bound", message)])
    return Gap(gap, curve)


def _splitting(model: Model, gap: Estimate, curve: EffectiveMass) -> Gap:
    bound = max(gap.value + 3 * gap.error, _LEAST_DECAY / curve.separations[-1])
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
    variance = max(first.value - second.value + 2 * second.error, 0) / (curve.separations[2] / 2)
    return max(first.value - gap.value, 2 / 3 * variance**0.5)


def _upper_bound(mass: Estimate, curve: EffectiveMass | None, reason: str, cure: str = "") -> Gap:
    """An effective mass is never below the gap."""
    message = f"{reason}, so the gap is an upper bound, and its error reaches down to zero. {cure}".rstrip()
    return Gap(mass.allowing(mass.value), curve, notes=[Diagnostic("gap_bound", message)])
