"""SU(N) Hubbard rings at one particle a site, as docs/sun.md tells it."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy import integrate, special

from gnmc import Estimate
from gnmc.physics.hubbard import Hubbard
from gnmc.report.drawing import COLUMN, add_legend, draw_estimates, new_figure, save
from gnmc.solver.result import Result
from gnmc.stats.fits import polynomial_fit
from studies.common import RUNS, is_long_form, report, sound_results

FOLDER = RUNS / "sun"
FLAVORS = (2, 3, 4, 6)
QUICK, LONG = (12, 24), (12, 24, 48)  # sites
Values = dict[str, Estimate]
LABELS = {"energy": "$E_0/L$", "double occupancy": "double occupancy", "charge gap": "charge gap"}


def lieb_wu(u: float) -> dict[str, float]:
    """For N = 2 on the infinite chain (Phys. Rev. Lett. 20, 1445). The double occupancy is the energy's slope."""

    def integral(function: Callable[[float], float]) -> float:
        def integrand(w: float) -> float:
            return special.j1(w) * special.expit(-w * u / 2) * function(w)

        return integrate.quad(integrand, 0, 80 / u, limit=999)[0]

    return {
        "energy": -4 * integral(lambda w: special.j0(w) / w),
        "double occupancy": 2 * integral(lambda w: special.j0(w) * special.expit(w * u / 2)),
        "charge gap": u - 4 + 8 * integral(lambda w: 1 / w),
    }


def repulsion(result: Result) -> float:
    assert isinstance(result.model, Hubbard)
    return result.model.u


def values_of(result: Result) -> Values:
    assert result.energy_per_site
    names = {"double occupancy": "double_occupancy", "charge gap": "charge_gap"}
    return {"energy": result.energy_per_site} | {label: result.observables[name] for label, name in names.items()}


def infinite_chain(rings: Sequence[Result]) -> Values:
    """From the two longest rings. Local quantities approach their limit about as 1/L², and their errors include that
    step. A gap does so as 1/L while it is below the spacing of the levels, and faster above it, so its error spans the
    line in 1/L and the one in 1/L²."""

    def limit(name: str, power: int) -> Estimate:
        inverses = [result.model.sites**-power for result in rings[-2:]]
        return polynomial_fit(inverses, [values_of(result)[name] for result in rings[-2:]], 1).intercept

    limits = {
        name: limit(name, 2).widened(limit(name, 2).value - one.value) for name, one in values_of(rings[-1]).items()
    }
    low, high = limit("charge gap", 1), limit("charge gap", 2)
    return limits | {
        "charge gap": Estimate((low.value + high.value) / 2, low.error).widened((high.value - low.value) / 2)
    }


def figure_of(name: str, limits: dict[tuple[int, float], Values]) -> Figure:
    figure, (axes,) = new_figure(1, width=COLUMN)
    for index, flavors in enumerate(FLAVORS):
        shift = 0.15 * index * (name == "charge gap")  # small gaps would hide each other
        series = {u + shift: values[name] for (count, u), values in limits.items() if count == flavors}
        draw_estimates(axes, list(series), list(series.values()), label=f"$N$ = {flavors}")
    grid = np.linspace(0.5, max(u for _, u in limits), 60)
    axes.plot(grid, [lieb_wu(u)[name] for u in grid], color="0.3", linewidth=0.8, label="Lieb and Wu", zorder=0)
    axes.set(xlabel="$U/t$", ylabel=LABELS[name], xlim=(0, None))
    add_legend(axes)
    return figure


def main() -> None:
    rings: dict[tuple[int, float], list[Result]] = {}
    for sites in LONG if is_long_form() else QUICK:
        for flavors in FLAVORS:
            for result in sound_results("sun", "rings", sites=sites, flavors=flavors, particles=sites // flavors):
                rings.setdefault((flavors, repulsion(result)), []).append(result)
    limits = {key: infinite_chain(results) for key, results in sorted(rings.items()) if len(results) > 1}
    for name in LABELS:
        save(figure_of(name, limits), FOLDER / f"sun-{name.replace(' ', '-')}.png")
    rows: list[dict[str, object]] = []
    for (flavors, u), values in limits.items():
        gaps = ", ".join(f"{result.model.sites}: {result.observables['charge_gap']}" for result in rings[flavors, u])
        exact = ", ".join(f"{value:.5f}" for value in lieb_wu(u).values()) if flavors == 2 else ""
        rows.append({"N": flavors, "U": f"{u:g}", **values, "Lieb and Wu": exact, "gaps by L": gaps})
    report(FOLDER / "sun.md", f"For L → ∞. The figures are in {FOLDER}.", rows)


if __name__ == "__main__":
    main()
