"""The chiral gap, from the decay of the connected correlator ⟨σ(τ) σ(0)⟩ in imaginary time."""

import itertools
from dataclasses import dataclass

import numpy as np

from gnmc.analysis.plateau import NEGLIGIBLE, find_plateau
from gnmc.analysis.series import Fluctuating
from gnmc.base.arrays import Floats
from gnmc.base.estimate import Estimate
from gnmc.physics.observables import PAIR_SUMS, SIGMA_2, ForwardPlan, condensate
from gnmc.spec.settings import Point

_LEAST_SIGNAL = 5.0  # errors; the logarithm of a noisier correlator is not Gaussian
_MARGIN = 1.5  # less than for other plateaus, since here the error grows exponentially while the bias falls
_LEAST_DECAY = 0.02  # over the longest separation; a slower decay rests on rare tunnelling


@dataclass(frozen=True)
class EffectiveMass:
    """−d ln C / dτ between each separation and the next."""

    separations: list[float]
    masses: list[Estimate]
    chosen: int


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
    point: Point, plan: ForwardPlan, means: Fluctuating, separations: int
) -> tuple[Estimate | None, EffectiveMass | None, list[str]]:
    """The gap, its curve and its warnings, from the first `separations` of the plan."""
    columns = [SIGMA_2, *range(PAIR_SUMS + plan.distances, PAIR_SUMS + plan.distances + separations)]
    correlator = means.apply(lambda row: row[..., columns] - condensate(point.model, row)[..., None] ** 2)
    resolved = _count_resolved(correlator)
    if resolved < 2:
        return None, None, ["The correlator for chiral_gap is lost in noise. Raise walk.steps and walk.walkers."]

    times = np.array([0, *plan.separations][:resolved]) * plan.sample_steps * point.walk.beta

    def slopes(values: Floats) -> Floats:
        return -np.diff(np.log(values)) / np.diff(times)

    masses = correlator[:resolved].apply(slopes)
    shortest = max(min(2.0, 1 / max(masses.mean[0], 1e-9)), _end_of_contamination(times, masses))
    plateau = find_plateau(times[:-1].tolist(), [masses], shortest, margin=_MARGIN)
    chosen = resolved - 2 if plateau is None else plateau
    curve = EffectiveMass(times.tolist(), [masses[index].estimate() for index in range(resolved - 1)], chosen)
    gap = curve.masses[chosen]

    reaches_the_end = resolved > len(plan.separations)
    if reaches_the_end and (gap.value < 3 * gap.error or gap.value * times[-1] < _LEAST_DECAY):
        bound = max(gap.value + 3 * gap.error, _LEAST_DECAY / times[-1])
        warning = (
            f"chiral_gap is too small to resolve: it lies below {bound:.1g}, since walkers rarely pass between the two "
            "vacua. Use fewer sites, a weaker coupling, or gnmc exact."
        )
        return Estimate(gap.value, max(gap.error, bound)), curve, [warning]
    if plateau is None:
        return (
            gap,
            curve,
            [
                "The effective mass reaches no plateau, so chiral_gap is an upper bound. "
                "Raise walk.steps and walk.walkers."
            ],
        )
    return gap, curve, []
