"""The Gross-Neveu model in temperature and chemical potential, as docs/phases.md tells it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from scipy import optimize

from gnmc import Estimate
from gnmc.analysis.result import Result
from gnmc.base.arrays import Array, Floats
from gnmc.report.drawing import COLUMN, add_legend, draw_estimates, new_figure, save
from studies import large_nf
from studies.common import RUNS, is_long_form, report, sound_results

FOLDER = RUNS / "phases"
COUPLINGS = {2: 1.55, 8: 1.2}  # by Nf, for like masses
FILLING = 7 / 12  # of the rings that show the crystal's reach


@dataclass(frozen=True)
class Plan:
    sites: int
    temperatures: tuple[float, ...]  # over M, as the next
    mus: tuple[float, ...]
    long_sites: int
    long_temperatures: tuple[float, ...]
    error: float  # of the density correlation, times Nf
    most_steps: int


QUICK = Plan(32, (0.2, 0.7), (0, 1.0), 48, (0.2, 0.3), 4e-3, 4000)
LONG = Plan(
    64,
    (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7),
    (0, 0.2, 0.4, 0.6, 0.8, 1.0, 1.2, 1.4),
    192,
    (0.05, 0.07, 0.1, 0.15, 0.2, 0.3),
    2e-3,
    12_000,
)


@dataclass(frozen=True)
class Findings:
    """At one Nf. Temperatures and μ are over M, and orders over the vacuum's."""

    mass: Estimate
    least_order: dict[tuple[float, float], Estimate]  # by μ and T
    orders: dict[float, Array]  # of the long rings, by T
    lengths: dict[float, Estimate]


def staggered(correlation: Array) -> Array:
    """For R = 1 … L/2 − 1. The mean with the two neighbours takes out the smooth density's own correlation."""
    signed = correlation * (-1) ** np.arange(len(correlation))
    return (signed[:-2] + 2 * signed[1:-1] + signed[2:]) / 4


def order(result: Result) -> Array:
    return staggered(result.array("density_correlation").estimates)


def decay_length(orders: Array, mass: float) -> Estimate:
    """M ξ, from A cos(qR) exp(−R/ξ) and its image round the ring, beyond R = 1/M. The fit is linear in small changes
    of the data, so the arithmetic of estimates carries their correlations into its error."""
    distances, sites = np.arange(1, len(orders) + 1), 2 * len(orders) + 2
    data, distances = orders[distances > 1 / mass], distances[distances > 1 / mass]
    values, errors = np.array([(one.value, one.error) for one in data]).T

    def pulls(parameters: Floats) -> Floats:
        height, wave, length = parameters
        images = np.array([distances, sites - distances])
        return (height * np.sum(np.cos(wave * images) * np.exp(-images / length), axis=0) - values) / errors

    fit = optimize.least_squares(pulls, [0.5, 2 * np.pi * (FILLING - 0.5), 3 / mass], bounds=(0, np.inf))
    return mass * (fit.x[2] + np.linalg.pinv(fit.jac)[2] @ ((data - values) / errors))


def measure(plan: Plan, flavors: int) -> Findings:
    model = {"flavors": flavors, "coupling": COUPLINGS[flavors]}
    targets = dict.fromkeys(["fermion_mass", "density_correlation"], plan.error)
    (vacuum,) = sound_results(
        "phases", "vacuum", sites=plan.sites, observables=list(targets), target_error=targets, **model
    )
    unit, square = round((mass := vacuum.observables["fermion_mass"]).value, 3), order(vacuum)[-1].value
    keys: dict[str, Any] = model | {"steps": plan.most_steps}
    keys["target_error"] = {"density_correlation": plan.error / flavors}

    def scaled(values: Sequence[float]) -> list[float]:
        return [round(unit * value, 6) for value in values]

    grid = sound_results(
        "phases", "grid", sites=plan.sites, temperature=scaled(plan.temperatures), mu=scaled(plan.mus), **keys
    )
    rings = sound_results(
        "phases", "rings", sites=plan.long_sites, temperature=scaled(plan.long_temperatures), filling=FILLING, **keys
    )
    models = [one.model for one in grid]
    places = [(round((one.chemical_potential or 0) / unit, 3), round(one.temperature / unit, 3)) for one in models]
    least = {place: min(order(one)) / square for place, one in zip(places, grid, strict=True)}
    orders = {round(one.model.temperature / unit, 3): order(one) / square for one in rings}
    return Findings(mass, least, orders, {key: decay_length(one, unit) for key, one in orders.items()})


