"""The Bethe ansatz for one flavour on a half-filled, sign-free ring. It is the XXZ ring, with Δ = g²/4."""

import numpy as np


def bethe_energy(sites: int, coupling: float) -> float:
    """For Δ well below 1, where plain iteration converges."""
    delta, count = coupling**2 / 4, sites // 2
    momenta = free = 2 * np.pi * (np.arange(count) - (count - 1) / 2) / sites
    for _ in range(200):
        mean, half_gap = (momenta[:, None] + momenta) / 2, (momenta[:, None] - momenta) / 2
        shifts = 2 * np.arctan2(delta * np.sin(half_gap), np.cos(mean) + delta * np.cos(half_gap))
        momenta = free + shifts.sum(axis=1) / sites
    return float(-np.cos(momenta).sum() - delta * count)
