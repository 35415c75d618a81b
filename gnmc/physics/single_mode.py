"""A lower bound on the relaxation time of long waves, from static averages alone.

For any diagonal operator O, ½⟨[O, [H, O]]⟩ / Var O is an upper bound on the gap (Feynman, Phys. Rev. 94, 262 (1954)).
The numerator equals ½ Γ ⟨ΔO²⟩, where Γ = −⟨kinetic energy⟩ is the rate of hops, and ΔO is the change of O in one hop.
So the relaxation time, which is the inverse of the gap, is at least 2 Var O / (Γ ⟨ΔO²⟩).

The operators here are invariant under the model's symmetries, since no other mode affects the energy.
"""

import numpy as np

from gnmc.base.arrays import Array, Floats
from gnmc.physics.model import Model
from gnmc.physics.symmetries import symmetrised

SHAPE = 3, 4  # the shape of `wave_moments`: ⟨O⟩, ⟨O²⟩ and ⟨ΔO²⟩, for each of four operators


def long_waves(model: Model, states: Array) -> Floats:
    """Return four slow operators by [state, operator], from occupations by [state, flavour, site].

    The first two are the longest waves of the total density, each projected onto the part that the symmetries allow.
    The third is the sum of the squared amplitudes of the remaining parts. The fourth is the squared amplitude of the
    longest wave in the excess of the slowest flavour.
    """
    if 2 * sum(model.particles) > model.sites * model.flavors:
        states = 1 - states
    density, turn = states.sum(axis=1, dtype=float), np.pi * (1 + model.is_ring)
    angles = turn * (np.arange(model.sites) + 0.5) / model.sites
    waves = np.array([np.cos(angles), np.sin(angles) if model.is_ring else np.cos(2 * angles)])
    allowed = symmetrised(model, waves)
    # For the flavour's wave, a particle's coordinate is its place in the order of all particles along the chain. That
    # changes only when particles pass each other, which at strong repulsion is far slower than their motion.
    slowness = [0 < one < model.sites for one in model.particles] / model.hamiltonian.hopping[:, 0]
    flavor, count = int(slowness.argmax()), max(density[0].sum(), 1)
    excess = states[:, flavor] - density * states[0, flavor].sum() / count
    order = (2 * np.cumsum(density, axis=1) - density).astype(np.intp)  # in half particles
    phases = turn * (np.arange(order.max() + 1) / 2) / count
    parts = [np.cos(phases), np.sin(phases)][: 1 + model.is_ring]
    flavor_power = sum(np.sum(excess * part[order], axis=1) ** 2 for part in parts)
    return np.column_stack([density @ allowed.T, np.square(density @ (waves - allowed).T).sum(axis=1), flavor_power])


def wave_moments(model: Model, states: Array, random: np.random.Generator) -> Floats:
    """Return ⟨O⟩, ⟨O²⟩ and ⟨ΔO²⟩ by [moment, operator], for the operators of `long_waves`.

    `states` is a sample of occupations by [state, flavour, site], and ΔO is measured with one random hop in each state.
    """
    is_open = (states != np.roll(states, -1, axis=-1))[..., : model.bonds].reshape(len(states), -1)
    choices, rows, moved = is_open.sum(axis=1), np.arange(len(states)), states.copy()
    if not choices.any():
        return np.zeros(SHAPE)
    flavor, bond = np.divmod(np.flatnonzero(is_open)[np.cumsum(choices) - 1 - random.integers(choices)], model.bonds)
    for site in (bond, (bond + 1) % model.sites):
        moved[rows, flavor % model.flavors, site] ^= 1
    # A hop that changes the potential energy contributes less to the kinetic energy. Its weight is reduced as it would
    # be in a system of two levels.
    rise = model.hamiltonian.diagonal(moved) - model.hamiltonian.diagonal(states)
    hopping = model.hamiltonian.hopping[flavor % model.flavors, bond]
    weights = choices * (hopping / model.mean_hopping) / np.hypot(1, rise / (4 * hopping))
    before, after = long_waves(model, states), long_waves(model, moved)
    return np.array([before.mean(axis=0), np.mean(before**2, axis=0), weights @ (after - before) ** 2 / weights.sum()])


def relaxation_time(moments: Floats, hop_rate: float) -> float:
    """Return the largest 2 Var O / (Γ ⟨ΔO²⟩) among the operators, or 0 if none of them varies.

    `moments` holds the `wave_moments` of several samples, and `hop_rate` is Γ = −⟨kinetic energy⟩.
    """
    mean, square, change = moments.mean(axis=0)
    varies = (square - mean**2 > 1e-9 * (1 + square)) & (change * hop_rate > 0)
    return float(np.max(2 * (square - mean**2)[varies] / (hop_rate * change[varies]), initial=0))