def least_order_at_large_nf(plan: Plan) -> dict[tuple[float, float], float]:
    coupling, least = COUPLINGS[8], {}
    mass = coupling**2 * abs(large_nf.saddle_point(plan.sites, coupling, 0, 1e-3)[0])
    for mu in plan.mus:
        for temperature in plan.temperatures:
            profile = large_nf.saddle_point(plan.sites, coupling, mu * mass, temperature * mass)
            correlation = np.array([np.mean(profile * np.roll(profile, step)) for step in range(plan.sites // 2 + 1)])
            least[mu, temperature] = staggered(correlation).min() * (coupling**2 / mass) ** 2
    return least


def draw_diagrams(plan: Plan, diagrams: dict[str, dict[tuple[float, float], Any]]) -> None:
    """Points that warn stay grey."""
    figure, panels = new_figure(len(diagrams), columns=len(diagrams), width=COLUMN)
    mus, colds = np.linspace(0, max(plan.mus), 60), np.linspace(0.02, large_nf.LIFSHITZ_POINT[1] - 0.003, 12)
    lines = (mus, list(map(large_nf.critical_temperature, mus))), (list(map(large_nf.crystal_onset, colds)), colds)
    for axes, (title, least) in zip(panels, diagrams.items(), strict=True):
        cells = [[float(least.get((mu, one), np.nan)) for mu in plan.mus] for one in plan.temperatures]
        colors = axes.pcolormesh(
            plan.mus, plan.temperatures, cells, cmap="RdBu_r", norm=SymLogNorm(0.05, vmin=-1, vmax=1)
        )
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())  # the lines must not widen the grid
        for line in lines:
            axes.plot(*line, color="k", linewidth=1)
        axes.set(title=title, xlabel=r"$\mu/M$", ylabel="$T/M$", facecolor="0.6")
    ticks = [-1, -0.1, 0, 0.1, 1]
    figure.colorbar(colors, ax=panels, label="least $C(R)$", ticks=ticks, format="%g")
    save(figure, FOLDER / "phases.png")


def draw_orders(axes: Axes, flavors: int, found: Findings) -> None:
    for temperature, orders in list(found.orders.items())[::2]:
        distances = found.mass.value * np.arange(1, len(orders) + 1)
        draw_estimates(
            axes, distances, list(orders), linestyle="-", marker="", capsize=0, label=f"$T$ = {temperature} $M$"
        )
    axes.axhline(0, color="0.3", linewidth=0.5)
    axes.set(title=f"$N_f$ = {flavors}", xlabel="$MR$", ylabel="$C(R)$")
    add_legend(axes)


def draw_reach(findings: dict[int, Findings]) -> None:
    figure, (*panels, last) = new_figure(len(findings) + 1, columns=3, width=COLUMN)
    for axes, (flavors, found) in zip(panels, findings.items(), strict=True):
        draw_orders(axes, flavors, found)
        draw_estimates(
            last, [1 / one for one in found.lengths], list(found.lengths.values()), label=f"$N_f$ = {flavors}"
        )
    last.set(xlabel="$M/T$", ylabel=r"$M\xi$", xlim=(0, None), ylim=(0, None))
    add_legend(last)
    save(figure, FOLDER / "reach.png")


def main(plan: Plan) -> dict[int, Findings]:
    findings = {flavors: measure(plan, flavors) for flavors in COUPLINGS}
    diagrams: dict[str, Any] = {f"$N_f$ = {flavors}": found.least_order for flavors, found in findings.items()}
    draw_diagrams(plan, diagrams | {r"$N_f = \infty$": least_order_at_large_nf(plan)})
    draw_reach(findings)
    for flavors, found in findings.items():
        rows: list[dict[str, object]] = [
            {"T/M": one} | {f"μ = {mu} M": found.least_order.get((mu, one), "warns") for mu in plan.mus}
            for one in plan.temperatures
        ]
        report(FOLDER / f"order-{flavors}.md", f"The least order at Nf = {flavors}, where M = {found.mass}", rows)
    rows = [
        {"T/M": one} | {f"Nf = {flavors}": found.lengths.get(one, "warns") for flavors, found in findings.items()}
        for one in plan.long_temperatures
    ]
    report(FOLDER / "reach.md", f"M ξ. The figures are in {FOLDER}.", rows)
    return findings


if __name__ == "__main__":
    main(LONG if is_long_form() else QUICK)
