"""A lower bound on the time in which long waves relax, from static averages alone.

For any diagonal operator O, ½⟨[O, [H, O]]⟩ / Var O is an upper bound on the gap (Feynman, Phys. Rev. 94, 262 (1954)).
The numerator is half of −⟨kinetic energy⟩, times the mean square by which a hop changes O. The operators here keep the
model's symmetries, since no other mode moves the energy.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.model import Model
from gnmc.physics.symmetries import symmetrised

SHAPE = 3, 4  # ⟨O⟩, ⟨O²⟩ and ⟨change²⟩, for each operator


def long_waves(model: Model, states: Array) -> Floats:
    """[state, operator]: two long waves of the density, the power in their parts that symmetry forbids, and the power
    in the longest wave of a flavour."""
    if 2 * sum(model.particles) > model.sites * model.flavors:
        states = 1 - states
    density, turn = states.sum(axis=1, dtype=float), np.pi * (1 + model.is_ring)
    angles = turn * (np.arange(model.sites) + 0.5) / model.sites
    waves = np.array([np.cos(angles), np.sin(angles) if model.is_ring else np.cos(2 * angles)])
    allowed = symmetrised(model, waves)
    # Flavours are placed by their order along the chain, which changes only when particles pass each other. At strong
    # repulsion that is far slower than their motion.
    slowness = [0 < one < model.sites for one in model.particles] / model.hamiltonian.hopping[:, 0]
    flavor, count = int(slowness.argmax()), max(density[0].sum(), 1)
    excess = states[:, flavor] - density * states[0, flavor].sum() / count
    order = (2 * np.cumsum(density, axis=1) - density).astype(np.intp)  # in half particles
    phases = turn * (np.arange(order.max() + 1) / 2) / count
    parts = [np.cos(phases), np.sin(phases)][: 1 + model.is_ring]
    flavor_power = sum(np.sum(excess * part[order], axis=1) ** 2 for part in parts)
    return np.column_stack([density @ allowed.T, np.square(density @ (waves - allowed).T).sum(axis=1), flavor_power])


def wave_moments(model: Model, states: Array, random: np.random.Generator) -> Floats:
    """From a sample of occupations [state, flavour, site], and one random hop in each."""
    is_open = (states != np.roll(states, -1, axis=-1))[..., : model.bonds].reshape(len(states), -1)
    choices, rows, moved = is_open.sum(axis=1), np.arange(len(states)), states.copy()
    if not choices.any():
        return np.zeros(SHAPE)
    flavor, bond = np.divmod(np.flatnonzero(is_open)[np.cumsum(choices) - 1 - random.integers(choices)], model.bonds)
    for site in (bond, (bond + 1) % model.sites):
        moved[rows, flavor % model.flavors, site] ^= 1
    # A hop's share of the kinetic energy falls as in a system of two levels, if it changes the potential energy.
    rise = model.hamiltonian.diagonal(moved) - model.hamiltonian.diagonal(states)
    hopping = model.hamiltonian.hopping[flavor % model.flavors, bond]
    weights = choices * (hopping / model.mean_hopping) / np.hypot(1, rise / (4 * hopping))
    before, after = long_waves(model, states), long_waves(model, moved)
    return np.array([before.mean(axis=0), np.mean(before**2, axis=0), weights @ (after - before) ** 2 / weights.sum()])


def relaxation_time(moments: Floats, hop_rate: float) -> float:
    """From the `wave_moments` of several samples. The rate of hops is −⟨kinetic energy⟩."""
    mean, square, change = moments.mean(axis=0)
    varies = (square - mean**2 > 1e-9 * (1 + square)) & (change * hop_rate > 0)
    return float(np.max(2 * (square - mean**2)[varies] / (hop_rate * change[varies]), initial=0))
