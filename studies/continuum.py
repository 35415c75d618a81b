"""The fermion mass and the condensate toward the continuum, as docs/continuum.md tells it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

import gnmc
from gnmc import Estimate
from gnmc.analysis.result import Result
from gnmc.physics.model import LargeNf
from gnmc.report.drawing import draw_estimates, new_figure, save
from studies.common import CONFIGS, RUNS, cli, gross_neveu, report

FOLDER = RUNS / "continuum"


def mass(result: Result) -> Estimate:
    return result.observables["fermion_mass"]


def condensate(result: Result) -> Estimate:
    """⟨σ⟩ vanishes on a finite ring, so take the root of ⟨σ²⟩."""
    squared = result.observables["condensate_squared"]
    return Estimate(squared.value**0.5, squared.error / (2 * squared.value**0.5))


def against_coupling(
    results: Sequence[Result], label: str, measured: Callable[[Result], Estimate], predicted: Callable[[LargeNf], float]
) -> Figure:
    flavors = sorted({result.model.flavors for result in results})
    figure, panels = new_figure(len(flavors), columns=len(flavors))
    for axes, count in zip(panels, flavors, strict=True):
        for sites in sorted({result.model.sites for result in results}):
            series = [result for result in results if (result.model.flavors, result.model.sites) == (count, sites)]
            couplings = [gross_neveu(result).coupling for result in series]
            color = draw_estimates(axes, couplings, list(map(measured, series)), label=f"$L$ = {sites}")
            grid = np.linspace(min(couplings), max(couplings), 100)
            limits = [replace(gross_neveu(series[0]), coupling=coupling).large_nf() for coupling in grid]
            axes.plot(grid, [predicted(limit) for limit in limits if limit], "--", color=color, linewidth=1)
        axes.plot([], [], "--", color="0.3", linewidth=1, label="large $N_f$")
        axes.set(title=f"$N_f$ = {count}", xlabel="$g$", ylabel=label)
        axes.legend()
    return figure


def against_size(results: Sequence[Result]) -> Figure:
    flavors = sorted({result.model.flavors for result in results})
    figure, panels = new_figure(len(flavors), columns=len(flavors))
    for axes, count in zip(panels, flavors, strict=True):
        for coupling in sorted({gross_neveu(result).coupling for result in results}):
            series = [
                result
                for result in results
                if (result.model.flavors, gross_neveu(result).coupling) == (count, coupling)
            ]
            draw_estimates(
                axes,
                [1 / result.model.sites for result in series],
                list(map(mass, series)),
                label=f"$g$ = {coupling:g}",
                linestyle="-",
            )
        axes.set(title=f"$N_f$ = {count}", xlabel="$1/L$", ylabel="fermion mass", yscale="log", xlim=(0, None))
    panels[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def main() -> None:
    cli("run", CONFIGS / "continuum.toml", "-o", FOLDER)
    results = gnmc.load_results(FOLDER)
    save(against_coupling(results, "fermion mass", mass, lambda limit: limit.fermion_mass), FOLDER / "mass.png")
    save(
        against_coupling(results, r"$\sqrt{\langle\sigma^2\rangle}$", condensate, lambda limit: limit.condensate),
        FOLDER / "condensate.png",
    )
    save(against_size(results), FOLDER / "finite-size.png")
    rows = [
        {"L": result.model.sites, "Nf": result.model.flavors, "g": gross_neveu(result).coupling}
        | {"mass": mass(result), "large-Nf mass": f"{limit.fermion_mass:.4f}"}
        | {"√⟨σ²⟩": condensate(result), "large-Nf σ": f"{limit.condensate:.4f}"}
        | {"binder": result.observables["binder"], "warnings": len(result.warnings)}
        for result in results
        if (limit := result.large_nf)
    ]
    report(FOLDER / "continuum.md", f"The figures are in {FOLDER}.", rows)


if __name__ == "__main__":
    main()
