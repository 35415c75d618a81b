"""Limits Nf → ∞ and coefficients of 1/Nf, against series for which both are known."""

from types import SimpleNamespace

import numpy as np
import pytest

import gnmc
from gnmc import Estimate
from gnmc.analysis.flavors import flavor_limits
from gnmc.base.diagnostic import ENERGIES, Diagnostic
from gnmc.report.plots import plot_results
from tests.support import assert_agrees, assert_draws, cli, cli_json, point, spec, texts_in, write_spec

ENERGY = "energy_per_flavor"


def made_up(flavors, energy, estimates=None, warnings=(), **keys):
    """Return what the limits need of a result. The chain is open unless `keys` say otherwise, so no limit is known."""
    return SimpleNamespace(
        measured_steps=0,
        recordings=[],
        model=point(**{"sites": 6, "flavors": flavors, "boundary": "open"} | keys).model,
        energy=energy * flavors,
        energy_per_flavor=energy,
        estimates=estimates or {},
        warning_details=list(warnings),
    )


def solved(**keys):
    return gnmc.run(spec(**{"sites": 4, "coupling": 2.5, "method": "exact"} | keys), "run", cores=1)


def test_errors_cover_random_series_without_being_needlessly_wide():
    random, flavors, noise = np.random.default_rng(1), np.array([2, 3, 4, 6, 8, 12, 16]), 1e-4
    results = [made_up(int(count), Estimate(0, 0)) for count in flavors]
    limits, coefficients = [], []
    for _ in range(100):
        series = random.normal(0, 0.3, 12)  # at Nf = 2, each term is about half of the one before it
        values = random.normal(np.polynomial.polynomial.polyval(1 / flavors, series), noise)
        for result, value in zip(results, values, strict=True):
            result.energy_per_flavor = Estimate(value, noise)
        (limit,) = flavor_limits(results)
        limits.append(limit.infinite_flavors[ENERGY] - series[0])
        coefficients.append(limit.flavor_coefficients[ENERGY] - series[1])

    # A plain fit with terms up to 1/Nf⁴ is the shortest whose bias is below its noise, so it sets the scale.
    plain_errors = noise * np.linalg.norm(np.linalg.pinv(flavors[:, None] ** -np.arange(5.0)), axis=1)
    for misses, plain_error in zip((limits, coefficients), plain_errors, strict=False):
        pulls = np.array([one.sigmas_from(0) for one in misses])
        assert 0.5 < np.sqrt(np.mean(pulls**2)) < 1.2
        assert np.mean(np.abs(pulls) < 2) >= 0.9
        assert np.median([one.error for one in misses]) < 1.5 * plain_error


def test_two_numbers_of_flavours_allow_for_the_bend():
    (limit,) = flavor_limits([made_up(count, Estimate(1 + 0.3 / count + 0.3 / count**2, 1e-6)) for count in (2, 4)])
    assert_agrees(limit.infinite_flavors[ENERGY], 1, 0.3)
    assert_agrees(limit.flavor_coefficients[ENERGY], 0.3, 3)


def two_orders(model, hopping=1.0, source=0.0):
    """Return the limit of E/Nf and the coefficient of 1/Nf on a half-filled ring, with `source` × Nf σ² added to H.

    The limit is Hartree's energy. The coefficient is the zero-point energy of the random-phase approximation.
    """
    sites, filled, stagger = model.sites, model.sites // 2, model.stagger
    force = model.flavors * model.interaction()[0] + 2 * source * np.outer(stagger, stagger) / sites**2
    hops = -hopping / 2 * np.eye(sites, k=1)
    hops[0, -1] = hopping / 2 * (-1) ** filled
    free, density = hops + hops.T + np.diag(model.site_energies), 0.5 - 0.4 * stagger
    for _ in range(500):
        levels, modes = np.linalg.eigh(free + np.diag(force @ density))
        density = np.sum(modes[:, :filled] ** 2, axis=1)
    costs = (levels[filled:, None] - levels[:filled]).ravel()
    waves = (modes[:, filled:, None] * modes[:, None, :filled]).reshape(sites, -1) * np.sqrt(costs)
    frequencies = np.sqrt(np.linalg.eigvalsh(np.diag(costs**2) + 2 * waves.T @ force @ waves))
    return np.array([levels[:filled].sum() - density @ force @ density / 2, np.sum(frequencies - costs) / 2])


def expansions(model, step=1e-5):
    """Return the limit and the coefficient of three quantities. Two of them are derivatives of the energy."""
    return {
        ENERGY: two_orders(model),
        "kinetic_energy_per_flavor": (two_orders(model, 1 + step) - two_orders(model, 1 - step)) / (2 * step),
        "condensate_squared": (two_orders(model, source=step) - two_orders(model, source=-step)) / (2 * step),
    }


