"""SU(N) Hubbard rings at one particle a site, as docs/sun.md tells it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import integrate, special

from gnmc import extrapolate
from gnmc.report.drawing import COLUMN, add_legend, draw_estimates, new_figure, save
from studies.common import RUNS, is_long_form, report, sound_results

FOLDER = RUNS / "sun"
LABELS = {"energy_per_site": "$E_0/L$", "double_occupancy": "double occupancy", "charge_gap": "charge gap"}


@dataclass(frozen=True)
class Plan:
    flavors: tuple[int, ...]
    repulsions: tuple[float, ...]
    sizes: tuple[int, ...]


QUICK = Plan((2, 3), (4.0,), (12, 18, 24, 30))
LONG = Plan((2, 3, 4, 6), (1.0, 2.0, 4.0, 6.0, 8.0), (12, 24, 36, 48, 60))


def lieb_wu(u: float) -> dict[str, float]:
    """For N = 2 on the infinite chain (Phys. Rev. Lett. 20, 1445). The double occupancy is the energy's slope."""

    def integral(function: Callable[[float], float]) -> float:
        def integrand(w: float) -> float:
            return special.j1(w) * special.expit(-w * u / 2) * function(w)

        return integrate.quad(integrand, 0, 80 / u, limit=999)[0]

    return {
        "energy_per_site": -4 * integral(lambda w: special.j0(w) / w),
        "double_occupancy": 2 * integral(lambda w: special.j0(w) * special.expit(w * u / 2)),
        "charge_gap": u - 4 + 8 * integral(lambda w: 1 / w),
    }


def measure(plan: Plan) -> list[Any]:
    """The limits L → ∞, by N and then U."""
    limits = []
    for flavors in plan.flavors:
        part = f"{len(plan.sizes)}-sizes/su{flavors}"
        sound_results("sun", part, sites=plan.sizes, flavors=flavors, filling=f"1/{flavors}", u=plan.repulsions)
        found: list[Any] = extrapolate(FOLDER / part)
        limits += sorted(found, key=lambda limit: limit.model.u)
    return limits


def draw(axes: Axes, name: str, plan: Plan, limits: Sequence[Any]) -> None:
    for index, flavors in enumerate(plan.flavors):
        shift = 0.15 * index * (name == "charge_gap")  # small gaps would hide each other
        series = {one.model.u + shift: one.infinite_size[name] for one in limits if one.model.flavors == flavors}
        draw_estimates(axes, list(series), list(series.values()), label=f"$N$ = {flavors}")
    grid = np.linspace(0.5, max(plan.repulsions), 60)
    axes.plot(grid, [lieb_wu(u)[name] for u in grid], color="0.3", linewidth=0.8, label="Lieb and Wu", zorder=0)
    axes.set(xlabel="$U/t$", ylabel=LABELS[name], xlim=(0, None))


def row(limit: Any) -> dict[str, object]:
    model = limit.model
    exact = ", ".join(f"{value:.5f}" for value in lieb_wu(model.u).values()) if model.flavors == 2 else ""
    cells = {"N": model.flavors, "U": f"{model.u:g}"} | {name: limit.infinite_size[name] for name in LABELS}
    return cells | {"Lieb and Wu": exact, "warnings": " ".join(one.code for one in limit.warning_details)}


def main(plan: Plan) -> list[Any]:
    limits = measure(plan)
    figure, panels = new_figure(len(LABELS), columns=len(LABELS), width=COLUMN)
    for name, axes in zip(LABELS, panels, strict=True):
        draw(axes, name, plan, limits)
    add_legend(panels[-1])
    save(figure, FOLDER / "sun.png")
    report(FOLDER / "sun.md", f"For L → ∞. The figure is in {FOLDER}.", list(map(row, limits)))
    return limits


if __name__ == "__main__":
    main(LONG if is_long_form() else QUICK)
