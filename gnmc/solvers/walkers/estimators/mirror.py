"""What is known exactly where only the mass breaks a symmetry that reverses σ.

Every state then has a mirror image, whose energy differs by 2 m L Nf σ, and the ground state has m σ ≤ 0.
"""

from dataclasses import replace

from gnmc.base.diagnostic import ENERGIES, Diagnostic, raising
from gnmc.base.estimate import Estimate
from gnmc.observables.lookup import value_names
from gnmc.physics.moments import fixed_condensate
from gnmc.solvers.walkers.estimators.energy import EnergyAnalysis
from gnmc.solvers.walkers.settings import WalkerPoint
from gnmc.stats.thresholds import ALARM, DECAYS


def _image_lies_higher_by(point: WalkerPoint, sigma: Estimate) -> float | None:
    """In total energy. None if there is no image, or if the state is not clearly different from it."""
    model = point.model
    if not model.mass or abs(sigma.value) < ALARM * sigma.error:
        return None
    is_odd = fixed_condensate(replace(model, mass=0.0)) == 0 and model.sites % 2 == 0
    return -2 * model.mass * model.sites * model.flavors * sigma.value if is_odd else None


def may_hide_mirror_image(point: WalkerPoint, energy: EnergyAnalysis, sigma: Estimate, sigma_squared: float) -> bool:
    """If the run is short against their difference in energy, tunnelling too rare to see could mix the two. But not if
    σ is small against its fluctuations, since the walkers then have both signs."""
    rise, is_one_sided = _image_lies_higher_by(point, sigma), sigma.value**2 > sigma_squared / 4
    return rise is not None and is_one_sided and rise * energy.steps * point.walk.beta < DECAYS


def false_vacuum_warnings(point: WalkerPoint, energy: EnergyAnalysis, sigma: Estimate) -> list[Diagnostic]:
    if -(_image_lies_higher_by(point, sigma) or 0) <= energy.corrected.error * point.model.flavors:
        return []
    profile = value_names(point.model, "density") if "density" in point.measure.observables else []
    message = "The walkers are in a vacuum that the mass disfavours."
    return [
        Diagnostic(
            "false_vacuum",
            message,
            (*ENERGIES, "condensate", *profile),
            remedy=raising("walk.walkers", otherwise="try another walk.seed"),
        )
    ]
