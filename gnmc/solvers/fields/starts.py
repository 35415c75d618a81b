"""This module makes the fields with which the Markov chains begin."""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.mean_field import competing_states
from gnmc.solvers.fields.modes import waves_of
from gnmc.solvers.fields.scales import scales_of


def static_modes(model: GrossNeveu, chains: int, random: np.random.Generator) -> Floats:
    """Return each Markov chain's initial field, constant in time, by [chain, wave] and for a projection time of 1.

    A uniform, half-filled ring begins in a vacuum with the expected mass. Other models begin in the states that compete
    in mean-field theory. A random start would contain domain walls, which trajectories hardly remove.
    """
    waves = waves_of(model)
    if model.large_nf() is None:
        densities = np.array([state.occupations.sum(axis=0) for state in competing_states(model, chains, random)])
        return (densities @ waves.shapes * np.sqrt(waves.attractions))[np.arange(chains) % len(densities)]
    modes, gained = np.zeros((chains, model.sites - 1)), scales_of(model).mass - abs(model.mass)
    if gained > 0 and model.coupling:
        modes[:, -1] = -np.copysign(gained, model.mass) * np.sqrt(model.sites / waves.attractions[-1])
    return modes


def resized(modes: Array, kicks: int, random: np.random.Generator) -> Array:
    """Return the same smooth field on a grid of `kicks` kicks. Any new frequencies are drawn from the Gaussian."""
    return np.vstack([modes[:kicks], random.standard_normal((max(kicks - len(modes), 0), modes.shape[1]), np.float32)])