def test_errors_cover_exact_series():
    """None of these models had a part in the choice of the forms. With -s, this prints the manual's figures."""
    keys = {"coupling": [0.3, 0.7, 0.9, 1.5, 1.8, 2.2, 2.8, 3.5], "mass": [0, 0.03, 0.3], "flavors": range(1, 9)}
    exact = gnmc.diagonalize(spec(sites=4, observables=["kinetic_energy", "condensate_squared"], **keys), cores=1)
    random, noise, misses = np.random.default_rng(1), 1e-5, []

    def noisy(estimate):
        return Estimate(random.normal(estimate.value, noise), noise)

    for model in (one.model for one in exact if one.model.flavors == 1):
        known = expansions(model)
        assert known[ENERGY][0] == pytest.approx(model.large_nf().energy_per_flavor, abs=1e-9)
        keys = {"sites": 4, "boundary": "auto", "coupling": model.coupling, "mass": model.mass}
        family = {
            one.model.flavors: made_up(
                one.model.flavors,
                noisy(one.energy_per_flavor),
                {name: noisy(value) for name, value in one.estimates.items()},
                **keys,
            )
            for one in exact
            if (one.model.coupling, one.model.mass) == (model.coupling, model.mass)
        }
        for flavors in ((2, 3, 4), (1, 2, 4, 8), (2, 3, 4, 5, 6), (4, 6, 8)):
            (limit,) = flavor_limits([family[count] for count in flavors])
            for name, (value, slope) in known.items():
                pulls = (
                    limit.infinite_flavors[name].sigmas_from(value),
                    limit.flavor_coefficients[name].sigmas_from(slope),
                )
                misses.append(np.abs(pulls))
    for label, column in zip(("limit", "coefficient"), np.transpose(misses), strict=True):
        within = [np.mean(column < errors) for errors in (1, 2, 3)]
        print(label, len(column), np.round(within, 3), np.median(column).round(2), column.max().round(1))
        assert within[0] > 0.68
        assert within[1] > 0.9
        assert np.median(column) > 0.67 / 2  # a typical error is less than twice as wide as it need be


def test_quantities_that_grow_are_divided_by_their_power_of_the_flavours():
    observables = ["kinetic_energy", "double_occupancy", "density", "bond_energy", "kink_mass", "renyi_entropy"]
    results = solved(flavors=[2, 3, 4, 5, 6], observables=observables)
    (limit,) = gnmc.extrapolate("run")
    lists = {f"{name}_per_flavor_{site}" for name in ("density", "bond_energy") for site in range(4)}
    scalars = {"kinetic_energy_per_flavor", "double_occupancy_per_flavor_squared", "kink_mass_per_flavor", ENERGY}
    assert limit.infinite_flavors.keys() == limit.flavor_coefficients.keys() == lists | scalars
    found, sigma = limit.infinite_flavors, limit.model.large_nf().condensate
    assert_agrees(found["double_occupancy_per_flavor_squared"], (1 / 4 + sigma**2) / 2, 0.01)  # ρ/Nf is ½ ± σ
    assert_agrees(
        found["kinetic_energy_per_flavor"], expansions(results[0].model)["kinetic_energy_per_flavor"][0], 0.05
    )
    assert found["density_per_flavor_0"].value == pytest.approx(0.5)
    assert list(limit.data("kink_mass_per_flavor")[0]) == [2, 4, 6]


def test_only_models_with_the_same_fillings_per_flavour_form_a_family():
    fillings = [[2], [2, 2], [2, 2, 2], [3, 3], [2, 3], [2, 3, 2, 3], [2, 3, 2]]
    results = [made_up(len(one), Estimate(-1, 1e-3), particles=one) for one in fillings]
    assert {limit.title: limit.flavors for limit in flavor_limits(results)} == {
        "L=6 g=2 boundary=open N=2": [1, 2, 3],
        "L=6 g=2 boundary=open N=2+3": [2, 4],
    }


def test_warnings_of_the_runs_are_passed_on_under_the_names_of_the_limits():
    warnings = [Diagnostic("window", "It is off.", names) for names in (ENERGIES, ("kinetic_energy",), ("snapshots",))]
    results = [
        made_up(count, Estimate(-1, 1e-3), {"kinetic_energy": Estimate(-count, 1e-3)}, warnings if count == 3 else ())
        for count in (2, 3, 4)
    ]
    (limit,) = flavor_limits(results)
    (warning,) = limit.warning_details
    assert (warning.cause, warning.quantities) == ("At Nf = 3: It is off.", (ENERGY, "kinetic_energy_per_flavor"))


def test_data_that_alternate_get_no_limit():
    (limit,) = flavor_limits([made_up(count, Estimate((-1) ** count / count, 1e-6)) for count in range(2, 14)])
    assert (limit.infinite_flavors, limit.flavor_coefficients) == ({}, {})
    assert [one.code for one in limit.warning_details] == ["fit"]


