"""The part of the continuum study that auxiliary fields make: light masses, their limit in Nf, and the dispersion."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.optimize import brentq

from gnmc import Estimate, limit_at_zero
from gnmc.analysis.result import Result
from gnmc.physics.gross_neveu import GrossNeveu
from gnmc.physics.propagators import mode_momenta
from gnmc.report.drawing import COLORS, COLUMN, add_legend, draw_estimates, new_figure, save
from studies.common import RUNS, gross_neveu, report, sound_results

FOLDER = RUNS / "continuum"
_ROUGH_RATIO = 3.55  # M/Λ at Nf = 4. It is 4 at Nf = ∞, and a line in 1/Nf between the two chooses the couplings.
_RELATIVE_ERROR = 0.005
_LONG_RING, _FEW_STEPS = 300, 128  # with many flavours so few steps reach that error, before a target is first checked
_TIMES = 12  # of the propagator, which span four decay times of a fermion at rest


@dataclass(frozen=True)
class Plan:
    flavors: tuple[int, ...]
    masses: dict[int, float]  # that the couplings aim at, by the ring's length
    dispersion: tuple[int, int]  # the length and the flavours of the ring that shows it


QUICK = Plan((4, 8, 16, 32), {40: 0.27}, (40, 8))
LONG = Plan((4, 8, 16, 32), {64: 0.16, 112: 0.08, 208: 0.04, 416: 0.0195}, (112, 8))


def two_loop(flavors: int, coupling: float) -> float:
    """Return the scale Λ in lattice units. Each lattice flavour is one Dirac fermion."""
    return coupling ** (1 / (flavors - 1)) * math.exp(-math.pi * flavors / ((flavors - 1) * coupling**2))


def coupling_for(flavors: int, mass: float) -> float:
    ratio = 4 - (4 - _ROUGH_RATIO) * 4 / flavors
    return round(brentq(lambda coupling: ratio * two_loop(flavors, coupling) - mass, 0.3, 3), 3)


def scaled_mass(result: Result) -> Estimate:
    return result.observables["fermion_mass"] / two_loop(result.model.flavors, gross_neveu(result).coupling)


def _run(part: str, sites: int, flavors: int, mass: float, **keys: Any) -> list[Result]:
    model = {"sites": sites, "flavors": flavors, "coupling": coupling_for(flavors, mass)}
    targets = {"fermion_mass": _RELATIVE_ERROR * mass}
    run = partial(sound_results, "continuum", part, method="fields", target_error=targets, **model, **keys)
    if sites > _LONG_RING and flavors > 4:
        return run(steps=_FEW_STEPS) or run(steps=2 * _FEW_STEPS) or run()
    return run()


def saddle_point_ratio(sites: int, mass: float) -> float:
    """Return M/Λ at Nf = ∞ on this ring, from the gap equation. It tends to 4 as M vanishes."""
    coupling = math.sqrt(math.pi / math.log(4 / mass))
    limit = GrossNeveu(
        sites=sites, flavors=1, coupling=coupling, boundary="auto", mass=0, particles=(sites // 2,)
    ).large_nf()
    assert limit
    return limit.fermion_mass / math.exp(-math.pi / coupling**2)


def by_model_key(results: Sequence[Result], key: str) -> dict[int, list[Result]]:
    """Group results by their `sites` or their `flavors`, in rising order."""
    values = sorted({getattr(result.model, key) for result in results})
    return {value: [result for result in results if getattr(result.model, key) == value] for value in values}


def draw_running(axes: Axes, results: Sequence[Result]) -> None:
    for color, (flavors, series) in zip(COLORS, by_model_key(results, "flavors").items(), strict=False):
        masses = [one.observables["fermion_mass"].value for one in series]
        draw_estimates(axes, masses, list(map(scaled_mass, series)), color=color, label=f"$N_f$ = {flavors}")
    axes.axhline(4, color="0.3", linestyle="--", linewidth=0.8)
    axes.set(xlabel="fermion mass $M$", ylabel=r"$M/\Lambda$", xscale="log", ylim=(3.4, 4.25))
    ticks = [0.02, 0.05, 0.1, 0.2]
    axes.set_xticks(ticks, list(map(str, ticks)))
    axes.set_xticks([], minor=True)
    add_legend(axes, ncols=2, loc="upper center")


def draw_limits(axes: Axes, results: Sequence[Result]) -> dict[int, Estimate]:
    """Draw M/Λ against 1/Nf, and return its limit at Nf = ∞ for each length of the ring."""
    limits = {}
    for color, (sites, series) in zip(COLORS, by_model_key(results, "sites").items(), strict=False):
        inverses, ratios = [1 / one.model.flavors for one in series], list(map(scaled_mass, series))
        limit, grid = limit_at_zero(inverses, ratios), np.linspace(0, max(inverses), 50)
        draw_estimates(axes, [0, *inverses], [limit.estimate, *ratios], color=color, label=f"$L$ = {sites}")
        axes.plot(grid, limit.curve(grid), color=color, linewidth=0.8)
        limits[sites] = limit.estimate
    axes.axhline(4, color="0.3", linestyle="--", linewidth=0.8)
    axes.set(xlabel="$1/N_f$", ylabel=r"$M/\Lambda$")
    add_legend(axes)
    return limits


def dispersion_of(result: Result) -> dict[float, Estimate]:
    """Return the fermion's energy by its momentum p above the Fermi point, where it is more than an upper limit."""
    levels = {
        float(momentum - np.pi / 2): result.estimates.get(f"particle_dispersion_{mode}")
        for mode, momentum in enumerate(mode_momenta(result.model))
    }
    return {momentum: one for momentum, one in levels.items() if momentum > 0 and one and one.upper_limit is None}


