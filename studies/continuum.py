"""The Gross-Neveu model's masses toward the continuum, as docs/continuum.md tells it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from gnmc import Estimate, limit_at_zero
from gnmc.analysis.result import Result
from gnmc.physics.gross_neveu import kink_ratio
from gnmc.report.drawing import COLORS, COLUMN, add_legend, draw_estimates, new_figure, save
from studies import light_fermions
from studies.common import gross_neveu, is_long_form, report, sound_results
from studies.light_fermions import FOLDER, by_model_key, two_loop

RATIOS = {"kink_mass": r"$M_\mathrm{kink}/M$", "flavor_gap": r"$M_\mathrm{flavour}/M$"}
Rings = dict[int, dict[float, int]]  # by Nf and g: sites, at least 8 over the lightest mass


@dataclass(frozen=True)
class Plan:
    rings: Rings  # on which walkers measure the ratios of masses
    error: float  # of each mass; twice that beyond _LARGE_VOLUME
    fields: light_fermions.Plan


QUICK = Plan({4: {1.5: 18, 1.4: 22, 1.3: 30, 1.2: 46}}, 2e-3, light_fermions.QUICK)
LONG = Plan(
    {
        2: {2.0: 22, 1.7: 42, 1.5: 82, 1.4: 130},
        4: {1.5: 18, 1.4: 22, 1.3: 30, 1.2: 46, 1.15: 62, 1.1: 82},
        6: {1.4: 18, 1.3: 22, 1.2: 34, 1.1: 54},
    },
    8e-4,
    light_fermions.LONG,
)
_LARGE_VOLUME = 300  # L Nf


def measure(plan: Plan) -> list[Result]:
    results = []
    for flavors, rings in plan.rings.items():
        names = ["fermion_mass", *RATIOS] if flavors > 2 else ["kink_mass"]
        for coupling, sites in rings.items():
            error = 2 * plan.error if sites * flavors > _LARGE_VOLUME else plan.error
            keys = {"sites": sites, "flavors": flavors, "coupling": coupling, "observables": names}
            results += sound_results("continuum", "walkers", target_error=dict.fromkeys(names, error), **keys)
    return results


def exact_ratio(name: str, flavors: int) -> float:
    """Return a mass over the fermion's, from the S-matrix (Karowski and Thun, Nucl. Phys. B190, 61)."""
    return kink_ratio(flavors) if name == "kink_mass" else 2 * math.cos(math.pi / (2 * flavors - 2))


def mass(result: Result) -> Estimate:
    """With two flavours the fermion is two free kinks."""
    return result.observables["fermion_mass"] if result.model.flavors > 2 else 2 * result.observables["kink_mass"]


def scaled_mass(result: Result) -> Estimate:
    return mass(result) / two_loop(result.model.flavors, gross_neveu(result).coupling)


def ratio(result: Result, name: str) -> Estimate:
    return result.observables[name] / mass(result)


def draw_ratios(axes: Axes, name: str, results: Sequence[Result]) -> dict[int, Estimate]:
    """Draw the ratios over their exact values, and return their limits at M = 0, by Nf."""
    limits = {}
    for flavors, series in by_model_key(results, "flavors").items():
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
    cells = {"Nf": model.flavors, "g": model.coupling, "L": model.sites, "M": mass(result)}
    cells |= {"M L": f"{mass(result).value * model.sites:.1f}", "M/Λ": scaled_mass(result)}
    cells |= {f"{name}/M": ratio(result, name) if has_ratios else "" for name in RATIOS}
    return cells | {"CPU seconds": f"{result.cpu_seconds:.0f}"}


def main(plan: Plan) -> tuple[list[Result], dict[str, dict[int, Estimate]]]:
    """Returns the results, and the ratios' limits by name and Nf."""
    results = sorted(measure(plan), key=lambda result: (result.model.flavors, -gross_neveu(result).coupling))
    figure, panels = new_figure(len(RATIOS), width=COLUMN)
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
    chosen = LONG if is_long_form() else QUICK
    light_fermions.main(chosen.fields)
    main(chosen)