def test_a_limit_that_misses_the_known_one_has_a_warning():
    known = point(sites=6).model.large_nf().energy_per_flavor
    for offset, codes in ((0, []), (0.1, ["fit"])):
        energies = {count: Estimate(known + offset - 0.1 / count, 1e-5) for count in (2, 4, 8, 16)}
        (limit,) = flavor_limits([made_up(count, energy, boundary="auto") for count, energy in energies.items()])
        assert [one.code for one in limit.warning_details] == codes


def test_the_commands_give_the_limit_beside_the_known_one():
    model = "sites = 4\nflavors = [2, 3, 4, 6, 8, 12, 16]\ncoupling = 2.5"
    cli(
        "run",
        write_spec(model=model, walk='method = "exact"', measure='observables = ["condensate_squared"]'),
        "-o",
        "run",
    )
    (record,), (limit,) = cli_json("extrapolate", "run"), gnmc.extrapolate("run")
    assert gnmc.to_records([limit]) == [record]
    assert (record["flavors"], record["infinite_size"], record["warnings"]) == ([2, 3, 4, 6, 8, 12, 16], None, [])
    known = limit.model.large_nf()
    assert_agrees(limit.infinite_flavors[ENERGY], known.energy_per_flavor, 1e-3)
    assert_agrees(limit.infinite_flavors["condensate_squared"], known.condensate**2, 1e-3)
    assert_agrees(limit.flavor_coefficients[ENERGY], two_orders(limit.model)[1], 0.01)

    row = next(line for line in cli("extrapolate", "run").stdout.splitlines() if ENERGY in line)
    cells = limit.infinite_flavors[ENERGY], f"{known.energy_per_flavor:.5f}", limit.flavor_coefficients[ENERGY]
    assert row.split()[1:4] == list(map(str, cells))
    cli("plot", "run", "--kind", "infinite-flavors", "-o", "limit.svg")
    assert {"$1/N_f$", f"large $N_f$: {known.energy_per_flavor:.5f}"} <= texts_in("limit.svg")


def test_the_automatic_plot_takes_the_limit_from_three_numbers_of_flavours_on():
    results = solved(flavors=[2, 4, 8])
    assert plot_results(results[:2]).axes[0].get_xlabel() == "$N_f$"
    (axes,) = plot_results(results).axes
    energies = [one.energy_per_flavor for one in results]
    assert_draws(axes, [1 / 2, 1 / 4, 1 / 8], energies)
    curve = next(line for line in axes.lines if line.get_label().startswith("mean fit")).get_ydata()
    assert [curve[0], curve[-1]] == pytest.approx([flavor_limits(results)[0].limits[ENERGY].value, energies[0].value])


def test_a_scan_of_sizes_and_flavours_gives_both_kinds_of_limit():
    solved(sites=[4, 6], flavors=[1, 2, 3])
    limits = gnmc.extrapolate("run")
    assert [(one.sizes, one.flavors) for one in limits] == [([4, 6], None)] * 3 + [(None, [1, 2, 3])] * 2
    assert [row["flavors"] for row in gnmc.to_rows(limits[:3])] == [1, 2, 3]
    printed = cli("extrapolate", "run").stdout
    assert (printed.count("L -> inf"), printed.count("Nf -> inf")) == (3, 2)


def test_the_limits_of_walkers_carry_the_limit_in_the_flavours():
    gnmc.run(spec(sites=4, coupling=0.7, flavors=[2, 4, 8], walkers=[50, 100], steps=1000), "run", cores=1)
    limits = gnmc.extrapolate("run")
    assert [(one.flavors, one.infinite_size) for one in limits] == [([2, 4, 8], None)] * 6
    assert_agrees(limits[0].infinite_flavors[ENERGY], limits[0].large_nf.energy_per_flavor, 0.02)
    assert cli("extrapolate", "run").stdout.count("Nf -> inf") == 1


def test_an_interaction_that_does_not_fall_with_the_flavours_has_no_limit():
    results = gnmc.run(spec(name="hubbard", u=4, sites=4, flavors=[2, 3, 4], method="exact"), "run", cores=1)
    for command in (["extrapolate", "run"], ["plot", "run", "--kind", "infinite-flavors"]):
        assert "falls as 1/Nf" in " ".join(cli(*command, code=2).stderr.split())
    assert plot_results(results).axes[0].get_xlabel() == "$N_f$"


@pytest.mark.parametrize("keys", [{}, {"method": "walkers", "steps": 200, "walkers": 50}])
def test_the_message_for_a_single_point_names_the_flavours(keys):
    solved(**keys)
    with pytest.raises(gnmc.InputError, match=r"model\.flavors"):
        gnmc.extrapolate("run")
