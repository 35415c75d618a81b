"""The masses of the fermion and the kink toward the continuum, as docs/continuum.md tells it."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from gnmc import Estimate
from gnmc.report.drawing import COLUMN, add_legend, draw_estimates, new_figure, save
from gnmc.solver.result import Result
from gnmc.stats.fits import weighted_mean
from studies.common import RUNS, gross_neveu, is_long_form, report, sound_results

FOLDER = RUNS / "continuum"
# By Nf: couplings, each with a ring on which M L is 8 or more.
COARSE = {4: {1.5: 18, 1.3: 30, 1.2: 46, 1.1: 82}, 8: {1.5: 18, 1.2: 30, 1.1: 46}}
FINE = {4: {1.03: 122, 0.98: 202}, 8: {1.0: 82}}
SIZE_CHECKS = {4: {1.2: 92, 0.98: 178}, 8: {1.1: 92}}  # on other rings
_LONGEST_WITH_KINK = 122


def measure(lattices: dict[int, dict[float, int]], precision: float, longest_with_kink: int) -> list[Result]:
    """The precision is relative, for M = 8 / L."""
    results = []
    for flavors, rings in lattices.items():
        for coupling, sites in rings.items():
            targets = {"fermion_mass": 8 / sites * precision}
            if sites <= longest_with_kink:
                targets["kink_mass"] = 8 / sites * precision * continuum_ratio(flavors)
            keys = {"sites": sites, "flavors": flavors, "coupling": coupling, "target_error": targets}
            results += sound_results("continuum", "masses", observables=list(targets), **keys)
    return results


def two_loop(flavors: int, coupling: float) -> float:
    """The scale Λ in lattice units. Each lattice flavour is one Dirac fermion."""
    return coupling ** (1 / (flavors - 1)) * math.exp(-math.pi * flavors / ((flavors - 1) * coupling**2))


def continuum_ratio(flavors: int) -> float:
    """Of the kink's mass to the fermion's (Fendley and Saleur, arXiv:hep-th/0105148)."""
    return 1 / (2 * math.sin(math.pi / (2 * flavors - 2)))


def mass(result: Result) -> Estimate:
    return result.observables["fermion_mass"]


def scaled_mass(result: Result) -> Estimate:
    return mass(result).scaled(1 / two_loop(result.model.flavors, gross_neveu(result).coupling))


def kink_ratio(result: Result) -> Estimate:
    """Both masses subtract the same E₀(L), the kink's half of it, so their errors are correlated."""
    fermion, kink, shared = mass(result), result.observables["kink_mass"], result.energy
    assert shared
    ratio = kink.value / fermion.value
    variance = kink.error**2 + (ratio * fermion.error) ** 2 - ratio * shared.error**2
    return Estimate(ratio, math.sqrt(variance) / fermion.value)


def by_flavors(results: Sequence[Result]) -> dict[int, list[Result]]:
    counts = sorted({result.model.flavors for result in results})
    return {count: [result for result in results if result.model.flavors == count] for count in counts}


def running_figure(results: Sequence[Result]) -> Figure:
    figure, (top, bottom) = new_figure(2, columns=1, width=COLUMN)
    bottom.sharex(top)
    for flavors, series in by_flavors(results).items():
        inverses = [gross_neveu(result).coupling ** -2 for result in series]
        color = draw_estimates(top, inverses, list(map(mass, series)), label=f"$N_f$ = {flavors}")
        draw_estimates(bottom, inverses, list(map(scaled_mass, series)), color=color)
        constant = weighted_mean(list(map(scaled_mass, series[-2:]))).intercept.value
        grid = np.linspace(min(inverses), max(inverses), 50)
        top.plot(grid, [constant * two_loop(flavors, inverse**-0.5) for inverse in grid], color=color, linewidth=0.8)
        bottom.axhline(constant, color=color, linewidth=0.8)
    top.plot([], [], color="0.3", linewidth=0.8, label="two loops")
    top.set(ylabel="fermion mass $M$", yscale="log")
    top.set_yticks([0.05, 0.1, 0.2, 0.5], ["0.05", "0.1", "0.2", "0.5"])
    top.tick_params(which="minor", labelleft=False)
    bottom.set(xlabel="$1/g^2$", ylabel=r"$M/\Lambda$")
    add_legend(top)
    return figure


def kink_figure(results: Sequence[Result]) -> Figure:
    figure, (axes,) = new_figure(1, width=COLUMN)
    for flavors, series in by_flavors([result for result in results if "kink_mass" in result.observables]).items():
        ratios = [kink_ratio(result).scaled(1 / continuum_ratio(flavors)) for result in series]
        draw_estimates(axes, [mass(result).value for result in series], ratios, label=f"$N_f$ = {flavors}")
    axes.axhline(1, color="0.3", linestyle="--", linewidth=0.8, label="continuum")
    axes.set(xlabel="fermion mass $M$", ylabel=r"$M_\mathrm{kink}/M$, over its continuum value", xlim=(0, None))
    axes.yaxis.label.set_fontsize("small")
    add_legend(axes)
    return figure


def row(result: Result) -> dict[str, object]:
    model, has_kink = gross_neveu(result), "kink_mass" in result.observables
    return {
        "Nf": model.flavors,
        "g": model.coupling,
        "L": model.sites,
        "M": mass(result),
        "M L": f"{mass(result).value * model.sites:.1f}",
        "M/Λ": scaled_mass(result),
        "kink": result.observables["kink_mass"] if has_kink else "",
        "kink/M": kink_ratio(result) if has_kink else "",
    }


def main() -> None:
    is_long = is_long_form()
    results = measure(COARSE, 0.02 if is_long else 0.03, _LONGEST_WITH_KINK)
    results += measure(FINE, 0.03, _LONGEST_WITH_KINK) if is_long else []
    checks = measure(SIZE_CHECKS, 0.03, 0) if is_long else []
    save(running_figure(results), FOLDER / "running.png")
    save(kink_figure(results), FOLDER / "kink.png")
    report(FOLDER / "continuum.md", f"The figures are in {FOLDER}.", list(map(row, results + checks)))


if __name__ == "__main__":
    main()
