"""The six figures of arXiv:hep-lat/0105024, from our own runs."""

from collections.abc import Callable, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import gnmc
from gnmc.analysis.result import Result
from gnmc.report.drawing import COLUMN, add_legend, draw_estimates, draw_panel, new_figure, save
from gnmc.solvers.walkers.description import walk_of
from gnmc.solvers.walkers.extrapolation import Extrapolation
from gnmc.solvers.walkers.panels import point_panels
from studies import table1
from studies.common import CONFIGS, RUNS, cli, gross_neveu

FOLDER = RUNS / "figures"


def run(spec: str, *options: str, folder: str = "") -> list[Result]:
    output = FOLDER / (folder or spec)
    cli("run", CONFIGS / "figures" / f"{spec}.toml", "-o", output, *options)
    return gnmc.load_results(output)


def draw_errors(
    axes: Axes,
    results: Sequence[Result],
    reference: dict[float, float],
    key: str,
    label: Callable[[Result], str],
    corrected: bool = False,
) -> None:
    """Percent above the reference, against a key of the walk, with a line for each label."""
    for index, name in enumerate(dict.fromkeys(map(label, results))):
        places, errors = [], []
        for result in results:
            energy = result.energy_per_flavor if corrected else result.uncorrected_energy_per_flavor
            if label(result) == name and energy:
                exact, place = reference[gross_neveu(result).coupling], getattr(result.walk, key)
                places.append(place + 0.006 * index if key == "beta" else place * 1.03**index)  # apart, to be legible
                errors.append(gnmc.Estimate(100 * (energy.value - exact) / abs(exact), 100 * energy.error / abs(exact)))
        draw_estimates(axes, places, errors, label=name, linestyle="-", marker="osD^v"[index])
    axes.axhline(0, color="0.3", linewidth=0.8)
    axes.set_title("corrected" if corrected else "uncorrected, as in the paper", fontsize="small")
    axes.set(xlabel=r"$\beta$" if key == "beta" else "$K$", ylabel="error of $E_0$, in %")
    axes.set_xscale("linear" if key == "beta" else "log")


def error_figure(
    title: str, results: Sequence[Result], reference: dict[float, float], key: str, label: Callable[[Result], str]
) -> Figure:
    figure, (left, right) = new_figure(2, title, width=COLUMN)
    right.sharey(left)
    draw_errors(left, results, reference, key, label)
    draw_errors(right, results, reference, key, label, corrected=True)
    add_legend(right)
    return figure


def alpha_traces(exact: dict[float, float]) -> Figure:
    (result,) = run("traces")
    figure, (left, right) = new_figure(2, r"$L=10$, $N_f=2$, $g=3$, $K=10$, $\beta=0.5$", width=COLUMN)
    energy, parameters, _ = point_panels(result)["traces"]
    draw_panel(left, parameters)
    draw_panel(right, energy)
    right.axhline(exact[gross_neveu(result).coupling], color="k", linestyle="--", linewidth=1, label="exact")
    add_legend(right)
    return figure


def six_traces() -> Figure:
    figure, (axes,) = new_figure(1, r"$L=10$, $N_f=2$, $g=2$, $K=500$, $\beta=0.5$")
    (recording,) = run("six_traces")[0].recordings
    axes.plot(recording.read("parameters", 0, recording.steps), linewidth=1, label=recording.task.point.parameter_names)
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.set(xlabel="step", ylabel="guide parameters", xlim=(0, None))
    add_legend(axes, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def main() -> None:
    def by_coupling(result: Result) -> str:
        return f"$g$ = {gross_neveu(result).coupling:g}"

    def by_guide(result: Result) -> str:
        return "one parameter" if result.guide.kind == "alpha" else "six parameters"

    exact, by_walkers, six_flavors = table1.run_and_solve(), run("walkers"), run("six_flavors")
    both_guides = run("six", "--set", "guide.kind=alpha", folder="one") + run("six")
    limits = (one for one in gnmc.extrapolate(FOLDER / "six_flavors") if isinstance(one, Extrapolation))
    best = {gross_neveu(one).coupling: one.energy_per_flavor.value for one in limits}
    figures = {
        "1-traces": alpha_traces(exact),
        "2-walkers": error_figure(
            "$L=10$, $N_f=2$, $g=2$",
            by_walkers,
            exact,
            "walkers",
            lambda result: rf"$\beta$ = {walk_of(result).beta:g}",
        ),
        "3-beta": error_figure(
            "$L=10$, $N_f=2$, $K=500$", gnmc.load_results(table1.FOLDER), exact, "beta", by_coupling
        ),
        "4-six-traces": six_traces(),
        "5-one-and-six": error_figure("$L=10$, $N_f=2$, $g=2$, $K=500$", both_guides, exact, "beta", by_guide),
        "6-six-flavors": error_figure("$L=10$, $N_f=6$, $K=500$", six_flavors, best, "beta", by_coupling),
    }
    for name, figure in figures.items():
        save(figure, Path(FOLDER, f"{name}.png"))
    print(f"Saved {len(figures)} figures in {FOLDER}")


if __name__ == "__main__":
    main()
