"""The lowest level that each wave reaches, from the decay of its correlator.

An effective mass is never below that level, but any level that the wave barely reaches can hide under the noise. So the
result is an upper bound, unless the physics leaves no lower level.
"""

from dataclasses import dataclass, field

import numpy as np

from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import Diagnostic
from gnmc.base.estimate import Estimate
from gnmc.physics.correlators import CORRELATORS, first_moments
from gnmc.physics.model import Model
from gnmc.solver.gap import EffectiveMass, band_error, effective_masses, resolved_times
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.thresholds import DECAYS, LASTING

_BOUND = "Lower levels may hide under some waves' correlators. Their dispersions are upper bounds, with errors that reach down to zero."


@dataclass
class Dispersion:
    estimates: dict[str, Estimate] = field(default_factory=dict)
    curves: dict[str, EffectiveMass] = field(default_factory=dict)
    notes: list[Diagnostic] = field(default_factory=list)


def _reaches_the_lowest(model: Model, name: str, wave: int) -> bool:
    """The longest wave of a uniform chain has one phonon or meson, and nothing with its quantum numbers is lighter.
    With several flavours the density's is not such a wave: it may decay into theirs."""
    is_uniform = (
        not set(model.terms) - {"flavor_u"} and model.hamiltonian.has_equal_flavors and len(set(model.particles)) == 1
    )
    return wave == 1 and is_uniform and (name == "flavor_correlator" or model.flavors == 1)


def analyse_dispersion(
    model: Model, name: str, times: Floats, correlators: Fluctuating, hop_rate: float, is_projected: bool
) -> Dispersion:
    """Of connected correlators by [wave, time], from the time 0 on."""
    found, slopes, bounds, lost = Dispersion(), first_moments(model, name, hop_rate), [], []
    for index, slope in enumerate(slopes):
        key, correlator = f"{CORRELATORS[name]}_{index + 1}", correlators[index]
        if not (resolved := resolved_times(correlator)):
            lost.append(key)
            continue
        level, is_bound = Estimate(slope / correlator.mean[0], 0), True
        if resolved > 1:
            found.curves[key], limit = curve, _ = effective_masses(model, times[:resolved], correlator[:resolved])
            level, plateau = curve.lowest, curve.masses[limit.index]
            share = correlator.mean[limit.index] / correlator.mean[0] * np.exp(plateau.value * times[limit.index])
            has_plateau = resolved > DECAYS and limit.is_reached and share > 1 - LASTING
            if has_plateau and is_projected and _reaches_the_lowest(model, name, index + 1):
                level, is_bound = plateau.allowing(limit.bias[0]), False
                level = level.allowing(band_error(curve, level)) if model.flavors > 1 or model.mass else level
        found.estimates[key] = level.allowing(level.value) if is_bound else level
        bounds += [key] * is_bound
    message = "Some waves' correlators are lost in noise, and give no level. Raise walk.steps."
    found.notes += [Diagnostic("gap_bound", _BOUND, tuple(bounds))] * bool(bounds)
    found.notes += [Diagnostic("gap_lost", message, tuple(lost))] * bool(lost)
    return found
