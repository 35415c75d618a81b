"""Exact values at finite sizes whose limits L → ∞ are known, for testing extrapolations. The hopping is 1."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

import gnmc
from gnmc.base.arrays import Floats
from gnmc.physics.model import Model
from studies.exact_chains import hubbard_double_occupancy, hubbard_energy, t_v_energy
from studies.sun import lieb_wu

Values = dict[str, float]
Scans = tuple[tuple[int, ...], ...]

# Each scan is also cut to its first two, three and more sizes.
WIDE: Scans = ((8, 12, 16, 20, 24, 32), (12, 24, 36, 48, 64, 96), (16, 32, 64, 96), (32, 48, 64, 96))
NARROW: Scans = ((6, 8, 10, 12, 14, 16), (8, 12, 16), (10, 14, 18))


@dataclass(frozen=True)
class Chain:
    """A model, with its exact values at any size and their limits."""

    kind: str
    keys: dict[str, Any]  # of a spec, without the size
    values: Callable[[int], Values]
    limits: Callable[[], Values]
    scans: Scans = WIDE

    def model(self, sites: int) -> Model:
        """Return the model on that many sites."""
        return _spec(self.keys, sites).points[0].model


def _spec(keys: dict[str, Any], sites: int, observables: tuple[str, ...] = ()) -> Any:
    return gnmc.load_spec({}, {"name": "hubbard", "sites": sites, "observables": observables} | keys)


def _from_large_sizes(values: Callable[[int], Values], power: int, sites: int) -> Values:
    """Return Richardson's extrapolation from that size and its double, for corrections in 1/L^power."""
    small, large = values(sites), values(2 * sites)
    return {name: large[name] + (large[name] - small[name]) / (2**power - 1) for name in large}


def t_v_stiffness(sites: int, v: float) -> float:
    """Return (L/2) d²E/dφ² of the half-filled t-V ring with |v| ≤ 2, from the Bethe equations with a twist φ."""
    count, angle = sites // 2, math.acos(v / 2) or 1e-7

    def phase(rapidities: Floats, order: int) -> Floats:
        return 2 * np.arctan(np.tanh(angle * rapidities) / math.tan(order * angle / 2))

    def energy(twist: float) -> float:
        numbers = 2 * np.pi * (np.arange(count) - (count - 1) / 2)
        roots = optimize.root(
            lambda x: sites * phase(x, 1) - phase(x[:, None] - x, 2).sum(axis=1) - numbers - twist,
            np.arcsinh(np.tan(numbers / sites)) / np.pi,
            method="lm",
            tol=1e-14,
        ).x
        return float(-2 * np.cos(phase(roots, 1)).sum())

    first, second = (sites * (energy(twist) - energy(0)) / twist**2 for twist in (0.04, 0.08))
    return (4 * first - second) / 3


def t_v_ring(sites: int, v: float, filling: float = 0.5) -> Values:
    """Return the energies and the charge gap of the t-V ring."""
    count = round(filling * sites)
    energy = t_v_energy(sites, count, v)
    slope = (t_v_energy(sites, count, v + 1e-4) - t_v_energy(sites, count, v - 1e-4)) / 2e-4
    return {
        "energy_per_site": energy / sites,
        "kinetic_energy_per_site": (energy - v * slope) / sites,
        "density_correlation_1": slope / sites,
        "charge_gap": t_v_energy(sites, count + 1, v) + t_v_energy(sites, count - 1, v) - 2 * energy,
    }


def _t_v_limits(v: float, filling: float = 0.5) -> Values:
    """Return the limits of `t_v_ring`. The gap is that of des Cloizeaux and Gaudin."""
    limits = _from_large_sizes(lambda sites: t_v_ring(sites, v, filling), 2, 160) | {"charge_gap": 0.0}
    if v > 2 and filling == 0.5:
        angle, orders = math.acosh(v / 2), np.arange(-150, 151)
        limits["charge_gap"] = 4 * math.sinh(angle) * float(np.sum((-1.0) ** orders / np.cosh(orders * angle)))
    return limits


def _t_v_stiffnesses(sites: int, v: float) -> Values:
    return {"stiffness": t_v_stiffness(sites, v)}


def _t_v_stiffness_limit(v: float) -> Values:
    """Return the stiffness of Shastry and Sutherland."""
    angle = math.acos(v / 2)
    return {"stiffness": float(np.pi * np.sinc(angle / np.pi) / (4 * (np.pi - angle)))}


