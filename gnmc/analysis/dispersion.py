"""This module finds the lowest level that each density wave reaches, from the decay of its correlator.

An effective mass is never below that level, but a level that the wave barely reaches can hide under the noise. So the
result is an upper limit, unless the physics rules out a lower level.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from gnmc.analysis.gap import EffectiveMass, effective_masses, level_of, limit_from_fall, limit_on_level, resolved_times
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, raising
from gnmc.base.estimate import Estimate
from gnmc.physics.correlators import CORRELATORS, first_moments
from gnmc.physics.model import Model
from gnmc.physics.schwinger import Schwinger
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.thresholds import DECAYS, LASTING, REACH

_BOUND = "Lower levels may hide under some waves' correlators, so these are known only as upper limits."


@dataclass
class Dispersion:
    """A dispersion holds the level and the effective masses of each wave, by the name of its value."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    curves: dict[str, EffectiveMass] = field(default_factory=dict)
    notes: list[Diagnostic] = field(default_factory=list)

    def with_bounds(self, names: list[str]) -> "Dispersion":
        """Return a copy with a note that the levels with these names are upper limits."""
        note = Diagnostic("gap_bound", _BOUND, tuple(names), is_inherent=True)
        return replace(self, notes=[note] * bool(names) + self.notes)


def _reaches_the_lowest(model: Model, name: str, wave: int) -> bool:
    """Return whether this wave is known to couple strongly to the lowest level with its quantum numbers.

    The longest wave of a uniform lattice creates one phonon or meson, and no state with its quantum numbers is lighter.
    With several flavours that fails for the density wave, which may decay into flavour waves. On a ring a mass mixes
    the momenta k and k + π, where a metal's level near 2 k_F may lie lower. Only half filling has a symmetry that keeps
    those apart.
    """
    if model.mass and model.is_ring and not model.is_half_filled:
        return False
    is_uniform = (
        not set(model.terms) - {"flavor_u"} and model.hamiltonian.has_equal_flavors and len(set(model.particles)) == 1
    )
    return wave == 1 and is_uniform and (name == "flavor_correlator" or model.flavors == 1)


def _plateau(model: Model, times: Floats, masses: Fluctuating) -> Estimate | None:
    """Return the plateau of the effective masses, or None if it can't be trusted as the lowest level.

    One level must have most of the weight, and the times must be long enough to show that. The model must have one
    flavour and, unless it is the Schwinger model, no mass.
    """
    if len(masses.mean) <= DECAYS:
        return None
    level, limit = level_of(np.convolve(times, [0.5, 0.5], "valid"), masses, model.time_unit)
    # This is −ln of the level's share in the correlator at the time 0.
    lost = np.diff(times)[: limit.index + 1] @ (masses.mean[: limit.index + 1] - level.value)
    if not (limit.is_reached and lost < LASTING and level.value * times[-1] > LASTING):
        return None
    return level if model.flavors == 1 and (isinstance(model, Schwinger) or not model.mass) else None


def analyse_dispersion(
    model: Model, name: str, times: Floats, correlators: Fluctuating, hop_rate: float, is_projected: bool
) -> Dispersion:
    """Return the level of each wave, given connected correlators by [wave, time] from the time 0 on.

    `hop_rate` is minus the kinetic energy. `is_projected` is false if the correlators may not be the ground state's.
    """
    found, slopes, bounds, lost = Dispersion(), first_moments(model, name, hop_rate), [], []
    for index, slope in enumerate(slopes):
        key, correlator = f"{CORRELATORS[name]}_{index + 1}", correlators[index]
        if not (resolved := resolved_times(correlator)):
            lost.append(key)
            continue
        level, is_bound = slope / correlator[0].estimate(), True
        if resolved > 1:
            masses = effective_masses(times[:resolved], correlator[:resolved])
            found.curves[key] = EffectiveMass(times[:resolved].tolist(), masses.estimates(), 0)
            level = limit_on_level(times[:resolved], correlator[:resolved])
            if (
                is_projected
                and _reaches_the_lowest(model, name, index + 1)
                and (plateau := _plateau(model, times[:resolved], masses))
            ):
                level, is_bound = plateau, False
            # Time spent in a higher state adds a constant to the correlator, so only its fall can be trusted.
            if not is_projected:
                level = limit_from_fall(slope, (correlator[0] - correlator[resolved - 1]).estimate())
        found.estimates[key] = level.as_upper_limit(REACH) if is_bound else level
        bounds += [key] * is_bound
    if lost:
        cause = "Some waves' correlators are lost in noise, and give no level."
        found.notes.append(Diagnostic("gap_lost", cause, tuple(lost), raising(STEPS)))
    return found.with_bounds(bounds)
