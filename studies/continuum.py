"""The Gross-Neveu model's masses toward the continuum, as docs/continuum.md tells it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from gnmc import Estimate, limit_at_zero
from gnmc.analysis.result import Result
from gnmc.report.drawing import COLORS, COLUMN, add_legend, draw_estimates, new_figure, save
from studies.common import RUNS, gross_neveu, is_long_form, report, sound_results

FOLDER = RUNS / "continuum"
RATIOS = {"kink_mass": r"$M_\mathrm{kink}/M$", "flavor_gap": r"$M_\mathrm{flavour}/M$"}
Rings = dict[int, dict[float, int]]  # by Nf and g: sites, at least 8 over the lightest mass


@dataclass(frozen=True)
class Plan:
    walkers: Rings
    walkers_error: float  # twice that beyond _LARGE_VOLUME
    worldlines: Rings
    worldlines_error: float  # relative, of M = 8 / L; twice that beyond _LONG_RING


QUICK = Plan({4: {1.5: 18, 1.4: 22, 1.3: 30, 1.2: 46}}, 2e-3, {4: {1.2: 46, 1.1: 82}}, 0.02)
LONG = Plan(
    {
        2: {2.0: 22, 1.7: 42, 1.5: 82, 1.4: 130},
        4: {1.5: 18, 1.4: 22, 1.3: 30, 1.2: 46, 1.15: 62, 1.1: 82},
        6: {1.4: 18, 1.3: 22, 1.2: 34, 1.1: 54},
    },
    8e-4,
    {4: {1.2: 46, 1.1: 82, 1.05: 110, 0.98: 202, 0.91: 402, 0.845: 906}, 6: {1.1: 54, 1.0: 106, 0.92: 206}},
    0.01,
)
_LARGE_VOLUME = 300  # L Nf
_LONG_RING = 300  # L


def measure(plan: Plan) -> list[Result]:
    def run(method: str, flavors: int, coupling: float, sites: int, targets: dict[str, float]) -> list[Result]:
        keys = {"sites": sites, "flavors": flavors, "coupling": coupling, "observables": list(targets)}
        return sound_results("continuum", method, method=method, target_error=targets, **keys)

    results = []
    for flavors, rings in plan.walkers.items():
        names = ["fermion_mass", *RATIOS] if flavors > 2 else ["kink_mass"]
        for coupling, sites in rings.items():
            error = plan.walkers_error * (1 + (sites * flavors > _LARGE_VOLUME))
            results += run("walkers", flavors, coupling, sites, dict.fromkeys(names, error))
    for flavors, rings in plan.worldlines.items():
        for coupling, sites in rings.items():
            error = 8 / sites * plan.worldlines_error * (1 + (sites > _LONG_RING))
            results += run("worldlines", flavors, coupling, sites, {"fermion_mass": error})
    return results


def two_loop(flavors: int, coupling: float) -> float:
    """The scale Λ in lattice units. Each lattice flavour is one Dirac fermion."""
    return coupling ** (1 / (flavors - 1)) * math.exp(-math.pi * flavors / ((flavors - 1) * coupling**2))


def exact_ratio(name: str, flavors: int) -> float:
    """To the fermion's mass, from the S-matrix (Karowski and Thun, Nucl. Phys. B190, 61)."""
    angle = math.pi / (2 * flavors - 2)
    return 1 / (2 * math.sin(angle)) if name == "kink_mass" else 2 * math.cos(angle)


def mass(result: Result) -> Estimate:
    """With two flavours the fermion is two free kinks."""
    return result.observables["fermion_mass"] if result.model.flavors > 2 else 2 * result.observables["kink_mass"]


def scaled_mass(result: Result) -> Estimate:
    return mass(result) / two_loop(result.model.flavors, gross_neveu(result).coupling)


def ratio(result: Result, name: str) -> Estimate:
    return result.observables[name] / mass(result)


def by_flavors(results: Sequence[Result]) -> dict[int, list[Result]]:
    counts = sorted({result.model.flavors for result in results})
    return {count: [result for result in results if result.model.flavors == count] for count in counts}


