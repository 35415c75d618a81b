"""The Gross-Neveu model's ground state at finite density, as docs/crystal.md tells it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gnmc import Estimate
from gnmc.analysis.result import Result
from gnmc.report.drawing import COLUMN, add_legend, draw_estimates, new_figure, save
from studies.common import RUNS, is_long_form, report, sound_results

FOLDER = RUNS / "crystal"
CHAIN = {"sites": 32, "filling": "9/16", "boundary": "open", "observables": ["density"], "walkers": 4000}
FILLINGS = ["7/12", "5/8", "17/24"]  # of the spec's own ring


@dataclass(frozen=True)
class Plan:
    sizes: tuple[int, ...]  # of the walkers' rings
    error: float  # of their density correlation
    profile_error: float
    longer_sizes: dict[int, tuple[int, ...]]  # by Nf, for world lines
    sweeps: int


@dataclass(frozen=True)
class Decay:
    """At one Nf."""

    exponent: Estimate  # η
    chi_squared: float
    luttinger: Estimate  # K


QUICK = Plan((24, 36), 1e-3, 0.1, {2: (48,)}, 1000)
LONG = Plan((24, 36, 48, 72), 6e-4, 0.02, {2: (96, 144), 4: (96,), 8: ()}, 3000)


def peak(result: Result) -> int:
    """The structure factor's, as a wave number in 2π/L."""
    return 1 + int(np.argmax(result.array("structure_factor").value[1:]))


def peak_step(result: Result) -> Estimate:
    left, top, right = result.array("structure_factor").estimates[peak(result) - 1 :][:3]
    return top - (left + right) / 2


def luttinger(result: Result) -> Estimate:
    """K, from S(k) → K k / (2π Nf) at the least k."""
    return result.array("structure_factor")[1] * result.model.sites * result.model.flavors


def draw_growth(axes: Axes, rings: Sequence[Result]) -> Decay:
    """Correlations that fall as R^(−η) give the peak the height a + b L^(1−η). So its step over the two wave numbers
    beside it, in which a cancels, has the slope 1 − η on logarithmic axes."""
    sites, steps = [result.model.sites for result in rings], list(map(peak_step, rings))
    logs, errors = np.array([(np.log(one.value), one.error / one.value) for one in steps]).T
    line, covariance = np.polyfit(np.log(sites), logs, 1, w=1 / errors, cov="unscaled")
    fitted = np.polyval(line, np.log(sites))
    color = draw_estimates(axes, sites, steps, label=f"$N_f$ = {rings[0].model.flavors}")
    axes.plot(sites, np.exp(fitted), color=color, linewidth=0.8)
    axes.set(xlabel="$L$", ylabel="step of $S(k)$ at its peak", xscale="log", yscale="log")
    exponent = Estimate(1 - line[0], covariance[0, 0] ** 0.5)
    return Decay(exponent, np.sum(((logs - fitted) / errors) ** 2), luttinger(rings[0]))


def draw_profile(axes: Axes, chain: Result) -> None:
    """Where it crosses zero, the staggered order has a kink."""
    model = chain.model
    signed = (chain.array("density").estimates / model.flavors - 0.5) * model.stagger
    bonds, order = np.arange(model.sites - 1) + 0.5, (signed[:-1] + signed[1:]) / 2
    draw_estimates(axes, bonds, list(order), linestyle="-", markersize=3, label=f"$N_f$ = {model.flavors}")
    axes.set(xlabel="site $n$", ylabel="staggered density")


def draw_structure(axes: Axes, ring: Result) -> None:
    """The dotted line is at twice the Fermi momentum, folded into the zone."""
    sites, count = ring.model.sites, ring.model.particles[0]
    factors, momenta = ring.array("structure_factor").estimates, 2 * np.arange(sites // 2 + 1) / sites
    color = draw_estimates(axes, momenta[1:], list(factors[1:]), linestyle="-", markersize=3, label=f"$N$ = {count}")
    axes.axvline(2 - 2 * count / sites, color=color, linestyle=":", linewidth=0.8)
    axes.set(xlabel=r"$k/\pi$", ylabel="$S(k)$", xlim=(0.35, 1))


def main(plan: Plan) -> dict[int, Decay]:
    figure, (profile_axes, structure_axes, growth_axes) = new_figure(3, columns=3, width=COLUMN)
    walk: dict[str, Any] = {"walkers": 2000, "target_error": {"density_correlation": plan.error}}
    decays, all_rings = {}, []
    for flavors, longer_sizes in plan.longer_sizes.items():
        rings = sound_results("crystal", "walkers", flavors=flavors, sites=plan.sizes, **walk)
        for sites in longer_sizes:
            rings += sound_results(
                "crystal", "worldlines", method="worldlines", flavors=flavors, sites=sites, steps=plan.sweeps
            )
        decays[flavors] = draw_growth(growth_axes, rings)
        all_rings += rings
        target = {"density": plan.profile_error}
        for chain in sound_results("crystal", "chains", flavors=flavors, target_error=target, **CHAIN):
            draw_profile(profile_axes, chain)
    for ring in sound_results("crystal", "walkers", filling=FILLINGS, **walk):
        draw_structure(structure_axes, ring)
        all_rings.append(ring)
    growth_axes.minorticks_off()
    growth_axes.set_xticks(sizes := sorted({one.model.sites for one in all_rings}), map(str, sizes))
    growth_axes.set_yticks(ticks := [0.2, 0.5, 1, 2], map(str, ticks))
    for axes in (profile_axes, structure_axes, growth_axes):
        add_legend(axes)
    save(figure, FOLDER / "crystal.png")
    peaks: list[dict[str, object]] = [
        {"Nf": model.flavors, "L": model.sites, "method": one.method, "L − N": model.sites - model.particles[0]}
        | {"peak": peak(one), "its step": peak_step(one), "K": luttinger(one)}
        for model, one in {one.model: one for one in all_rings}.items()
    ]
    report(FOLDER / "peaks.md", "The peak's wave number is in 2π/L.", peaks)
    rows: list[dict[str, object]] = [
        {"Nf": flavors, "η": one.exponent, "χ²": f"{one.chi_squared:.1f}", "K": one.luttinger}
        | {"2K/Nf": 2 * one.luttinger / flavors}
        for flavors, one in decays.items()
    ]
    report(FOLDER / "decay.md", f"The figure is in {FOLDER}.", rows)
    return decays


if __name__ == "__main__":
    main(LONG if is_long_form() else QUICK)
