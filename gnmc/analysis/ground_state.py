"""This module tests a run against exact facts about the ground state, which can show that it has not found it."""

from dataclasses import replace

from gnmc.analysis.sampled import Sampled
from gnmc.base.diagnostic import ENERGIES, STEPS, Diagnostic, raising
from gnmc.base.estimate import Estimate
from gnmc.observables.lookup import value_names
from gnmc.physics.moments import fixed_condensate
from gnmc.physics.variational import quenched_bound, searched_bound
from gnmc.stats.thresholds import ALARM, DECAYS, ROUNDING

_ODD = "condensate", "density", "flavor_density", "bond_energy", "electric_field"  # these differ in mirror images


def variational_warnings(sampled: Sampled, energy: Estimate) -> list[Diagnostic]:
    """Return a warning if the total energy lies clearly above that of a simple trial state."""
    model = sampled.point.model
    if model.temperature:
        return []
    bound = min(quenched_bound(model), searched_bound(model)) if sampled.has_rivals else quenched_bound(model)
    rounding = ROUNDING * model.sites * model.flavors * max(abs(bound), 1)
    if energy.sigmas_from(bound + rounding) <= ALARM:
        return []
    cause = "The run has lost the ground state: a simple trial state has a lower energy."
    return [Diagnostic("not_lowest", cause, remedy=raising(sampled.point.width_key), is_inherent=True)]


def mirror_warnings(sampled: Sampled, energy: Estimate, sigma: Estimate, sigma_squared: float) -> list[Diagnostic]:
    """Return a warning if the run has stayed in one of two vacua that only the mass m tells apart.

    Every state then has a mirror image with the opposite condensate σ, whose energy differs by 2 m L Nf σ, and the
    ground state has m σ ≤ 0. If the run's imaginary time is short against the inverse of that difference, tunnelling
    that is too rare to see could mix the two.
    """
    point, model = sampled.point, sampled.point.model
    has_images = model.mass and model.sites % 2 == 0 and fixed_condensate(replace(model, mass=0.0)) == 0
    if model.temperature or not has_images or abs(sigma.value) < ALARM * sigma.error:
        return []
    rise = -2 * model.mass * model.sites * model.flavors * sigma.value
    odd = tuple(key for name in point.measure.observables if name in _ODD for key in value_names(model, name))
    if -rise > energy.error:
        cause = "The run is in a vacuum that the mass disfavours."
        remedy = raising(point.width_key, otherwise="try another walk.seed")
        return [Diagnostic("false_vacuum", cause, (*ENERGIES, *odd), remedy, is_inherent=True)]
    is_one_sided = sigma.value**2 > sigma_squared / 4
    if odd and is_one_sided and rise * sampled.time_spanned < DECAYS:
        cause = "The run has stayed in one of two vacua, and the mass is too small for it to tell their weights."
        return [Diagnostic("competing_states", cause, odd, raising(STEPS), is_inherent=True)]
    return []
