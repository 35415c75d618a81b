"""The Gross-Neveu model's ground state at finite density, as docs/crystal.md tells it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from gnmc import Estimate
from gnmc.report.drawing import COLUMN, add_legend, draw_estimates, new_figure, save
from studies.common import RUNS, is_long_form, report, sound_results

FOLDER = RUNS / "crystal"
CHAIN = {"sites": 36, "boundary": "open", "observables": ["density"]}


@dataclass(frozen=True)
class Plan:
    flavors: tuple[int, ...]
    sizes: tuple[int, ...]  # of the rings
    steps: int


@dataclass(frozen=True)
class Decay:
    """At one Nf."""

    exponent: Estimate  # η
    chi_squared: float
    luttinger: Estimate  # K


QUICK, LONG = Plan((2,), (24, 36, 48), 1000), Plan((2, 4, 8), (24, 48, 72, 96, 144), 3000)


def peak(result: Any) -> int:
    """The structure factor's, as a wave number in 2π/L."""
    return 1 + int(np.argmax(result.array("structure_factor").value[1:]))


def peak_step(result: Any) -> Estimate:
    left, top, right = result.array("structure_factor").estimates[peak(result) - 1 :][:3]
    return top - (left + right) / 2


def luttinger(result: Any) -> Estimate:
    """K, from S(k) → K k / (2π Nf) at the least k."""
    return result.array("structure_factor")[1] * result.model.sites * result.model.flavors


def draw_growth(axes: Axes, rings: Sequence[Any]) -> Decay:
    """Correlations that fall as R^(−η) give the peak the height a + b L^(1−η). So its step over the two wave numbers
    beside it, in which a cancels, has the slope 1 − η on logarithmic axes."""
    sites, steps = [result.model.sites for result in rings], list(map(peak_step, rings))
    logs, errors = np.array([(np.log(one.value), one.error / one.value) for one in steps]).T
    line, covariance = np.polyfit(np.log(sites), logs, 1, w=1 / errors, cov="unscaled")
    fitted = np.polyval(line, np.log(sites))
    color = draw_estimates(axes, sites, steps, label=f"$N_f$ = {rings[0].model.flavors}")
    axes.plot(sites, np.exp(fitted), color=color, linewidth=0.8)
    axes.set(xlabel="$L$", ylabel="step of $S(k)$ at its peak", xscale="log", yscale="log")
    axes.minorticks_off()
    axes.set_xticks(sites, map(str, sites))
    exponent = Estimate(1 - line[0], covariance[0, 0] ** 0.5)
    return Decay(exponent, np.sum(((logs - fitted) / errors) ** 2), luttinger(rings[len(rings) // 2]))


def draw_profile(axes: Axes, chain: Any) -> None:
    """Where it crosses zero, the staggered order has a kink."""
    model = chain.model
    signed = (chain.array("density").estimates / model.flavors - 0.5) * model.stagger
    draw_estimates(axes, np.arange(model.sites - 1) + 0.5, (signed[:-1] + signed[1:]) / 2, linestyle="-", markersize=3)
    axes.set(xlabel="site $n$", ylabel="staggered density")


def draw_structure(axes: Axes, ring: Any) -> None:
    factors, momenta = ring.array("structure_factor"), 2 * np.arange(ring.model.sites // 2 + 1) / ring.model.sites
    draw_estimates(axes, momenta[1:], factors.estimates[1:], linestyle="-", markersize=3)
    axes.set(xlabel=r"$k/\pi$", ylabel="$S(k)$", yscale="log", xlim=(0.5, 1))


def main(plan: Plan) -> dict[int, Decay]:
    figure, (profile_axes, structure_axes, growth_axes) = new_figure(3, columns=3, width=COLUMN)
    decays, peaks = {}, list[dict[str, object]]()
    for flavors in plan.flavors:
        keys: dict[str, Any] = {"flavors": flavors, "steps": plan.steps}
        rings: list[Any] = sound_results("crystal", "rings", sites=plan.sizes, **keys)
        for chain in sound_results("crystal", "chains", **CHAIN, **keys):
            draw_profile(profile_axes, chain)
        draw_structure(structure_axes, rings[-1])
        decays[flavors] = draw_growth(growth_axes, rings)
        peaks += [
            {"Nf": flavors, "L": one.model.sites, "L − N": one.model.sites - one.model.particles[0]}
            | {"peak": peak(one), "its step": peak_step(one), "K": luttinger(one)}
            for one in rings
        ]
    growth_axes.set_yticks(ticks := [0.2, 0.5, 1, 2], map(str, ticks))
    add_legend(growth_axes)
    save(figure, FOLDER / "crystal.png")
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