def hubbard_ring(sites: int, u: float, filling: float = 0.5) -> Values:
    """Return the energy, the double occupancy and the gaps of the Hubbard ring."""
    count = round(filling * sites)
    energy = hubbard_energy(sites, count, count, u)
    added, removed = (hubbard_energy(sites, count + change, count, u) for change in (1, -1))
    return {
        "energy_per_site": energy / sites,
        "double_occupancy": hubbard_double_occupancy(sites, count, count, u),
        "charge_gap": added + removed - 2 * energy,
        "flavor_gap": hubbard_energy(sites, count + 1, count - 1, u) - energy,
    }


def _hubbard_limits(u: float, filling: float) -> Values:
    if filling == 0.5:
        return lieb_wu(u) | {"flavor_gap": 0.0}
    limits = _from_large_sizes(lambda sites: hubbard_ring(sites, u, filling), 2, 160)
    return limits | {"charge_gap": 0.0, "flavor_gap": 0.0}


def free_matrix(sites: int, count: int, boundary: str, mass: float = 0, dimer: float = 0) -> Floats:
    """Return the Hamiltonian of one fermion, on the ring that is sign-free for `count` of them or on an open chain."""
    stagger = (-1.0) ** np.arange(sites)
    hops = -np.roll(np.diag(1 + dimer * stagger), 1, axis=1)
    hops[-1, 0] *= 0 if boundary == "open" else (-1) ** (count + 1)
    return hops + hops.T + np.diag(mass * stagger)


def _free(sites: int, boundary: str, mass: float, dimer: float, filling: float) -> Values:
    count, stagger = round(filling * sites), (-1.0) ** np.arange(sites)
    levels, orbitals = np.linalg.eigh(free_matrix(sites, count, boundary, mass, dimer))
    green = orbitals[:, :count] @ orbitals[:, :count].T
    pairs = np.outer(green.diagonal(), green.diagonal()) + np.diag(green.diagonal()) - green**2
    values = {
        "energy_per_site": levels[:count].sum() / sites,
        "green_function_1": green.diagonal(1).mean() if boundary == "open" else green.diagonal(1)[:2].mean(),
        "density_correlation_2": pairs.diagonal(2).mean(),
        "condensate_squared": stagger @ pairs @ stagger / sites**2,
    }
    if boundary == "open":
        values["charge_gap"] = levels[count] - levels[count - 1]
    if mass:
        values["condensate"] = stagger @ green.diagonal() / sites
    return values


def _free_limits(mass: float, dimer: float, filling: float) -> Values:
    limits = _from_large_sizes(lambda sites: _free(sites, "auto", mass, dimer, filling), 2, 600)
    gap = 2 * math.hypot(mass, 2 * dimer) if filling == 0.5 else 0.0
    return limits | {"charge_gap": gap, "condensate_squared": limits.get("condensate", 0.0) ** 2}


def free_thermal(sites: int, boundary: str, temperature: float, filling: float, is_canonical: bool) -> Values:
    """Return the energy and the specific heat of one free flavour, at a fixed number or at μ = 0."""
    count = round(filling * sites)
    levels = np.linalg.eigvalsh(free_matrix(sites, count, boundary))
    moments = np.zeros((3, sites + 1))  # of the energy, by the number of particles
    moments[0, 0] = 1
    for level in levels:
        zeroth, first, second = moments[:, :-1]
        added = [zeroth, first + level * zeroth, second + 2 * level * first + level**2 * zeroth]
        moments[:, 1:] += math.exp(-level / temperature) * np.array(added)
    weight, first, second = moments[:, count] if is_canonical else moments.sum(axis=1)
    variance = second / weight - (first / weight) ** 2
    return {"energy_per_site": first / weight / sites, "specific_heat": variance / temperature**2 / sites}


def _thermal_limits(temperature: float, filling: float) -> Values:
    levels = -2 * np.cos(2 * np.pi * np.arange(2000) / 2000)
    potential = optimize.brentq(lambda mu: special.expit((mu - levels) / temperature).mean() - filling, -20, 20)
    filled = special.expit((potential - levels) / temperature)
    zeroth, first, second = (np.mean(filled * (1 - filled) * levels**power) for power in range(3))
    heat = (second - first**2 / zeroth) / temperature**2
    return {"energy_per_site": float(np.mean(filled * levels)), "specific_heat": heat}