def draw_running(top: Axes, bottom: Axes, results: Sequence[Result]) -> None:
    """The results go from strong coupling to weak, and each line goes through its last mass."""
    for flavors, series in by_flavors(results).items():
        color = COLORS[flavors // 2 - 1]
        for method, marker in (("walkers", "o"), ("worldlines", "s")):
            own = [result for result in series if result.method == method]
            inverses = [gross_neveu(result).coupling ** -2 for result in own]
            draw_estimates(top, inverses, list(map(mass, own)), color=color, marker=marker)
            draw_estimates(bottom, inverses, list(map(scaled_mass, own)), color=color, marker=marker)
        grid = np.linspace(gross_neveu(series[0]).coupling, gross_neveu(series[-1]).coupling, 50)
        line = [scaled_mass(series[-1]).value * two_loop(flavors, coupling) for coupling in grid]
        top.plot(grid**-2, line, color=color, linewidth=0.8, label=f"$N_f$ = {flavors}")
    for label, marker in (("walkers", "o"), ("world lines", "s")):
        bottom.plot([], [], marker, color="0.3", markerfacecolor="none", markersize=5, label=label)
    top.set(xlabel="$1/g^2$", ylabel="fermion mass $M$", yscale="log")
    bottom.set(xlabel="$1/g^2$", ylabel=r"$M/\Lambda$")
    add_legend(top)
    add_legend(bottom)


def draw_ratios(axes: Axes, name: str, results: Sequence[Result]) -> dict[int, Estimate]:
    """Over their exact values. Returns the limits at M = 0, by Nf."""
    limits = {}
    for flavors, series in by_flavors(results).items():
        masses, ratios = [mass(result).value for result in series], [ratio(result, name) for result in series]
        limit, exact, color = limit_at_zero(masses, ratios), exact_ratio(name, flavors), COLORS[flavors // 2 - 1]
        grid, limits[flavors] = np.linspace(0, max(masses), 50), limit.estimate
        draw_estimates(axes, masses, [one / exact for one in ratios], color=color, marker="o")
        draw_estimates(axes, [0.002 * flavors - 0.01], [limit.estimate / exact], color=color, marker="D")
        axes.plot(grid, limit.curve(grid) / exact, color=color, linewidth=0.8, label=f"$N_f$ = {flavors}")
    axes.axhline(1, color="0.3", linestyle="--", linewidth=0.8)
    axes.set(xlabel="fermion mass $M$", ylabel=f"{RATIOS[name]} over its exact value")
    axes.yaxis.label.set_fontsize("small")
    add_legend(axes)
    return limits


def row(result: Result) -> dict[str, object]:
    model, has_ratios = gross_neveu(result), "flavor_gap" in result.observables
    cells = {"Nf": model.flavors, "g": model.coupling, "L": model.sites, "method": result.method, "M": mass(result)}
    cells |= {"M L": f"{mass(result).value * model.sites:.1f}", "M/Λ": scaled_mass(result)}
    cells |= {f"{name}/M": ratio(result, name) if has_ratios else "" for name in RATIOS}
    return cells | {"CPU seconds": f"{result.cpu_seconds:.0f}"}


def main(plan: Plan) -> tuple[list[Result], dict[str, dict[int, Estimate]]]:
    """Returns the results, and the ratios' limits by name and Nf."""
    results = sorted(measure(plan), key=lambda result: (result.model.flavors, -gross_neveu(result).coupling))
    figure, (top, bottom, *panels) = new_figure(4, width=COLUMN)
    draw_running(top, bottom, results)
    walked = [result for result in results if "flavor_gap" in result.observables]
    limits = {name: draw_ratios(axes, name, walked) for name, axes in zip(RATIOS, panels, strict=True)}
    save(figure, FOLDER / "continuum.png")
    report(FOLDER / "masses.md", f"The figure is in {FOLDER}.", list(map(row, results)))
    rows: list[dict[str, object]] = [
        {"Nf": flavors, "over M": name, "M → 0": limit, "exact": f"{exact_ratio(name, flavors):.4f}"}
        for name, by_count in limits.items()
        for flavors, limit in by_count.items()
    ]
    report(FOLDER / "ratios.md", "The ratios in the continuum", rows)
    return results, limits


if __name__ == "__main__":
    main(LONG if is_long_form() else QUICK)
