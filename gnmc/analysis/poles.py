"""The levels of a fermion, from the decay of its propagator: its dispersion, and its mass."""

import math
from collections.abc import Sequence

import numpy as np

from gnmc.analysis.dispersion import Dispersion
from gnmc.analysis.gap import Gap, analyse_mass, effective_masses, level_of, limit_on_level, resolved_times
from gnmc.base.arrays import Floats
from gnmc.base.diagnostic import STEPS, Diagnostic, raising
from gnmc.base.estimate import DECAY, Estimate
from gnmc.observables.series import names_of
from gnmc.physics.gross_neveu import GrossNeveu, finite_size_rate, threshold_ratio
from gnmc.physics.model import Model
from gnmc.physics.partners import holes_mirror_particles
from gnmc.physics.propagators import PROPAGATORS
from gnmc.stats.blocks import Fluctuating
from gnmc.stats.thresholds import DECAYS, ISOLATED_POLE, LEAST_DECAYS, REACH

_STILL_FALLING = Diagnostic(
    "gap_lost", "The fermion's effective mass still falls at the longest time.", remedy=raising(STEPS)
)
_LOST = Diagnostic("gap_lost", "Some modes' propagators are lost in noise, and give no level.", remedy=raising(STEPS))


def _fading_time(model: Model, mass: float, level: float) -> float:
    """Return the time in which states of several particles fade, relative to a fermion of this mass and this energy."""
    distance = math.sqrt(level**2 + (threshold_ratio(model.flavors) ** 2 - 1) * mass**2) - level
    return 1 / distance if distance > 0 else math.inf


def pole_mass(model: Model, times: Floats, momenta: Sequence[float], propagators: Fluctuating) -> Gap:
    """Return the fermion's mass on a long ring, from its propagators by [momentum, time] at two momenta p.

    The levels follow E² = M² + v² sin²p. Two small biases are added to the error. A term in sin⁴p is a lattice
    artefact, and so is no larger than v² − 1. And the pole differs from `fermion_mass` by terms in exp(−μL).
    """
    middle = len(times) // 2
    levels = np.log(np.abs(propagators.mean[:, middle - 1] / propagators.mean[:, middle])) / times[1]
    rough_mass = math.sqrt(max(levels[0] ** 2 - momenta[0] ** 2, 0))
    near, far = (
        analyse_mass(times, propagators[index], _STILL_FALLING, _fading_time(model, rough_mass, level))
        for index, level in enumerate(levels)
    )
    if not (near.estimate and far.estimate):
        return Gap(None, None, near.warnings + far.warnings)
    first, second = np.sin(momenta) ** 2
    squared_velocity = (far.estimate**2 - near.estimate**2) / (second - first)
    mass = abs(near.estimate**2 - squared_velocity * first) ** 0.5
    curvature = (squared_velocity.value - 1) * first * second / (2 * mass.value)
    shift = mass.value * math.exp(-finite_size_rate(model.flavors) * mass.value * model.sites)
    return Gap(mass.widened(math.hypot(curvature, shift), DECAY), near.curve, near.warnings)


def _lowest_possible(model: Model) -> float:
    """Return a lower bound on the energy of an added particle or hole."""
    if holes_mirror_particles(model):
        return 0.0
    terms = model.hamiltonian
    return -float(
        2 * terms.hopping.max() + np.abs(terms.field).max() + model.flavors * np.abs(terms.pair).sum(axis=1).max()
    )


def _mass_of_isolated_poles(model: Model, limits: Sequence[Estimate]) -> float | None:
    """Return about the fermion's mass, if it is known to be the lowest state at every momentum."""
    if not (isinstance(model, GrossNeveu) and model.large_nf() and model.flavors > 2 and limits):
        return None
    mass = math.sqrt(max(min(limits).value ** 2 - (math.pi / model.sites) ** 2, 0))
    return mass if finite_size_rate(model.flavors) * mass * model.sites >= ISOLATED_POLE else None


def _isolated_level(model: Model, mass: float, times: Floats, propagator: Fluctuating) -> Estimate | None:
    """Return the level, if the times reach far enough for the continuum above it to show its decay."""
    if len(times) <= DECAYS + 1:
        return None
    middles, masses = np.convolve(times, [0.5, 0.5], "valid"), effective_masses(times, propagator)
    longest = _fading_time(model, mass, float(np.median(masses.mean)))
    level, limit = level_of(middles, masses, model.time_unit, longest)
    return level if limit.is_reached and LEAST_DECAYS * longest <= times[-1] else None


def analyse_propagators(
    model: Model, name: str, times: Floats, propagators: Fluctuating, is_projected: bool
) -> Dispersion:
    """Return the lowest level of each mode, from propagators by [mode, time]. A mode that is lost in noise has none."""
    found, resolved, lost = Dispersion(), dict[str, Fluctuating](), []
    for index, key in enumerate(names_of(PROPAGATORS[name], propagators.mean.shape[:1])):
        if (count := resolved_times(propagators[index])) > 1:
            resolved[key] = propagators[index, :count]
        else:
            lost.append(key)
    found.notes += [_LOST.about(lost)] if lost else []
    limits = {key: limit_on_level(times[: len(one.mean)], one) for key, one in resolved.items()}
    mass, bounds = _mass_of_isolated_poles(model, list(limits.values())) if is_projected else None, []
    for key, one in resolved.items():
        level = _isolated_level(model, mass, times[: len(one.mean)], one) if mass else None
        found.estimates[key] = level or limits[key].as_upper_limit(REACH, _lowest_possible(model))
        bounds += [key] * (level is None)
    return found.with_bounds(bounds)
