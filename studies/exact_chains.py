"""Ground states that need no diagonalization of the whole chain. The hopping is 1, and rings are sign-free."""

from collections.abc import Callable, Sequence

import numpy as np

from gnmc.base.arrays import Floats

Equations = Callable[[Floats, float], tuple[Floats, Floats]]  # residuals and their Jacobian, at a coupling

_STAGES = 40


def _newton(equations: Equations, roots: Floats, coupling: float) -> Floats | None:
    """None if it runs away."""
    for _ in range(30):
        residuals, jacobian = equations(roots, coupling)
        if np.abs(residuals).max() < 1e-11:
            return roots
        roots = roots - np.linalg.solve(jacobian, residuals)
        if np.abs(roots).max() > 1e6:
            break
    return None


def _follow(equations: Equations, roots: Floats, couplings: Floats) -> Floats:
    """Along a path of couplings, from roots that are known near its start. A stage that fails is halved."""
    reached, ahead = None, couplings.tolist()[::-1]
    while ahead:
        if (found := _newton(equations, roots, ahead[-1])) is not None:
            roots, reached = found, ahead.pop()
        elif reached is None or abs(ahead[-1] - reached) < 1e-9:
            raise ArithmeticError(f"The Bethe equations did not converge at the coupling {ahead[-1]:g}.")
        else:
            ahead.append((reached + ahead[-1]) / 2)
    return roots


def _quantum_numbers(count: int) -> Floats:
    """Times 2π. Those of the ground state are consecutive, and symmetric about 0."""
    return 2 * np.pi * (np.arange(count) - (count - 1) / 2)


def t_v_energy(sites: int, particles: int, v: float) -> float:
    """One flavour with v > −2, by the Bethe ansatz of the XXZ ring."""
    if 2 * particles > sites:
        return t_v_energy(sites, sites - particles, v) + v * (2 * particles - sites)

    def equations(momenta: Floats, delta: float) -> tuple[Floats, Floats]:
        mean, half_gap = (momenta[:, None] + momenta) / 2, (momenta[:, None] - momenta) / 2
        top, bottom = delta * np.sin(half_gap), np.cos(mean) + delta * np.cos(half_gap)
        np.fill_diagonal(bottom, 1)
        by_gap = delta * (bottom * np.cos(half_gap) + top * np.sin(half_gap)) / (top**2 + bottom**2)
        by_mean = top * np.sin(mean) / (top**2 + bottom**2)
        residuals = sites * momenta - _quantum_numbers(particles) - 2 * np.arctan2(top, bottom).sum(axis=1)
        return residuals, np.diag(sites - (by_mean + by_gap).sum(axis=1)) - (by_mean - by_gap)

    momenta = _follow(equations, _quantum_numbers(particles) / sites, np.linspace(0, v / 2, _STAGES))
    return float(-2 * np.cos(momenta).sum())


def gross_neveu_energy(sites: int, coupling: float) -> float:
    """One flavour at half filling, which is the t-V ring with a hopping of ½."""
    return t_v_energy(sites, sites // 2, coupling**2 / 2) / 2 - coupling**2 * sites / 8


def hubbard_energy(sites: int, up: int, down: int, u: float) -> float:
    """By the equations of Lieb and Wu, Phys. Rev. Lett. 20, 1445 (1968). Exchanging particles and holes brings any
    filling and either sign of u to the case that they solve."""
    if u < 0:
        return hubbard_energy(sites, up, sites - down, -u) + u * up
    if up + down > sites:
        return hubbard_energy(sites, sites - up, sites - down, u) + u * (up + down - sites)
    charges, spins = up + down, min(up, down)

    def equations(roots: Floats, coupling: float) -> tuple[Floats, Floats]:
        momenta, rapidities = roots[:charges], roots[charges:]  # the latter in units of u/4
        mixed, own = 4 * np.sin(momenta)[:, None] / coupling - rapidities, (rapidities[:, None] - rapidities) / 2
        phases, slopes, own_slopes = 2 * np.arctan(mixed), 2 / (1 + mixed**2), 1 / (1 + own**2)
        by_momentum = slopes * 4 * np.cos(momenta)[:, None] / coupling
        residuals = [
            sites * momenta + phases.sum(axis=1) - _quantum_numbers(charges),
            -phases.sum(axis=0) - 2 * np.arctan(own).sum(axis=1) - _quantum_numbers(spins),
        ]
        jacobian = [
            [np.diag(sites + by_momentum.sum(axis=1)), -slopes],
            [-by_momentum.T, np.diag(slopes.sum(axis=0) - own_slopes.sum(axis=1)) + own_slopes],
        ]
        return np.concatenate(residuals), np.block(jacobian)

    start = np.append(_quantum_numbers(charges) / sites, np.tan(_quantum_numbers(spins) / (2 * charges)))
    roots = _follow(equations, start, np.geomspace(max(u, 100), u, _STAGES))
    return float(-2 * np.cos(roots[:charges]).sum())


def hubbard_double_occupancy(sites: int, up: int, down: int, u: float) -> float:
    """By Hellmann and Feynman's theorem."""
    above, below = (hubbard_energy(sites, up, down, u * factor) for factor in (1.0001, 0.9999))
    return (above - below) / (2e-4 * u * sites)


def free_fermions(
    potential: Sequence[float], particles: Sequence[int], is_ring: bool, bond_hopping: Sequence[float] = (1,)
) -> tuple[float, Floats, Floats]:
    """The energy, the density of all flavours, and their energy on each bond."""
    sites = len(potential)
    energy, density, bonds = 0.0, np.zeros(sites), np.zeros(sites)
    for count in particles:
        hops = -np.roll(np.diag(np.resize(np.array(bond_hopping, float), sites)), 1, axis=1)
        hops[-1, 0] *= is_ring * (-1) ** (count + 1)
        levels, orbitals = np.linalg.eigh(hops + hops.T + np.diag(potential))
        # A barrier splits a pair of levels by less than rounding, and the ground state shares the particle evenly.
        is_last = np.abs(levels - levels[count - 1]) < 1e-10
        shares = np.where(is_last, is_last[:count].sum() / is_last.sum(), np.arange(sites) < count)
        filled = shares * orbitals @ orbitals.T
        energy, density, bonds = (
            energy + levels[:count].sum(),
            density + filled.diagonal(),
            bonds + 2 * (hops * filled).sum(axis=1),
        )
    return float(energy), density, bonds[: sites if is_ring else -1]