def draw_dispersion(axes: Axes, result: Result) -> list[dict[str, object]]:
    """Draw the levels beside √(M² + v²p²), with M and v from the two lowest, and return them as a table."""
    levels, mass = dispersion_of(result), result.observables["fermion_mass"].value
    momenta, energies = np.array(list(levels)), list(levels.values())
    velocity = ((energies[1] ** 2 - energies[0] ** 2) / np.diff(np.sin(momenta[:2]) ** 2).item()) ** 0.5
    grid = np.linspace(0, 1.1 * momenta[-1], 100)
    draw_estimates(axes, momenta, energies, color=COLORS[1], label=f"$N_f$ = {result.model.flavors}, $v$ = {velocity}")
    axes.plot(grid, np.hypot(mass, velocity.value * grid), color="0.3", linewidth=0.8, label=r"$\sqrt{M^2+v^2p^2}$")
    axes.set(xlabel="momentum $p$ above the Fermi point", ylabel="energy $E$", xlim=0, ylim=0)
    add_legend(axes)
    return [
        {
            "p": f"{momentum:.3f}",
            "E": energy,
            "√(M² + v²p²)": (mass**2 + (velocity * momentum) ** 2) ** 0.5,
            "√(M² + v² sin²p)": (mass**2 + (velocity * math.sin(momentum)) ** 2) ** 0.5,
        }
        for momentum, energy in levels.items()
    ]


def row(result: Result) -> dict[str, object]:
    model, mass = gross_neveu(result), result.observables["fermion_mass"]
    cells = {"Nf": model.flavors, "g": model.coupling, "L": model.sites, "M": mass, "M/Λ": scaled_mass(result)}
    return cells | {"CPU seconds": f"{result.cpu_seconds:.0f}"}


def main(plan: Plan) -> tuple[dict[int, Estimate], Result]:
    """Return the limits of M/Λ by the ring's length, and the result that has the dispersion."""
    sites, flavors = plan.dispersion
    spacing = max(round(4 / plan.masses[sites] / _TIMES), 1)
    times, names = [spacing * index for index in range(_TIMES + 1)], ["fermion_mass", "particle_correlator"]
    (propagating,) = _run("dispersion", sites, flavors, plan.masses[sites], observables=names, times=times)
    results = [
        result
        for sites, mass in plan.masses.items()
        for flavors in plan.flavors
        for result in _run("fields", sites, flavors, mass)
    ]
    figure, (running, in_flavors, dispersion) = new_figure(3, columns=3, width=COLUMN)
    draw_running(running, results)
    limits, levels = draw_limits(in_flavors, results), draw_dispersion(dispersion, propagating)
    save(figure, FOLDER / "light-fermions.png")
    report(FOLDER / "light-masses.md", f"The figure is in {FOLDER}.", list(map(row, results)))
    rows: list[dict[str, object]] = [
        {"L": sites, "M/Λ at Nf → ∞": limit, "gap equation": f"{saddle_point_ratio(sites, plan.masses[sites]):.4f}"}
        for sites, limit in limits.items()
    ]
    report(FOLDER / "many-flavors.md", "The limit of many flavours", rows)
    report(FOLDER / "dispersion.md", f"The dispersion at {propagating.model}", levels)
    return limits, propagating
