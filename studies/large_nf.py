"""The Gross-Neveu model's phases at large Nf: the continuum's boundaries, and the saddle point on a ring."""

import math

import numpy as np
from scipy import integrate, optimize, special

from gnmc.base.arrays import Floats

LIFSHITZ_POINT = 0.6082, 0.3183  # μ and T over M, where the three phases meet (Thies, arXiv:hep-th/0601049)
_MOST_ITERATIONS, _SETTLED = 400, 1e-7


def critical_temperature(mu: float) -> float:
    """Above it no wave of σ grows. Both are over M."""

    def softest(temperature: float) -> float:
        waves = np.linspace(0, 1.2 * mu, 2000)
        sides = special.psi(0.5 + 1j * (mu + np.outer([1, -1], waves)) / (2 * math.pi * temperature))
        return math.log(4 * math.pi * temperature) + sides.real.mean(axis=0).min()

    return optimize.brentq(softest, 0.02, 1)


def uniform_mass(mu: float, temperature: float) -> float:
    """The largest root of the gap equation."""

    def excess(mass: float) -> float:
        def filled(rapidity: float) -> float:
            return special.expit((np.array([mu, -mu]) - mass * math.cosh(rapidity)) / temperature).sum()

        return math.log(mass) + integrate.quad(filled, 0, math.acosh(1 + 40 / mass))[0]

    lower = next((mass for mass in np.linspace(1, 0.01, 100) if excess(mass) < 0), None)
    return optimize.brentq(excess, lower, lower + 0.011) if lower else 0.0


def kink_potential(mu: float, temperature: float) -> float:
    """The grand potential of one kink, for each flavour: its zero mode, and its phase shifts in the two bands."""
    if not (mass := uniform_mass(mu, temperature)):
        return -math.inf

    def bands(rapidity: float) -> float:
        energy = mass * math.cosh(rapidity)
        half = (energy + np.array([mu, -mu])) / (2 * temperature)
        return np.sum(temperature * np.logaddexp(half, -half) / energy - np.tanh(half) / 2)

    zero_mode = temperature * np.logaddexp(mu / (2 * temperature), -mu / (2 * temperature))
    return mass / math.pi * (1 + integrate.quad(bands, 0, math.acosh(1 + 40 / mass))[0]) - zero_mode


def crystal_onset(temperature: float) -> float:
    """The μ at which a kink costs nothing, below the Lifshitz point."""
    return optimize.bisect(kink_potential, 0.55, 0.7, args=(temperature,), xtol=1e-4)


def saddle_point(sites: int, coupling: float, mu: float, temperature: float) -> Floats:
    """Each flavour's density less ½, in lattice units. Hartree's equations are iterated from the uniform order, and
    from the waves that lie nearest to twice the Fermi momentum."""
    places, shift = np.arange(sites), np.roll(np.eye(sites), 1, axis=0)
    force = -(coupling**2) / 4 * (2 * np.eye(sites) - shift - shift.T)
    shift[0, -1] *= 1 if sites % 4 else -1

    def relaxed(profile: Floats) -> tuple[float, Floats]:
        for _ in range(_MOST_ITERATIONS):
            levels, orbitals = np.linalg.eigh(np.diag(force @ profile) - (shift + shift.T) / 2)
            before, profile = profile, orbitals**2 @ special.expit((mu - levels) / temperature) - 0.5
            if np.abs(profile - before).max() < _SETTLED:
                break
        free = -temperature * np.logaddexp(0, (mu - levels) / temperature).sum()
        return free - before @ force @ before / 2, profile

    nearest = math.floor(math.asin(mu) * sites / math.pi)
    starts = {0, *range(max(nearest - 1, 0), nearest + 2)}
    waves = ((-1) ** places * 0.2 * np.cos(2 * math.pi * count * places / sites) for count in starts)
    return min(map(relaxed, waves), key=lambda pair: pair[0])[1]
