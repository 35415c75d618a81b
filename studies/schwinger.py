"""The Schwinger model toward the continuum, as docs/schwinger.md tells it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gnmc import Estimate, limit_at_zero
from gnmc.analysis.result import Result
from gnmc.physics.schwinger import Schwinger
from gnmc.report.drawing import COLUMN, add_legend, draw_estimates, new_figure, save
from studies.common import RUNS, is_long_form, report, sound_results

FOLDER = RUNS / "schwinger"
EXACT = {"boson": 1 / math.sqrt(math.pi), "condensate": -math.exp(np.euler_gamma) / (2 * math.pi**1.5)}  # over g
LABELS = {"boson": "$M/g$", "condensate": r"$\langle\bar\psi\psi\rangle/g$"}
QUARK_MASS = 0.1  # over g, with two flavours


@dataclass(frozen=True)
class Plan:
    couplings: tuple[float, ...]  # with one flavour
    length: float  # g L
    steps: int
    pion_coupling: float
    pion_error: float  # over g
    angles: tuple[float, ...]  # θ/π


QUICK = Plan((1.2, 0.9, 0.6), 16, 3000, 1.0, 0.01, (0, 0.5))
LONG = Plan((0.8, 0.6, 0.45, 0.3, 0.2), 32, 300_000, 0.4, 0.002, (0, 0.2, 0.4, 0.6, 0.7, 0.8, 0.9))


def schwinger_model(result: Result) -> Schwinger:
    assert isinstance(result.model, Schwinger)
    return result.model


def at_rest(result: Result, level: Estimate) -> Estimate:
    """A mass over g, from the lowest standing wave."""
    return np.sqrt(level**2 - (np.pi / result.model.sites) ** 2) / schwinger_model(result).coupling


def one_flavor(result: Result) -> dict[str, Estimate]:
    """The condensate is that of the middle half of the chain."""
    model = schwinger_model(result)
    profile = (result.array("density").estimates - 0.5) * model.stagger
    first = model.sites // 8 * 2
    return {
        "boson": at_rest(result, result.array("density_dispersion")[0]),
        "condensate": np.mean(profile[first:-first]) / model.coupling,
    }


def pion_in_theory(angle: Any) -> Any:
    """Over g, for light quarks (Smilga, arXiv:hep-th/9607154)."""
    return 2.008 * (QUARK_MASS * np.cos(np.pi * angle / 2)) ** (2 / 3)


def draw_limit(axes: Axes, name: str, couplings: Sequence[float], values: Sequence[Estimate]) -> Estimate:
    limit, grid = limit_at_zero(couplings, values), np.linspace(0, max(couplings), 50)
    color = draw_estimates(axes, couplings, values)
    axes.plot(grid, limit.curve(grid), color=color, linewidth=0.8)
    draw_estimates(axes, [0], [limit.estimate], label="$g \\to 0$")
    axes.axhline(EXACT[name], color="0.3", linestyle="--", linewidth=0.8, label="exact")
    axes.set(xlabel="$g$", ylabel=LABELS[name])
    add_legend(axes)
    return limit.estimate


def main(plan: Plan) -> dict[str, Estimate]:
    """Returns the limits with one flavour."""

    def chain(coupling: float) -> dict[str, Any]:
        return {"coupling": coupling, "sites": 2 * round(plan.length / coupling / 2)}

    figure, (*panels, pion_axes) = new_figure(3, width=COLUMN, columns=3)
    ones = [
        result for g in plan.couplings for result in sound_results("schwinger", "one", steps=plan.steps, **chain(g))
    ]
    values, couplings = list(map(one_flavor, ones)), [schwinger_model(result).coupling for result in ones]
    limits = {
        name: draw_limit(axes, name, couplings, [one[name] for one in values])
        for name, axes in zip(EXACT, panels, strict=True)
    }
    rows: list[dict[str, object]] = [
        {"g": schwinger_model(result).coupling, "L": result.model.sites, **one}
        for result, one in zip(ones, values, strict=True)
    ]
    rows += [{"g": 0, "L": "", **limits}, {"g": "exact", "L": ""} | {name: f"{one:.6f}" for name, one in EXACT.items()}]
    report(FOLDER / "one-flavor.md", "One massless flavour, in units of g", rows)

    twos = sound_results(
        "schwinger",
        "two",
        flavors=2,
        continuum_mass=QUARK_MASS * plan.pion_coupling,
        theta=[np.pi * angle for angle in plan.angles],
        observables=["flavor_gap"],
        target_error={"flavor_gap": plan.pion_error * plan.pion_coupling},
        **chain(plan.pion_coupling),
    )
    angles, grid = [schwinger_model(result).theta / np.pi for result in twos], np.linspace(0, 1, 200)
    pions = [at_rest(result, result.observables["flavor_gap"]) for result in twos]
    draw_estimates(pion_axes, angles, pions)
    pion_axes.plot(grid, pion_in_theory(grid), color="0.3", linestyle="--", linewidth=0.8, label="light quarks")
    pion_axes.set(xlabel=r"$\theta/\pi$", ylabel=r"$M_\pi/g$", ylim=(0, None))
    add_legend(pion_axes)
    save(figure, FOLDER / "schwinger.png")
    rows = [
        {"θ/π": f"{angle:g}", "pion": pion, "light quarks": f"{pion_in_theory(angle):.4f}"}
        for angle, pion in zip(angles, pions, strict=True)
    ]
    report(FOLDER / "two-flavors.md", f"Two flavours of the mass {QUARK_MASS} g. The figure is in {FOLDER}.", rows)
    return limits


if __name__ == "__main__":
    main(LONG if is_long_form() else QUICK)
