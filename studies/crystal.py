"""The Gross-Neveu model at finite density, as docs/crystal.md tells it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from gnmc import Estimate
from gnmc.physics.series import values_named
from gnmc.report.drawing import COLORS, COLUMN, add_legend, draw_estimates, new_figure, save
from gnmc.report.series_plots import draw_series
from gnmc.solver.result import Result
from gnmc.stats.fits import Fit, polynomial_fit
from studies.common import RUNS, is_long_form, report, sound_results

FOLDER = RUNS / "crystal"
FLAVORS = (2, 4, 8)
QUICK, LONG = (24, 36, 48), (24, 36, 48, 72)  # rings at 7/12 of a particle for each site and flavour
SCANNED_SITES, FILLINGS = 48, (28, 30, 34)
CHAIN = {"sites": 32, "particles": 18, "boundary": "open", "observables": ["density"], "walkers": 4000}


def structure_factors(result: Result) -> list[Estimate]:
    return list(values_named("structure_factor", result.observables).values())


def peak(result: Result) -> int:
    """Its wave number, in 2π/L."""
    return 1 + int(np.argmax([one.value for one in structure_factors(result)[1:]]))


def luttinger(result: Result) -> Estimate:
    """K, from S(k) → K k / (2π Nf) at the least k."""
    return structure_factors(result)[1].scaled(result.model.sites * result.model.flavors)


def growth(rings: Sequence[Result]) -> Fit:
    """Correlations that fall as R^(−η) give the peak the height a + b L^(1−η). So its step over the two wave numbers
    beside it, in which a cancels, has the slope 1 − η on logarithmic axes."""
    steps = list(map(peak_step, rings))
    logs = [Estimate(np.log(one.value), one.error / one.value) for one in steps]
    return polynomial_fit([np.log(result.model.sites) for result in rings], logs, 1)


def peak_step(result: Result) -> Estimate:
    """The errors of neighbours are correlated, so they are added in the way that bounds the sum's."""
    left, top, right = structure_factors(result)[peak(result) - 1 :][:3]
    return Estimate(top.value - (left.value + right.value) / 2, top.error + (left.error + right.error) / 2)


def with_flavors(results: Sequence[Result], flavors: int) -> list[Result]:
    return [result for result in results if result.model.flavors == flavors]


def profile_figure(chains: Sequence[Result]) -> Figure:
    """Even and odd sites are joined apart. Where their curves cross, the staggered order has a kink."""
    figure, panels = new_figure(len(chains), columns=1, width=COLUMN)
    figure.set_figheight(1.4 * len(chains) + 0.4)
    for axes, result in zip(panels, chains, strict=True):
        flavors = result.model.flavors
        profile = [one.scaled(1 / flavors) for one in values_named("density", result.observables).values()]
        for parity, label in enumerate(("even $n$", "odd $n$")):
            sites = range(parity, len(profile), 2)
            draw_estimates(axes, sites, profile[parity::2], linestyle="-", markersize=4, label=label)
        axes.set(ylabel=r"$\langle\rho_n\rangle/N_f$", ylim=(0, 1))
        axes.text(0.5, 0.06, f"$N_f$ = {flavors}", transform=axes.transAxes, horizontalalignment="center")
        axes.tick_params(labelbottom=axes is panels[-1])
    panels[-1].set_xlabel("site $n$")
    add_legend(panels[0], ncols=2, loc="upper center")
    return figure


def structure_figure(scan: Sequence[Result]) -> Figure:
    figure, panels = new_figure(len(FLAVORS), columns=1, width=COLUMN)
    figure.set_figheight(1.4 * len(FLAVORS) + 0.4)
    for axes, flavors in zip(panels, FLAVORS, strict=True):
        for result in with_flavors(scan, flavors):
            count = result.model.particles[0]
            color = COLORS[FILLINGS.index(count)]
            draw_series(axes, result, "structure_factor", color=color, markersize=4, label=f"$N$ = {count}")
            axes.axvline(2 - 2 * count / result.model.sites, color=color, linestyle=":", linewidth=0.8)
        axes.set(xlim=(0.35, 1.02), ylim=(0, None), xlabel=axes.get_xlabel() * (axes is panels[-1]))
        axes.text(0.04, 0.82, f"$N_f$ = {flavors}", transform=axes.transAxes)
        axes.tick_params(labelbottom=axes is panels[-1])
    add_legend(panels[1], loc="center left")
    return figure


def growth_figure(rings: Sequence[Result]) -> Figure:
    figure, (axes,) = new_figure(1, width=COLUMN)
    for flavors in FLAVORS:
        series = with_flavors(rings, flavors)
        sites = [result.model.sites for result in series]
        color = draw_estimates(axes, sites, list(map(peak_step, series)), label=f"$N_f$ = {flavors}")
        axes.plot(sites, np.exp(np.polyval(growth(series).coefficients[::-1], np.log(sites))), c=color, linewidth=0.8)
    axes.set(xlabel="$L$", ylabel="step of $S(k)$ at its peak", xscale="log", yscale="log")
    axes.minorticks_off()
    for axis, ticks in ((axes.xaxis, sorted({one.model.sites for one in rings})), (axes.yaxis, [0.2, 0.5, 1, 2])):
        axis.set_ticks(ticks, map(str, ticks))
    add_legend(axes)
    return figure


def decay_row(rings: Sequence[Result]) -> dict[str, object]:
    fit, flavors, stiff = growth(rings), rings[0].model.flavors, luttinger(rings[0])
    return {
        "Nf": flavors,
        "η": Estimate(1 - fit.coefficients[1], fit.covariance[1, 1] ** 0.5),
        "χ²/dof": f"{fit.chi_squared:.1f}/{fit.degrees_of_freedom}",
        "K": stiff,
        "2K/Nf": stiff.scaled(2 / flavors),
    }


def main() -> None:
    is_long = is_long_form()
    keys = {"target_error": {"density_correlation": 6e-4 if is_long else 1.5e-3}}
    rings = [
        result
        for sites in (LONG if is_long else QUICK)
        for result in sound_results("crystal", "rings", sites=sites, particles=7 * sites // 12, **keys)
    ]
    scan = sound_results("crystal", "rings", sites=SCANNED_SITES, particles=[[count] for count in FILLINGS], **keys)
    chains = sound_results("crystal", "chains", target_error={"density": 0.02 if is_long else 0.1}, **CHAIN)
    save(profile_figure(chains), FOLDER / "profiles.png")
    save(structure_figure(scan), FOLDER / "structure.png")
    save(growth_figure(rings), FOLDER / "growth.png")
    peaks: list[dict[str, object]] = [
        {"Nf": one.model.flavors, "L": one.model.sites, "N": one.model.particles[0], "peak": peak(one)}
        | {
            "L − N": one.model.sites - one.model.particles[0],
            "S": structure_factors(one)[peak(one)],
            "K": luttinger(one),
        }
        for one in {one.model: one for one in rings + scan}.values()
    ]
    report(FOLDER / "peaks.md", "The peak's wave number is in 2π/L.", peaks)
    decays = [decay_row(with_flavors(rings, flavors)) for flavors in FLAVORS]
    report(FOLDER / "decay.md", f"The figures are in {FOLDER}.", decays)


if __name__ == "__main__":
    main()