def _diagonalized(keys: dict[str, Any], observables: tuple[str, ...], sites: int) -> Values:
    (result,) = gnmc.diagonalize(_spec(keys, sites, observables), cores=1)
    return {"energy_per_site": result.levels[0].value / sites} | {
        name: result.observables[name].value for name in observables
    }


def _metal_limits(v: float) -> Values:
    return _t_v_limits(v) | {"condensate_squared": 0.0, "chiral_gap": 0.0}


def tuning_chains() -> Iterator[Chain]:
    """Yield the models on which the forms and the priors of the extrapolation were chosen."""
    yield from _chains((-1, 1, 2, 4), (2, 4), ((0, 0, 0.5), (0.2, 0, 0.5), (0, 0.3, 0.5)), (0.25, 2), 0.5)
    free = ((0, 0, 0.25), (0.05, 0, 0.5), (0.6, 0, 0.5), (0.1, 0.1, 0.5), (0.4, 0, 0.25))
    yield from _chains((-1.6, 0.5, 1.5, 1.8, 3, 6), (1, 3, 8), free, (0.125, 0.5, 1), 0.25)


def fresh_chains() -> Iterator[Chain]:
    """Yield models that had no part in the choice of the forms and the priors."""
    free = ((0, 0, 0.75), (0.08, 0, 0.5), (0.35, 0, 0.5), (0, 0.12, 0.5), (1, 0, 0.25))
    yield from _chains((-1.3, -0.5, 0.8, 1.3, 1.95, 2.7, 5), (1.5, 5, 12), free, (0.18, 0.7, 4), 0.25)


def _chains(
    vs: tuple[float, ...],
    us: tuple[float, ...],
    free: tuple[tuple[float, float, float], ...],
    temperatures: tuple[float, ...],
    other_filling: float,
) -> Iterator[Chain]:
    bind, keys = functools.partial, dict[str, Any]()
    for v in vs:
        kind = "gapped" if v > 2 else "marginal" if v > 1.7 else "gapless"
        for filling in sorted({0.5, other_filling}):
            keys = {"flavors": 1, "v": v, "filling": filling}
            values, limits = bind(t_v_ring, v=v, filling=filling), bind(_t_v_limits, v, filling)
            yield Chain(kind if filling == 0.5 else "gapless", keys, values, limits)
        if v <= 2:
            keys = {"flavors": 1, "v": v}
            yield Chain(kind, keys, bind(_t_v_stiffnesses, v=v), bind(_t_v_stiffness_limit, v))
            for boundary in ("auto", "open"):
                keys = {"flavors": 1, "v": v, "boundary": boundary}
                values = bind(_diagonalized, keys, ("condensate_squared", "chiral_gap"))
                yield Chain(kind, keys, values, bind(_metal_limits, v), NARROW)
    for u in us:
        for filling in sorted({0.5, other_filling}):
            keys = {"flavors": 2, "u": u, "filling": filling}
            yield Chain("marginal", keys, bind(hubbard_ring, u=u, filling=filling), bind(_hubbard_limits, u, filling))
        keys = {"flavors": 2, "u": u, "boundary": "open"}
        values = bind(_diagonalized, keys, ("double_occupancy", "charge_gap", "flavor_gap"))
        yield Chain("marginal", keys, values, bind(_hubbard_limits, u, 0.5), ((4, 6, 8, 10), (6, 10)))
    for boundary in ("auto", "open"):
        for mass, dimer, filling in free:
            keys = {"flavors": 1, "boundary": boundary, "mass": mass, "filling": filling}
            keys |= {"bond_hopping": [1 + dimer, 1 - dimer]} if dimer else {}
            values = bind(_free, boundary=boundary, mass=mass, dimer=dimer, filling=filling)
            kind = "gapped" if filling == 0.5 and (mass or dimer) else "gapless"
            yield Chain(kind, keys, values, bind(_free_limits, mass, dimer, filling))
        for temperature in temperatures:
            for filling, is_canonical in ((other_filling, True), (0.5, False)):
                keys = {"flavors": 1, "boundary": boundary, "temperature": temperature}
                keys |= {"filling": filling} if is_canonical else {"chemical_potential": 0}
                values = bind(
                    free_thermal, boundary=boundary, temperature=temperature, filling=filling, is_canonical=is_canonical
                )
                yield Chain("thermal", keys, values, bind(_thermal_limits, temperature, filling))
