"""World lines against diagonalization, and where plain loops go wrong."""

import numpy as np
import pytest

import gnmc
from gnmc.base.text import stem
from gnmc.solvers.worldlines.lattice import lattice_of
from studies.exact_chains import free_fermions, hubbard_double_occupancy, hubbard_energy, t_v_energy
from studies.pulls import compare, diagonalized
from tests.support import assert_agrees, case_id, hard_case, walk, warning_of

STATIC = [
    "condensate_squared",
    "binder",
    "density_correlation",
    "kinetic_energy",
    "flavor_correlation",
    "green_function",
]
HUBBARD = {"name": "hubbard", "flavors": 2}


def lines(folder="run", **keys):
    return walk(folder, **{"method": "worldlines"} | keys)


def assert_right_and_silent(result, keys):
    trial = compare(keys, gnmc.to_records(result)[0], diagonalized(keys))
    assert (trial.warnings, trial.beyond(4)) == ([], {})


def assert_right_or_warned(result, keys):
    """Check each value without a warning against diagonalization."""
    assert compare(keys, gnmc.to_records(result)[0], diagonalized(keys)).beyond(4, unless_warned=True) == {}


@pytest.mark.parametrize(
    "keys",
    [
        {
            "sites": 8,
            "flavors": 2,
            "coupling": 1.5,
            "observables": [*STATIC, "stiffness", "chiral_gap", "fermion_mass"],
        },
        HUBBARD | {"sites": 8, "u": 8, "particles": [3, 2], "observables": [*STATIC, "stiffness"]},
        HUBBARD
        | {
            "sites": 5,
            "u": 3,
            "temperature": 0.3,
            "mu": 0.8,
            "observables": [*STATIC, "stiffness", "density_correlator"],
        },
    ],
    ids=case_id,
)
def test_every_observable(keys):
    result = lines(steps=500, **keys)
    assert_right_and_silent(result, keys)
    assert max(one.error for name, one in result.observables.items() if "correlation" in name or "green" in name) < 0.02


@pytest.mark.slow
def test_every_observable_of_bound_pairs_that_are_slow_to_diffuse():
    keys = HUBBARD | {"sites": 7, "u": -6, "particles": 2, "v": 0.5, "mass": 0.1, "boundary": "open"}
    keys["observables"] = [*STATIC, "density"]
    result = lines(**keys)
    assert_right_and_silent(result, keys)
    assert max(one.error for name, one in result.observables.items() if "correlation" in name or "green" in name) < 0.02


def test_a_heavy_cluster_that_rarely_tunnels_is_warned_of():
    keys = HUBBARD | {"sites": 4, "flavors": 3, "particles": 1, "hopping": 1.15, "u": -3.84, "v": 4.45, "mass": -0.24}
    keys["observables"] = ["condensate", "density", "green_function", "stiffness"]
    result = lines(steps=320, **keys)
    assert warning_of(result, "bound_clusters", "condensate").remedy.method == "exact"
    assert_right_or_warned(result, keys)


@pytest.mark.slow
def test_the_green_function_has_the_hop_from_a_bound_pair_to_a_lone_hole():
    keys = {"sites": 8, "flavors": 2, "coupling": 3.93, "mass": 1.1, "particles": [7, 6]}
    keys |= {"observables": ["green_function"]}
    found, exact = lines(steps=1500, **keys).observables, diagonalized(keys)
    assert_agrees(found["green_function_3"], exact["green_function_3"], 0.004)
    assert_agrees(found["green_function_4"], exact["green_function_4"], 0.04)


@pytest.mark.parametrize(
    ("case", "name", "largest_error"),
    [
        ("a level that no sweep excited", "specific_heat", 0.02),
        pytest.param("a higher state with 3% of the weight", "specific_heat", 2, marks=pytest.mark.slow),
        pytest.param("a distance that no worm reached", "green_function_9", 1e-3, marks=pytest.mark.slow),
        pytest.param("a rare state that lasts", "flavor_density_3_3", 5e-3, marks=pytest.mark.slow),
        pytest.param("a slow mode behind faster ones", "renyi_entropy_3", 0.2, marks=pytest.mark.slow),
    ],
)
def test_errors_allow_for_what_a_short_run_misses(case, name, largest_error):
    keys = hard_case(case)
    assert_agrees(lines(**keys).estimates[name], diagonalized(keys)[name], largest_error)


@pytest.mark.parametrize(
    ("case", "largest_error"),
    [
        ("a winding that never came", 0.05),
        pytest.param("a crystal of period three that seldom tunnels", 0.2, marks=pytest.mark.slow),
        pytest.param("a cluster that seldom hops along a crystal", 0.1, marks=pytest.mark.slow),
        pytest.param("a cluster in a rare place", 0.2, marks=pytest.mark.slow),
        pytest.param("flavours that differ, and compete for the sites", 2, marks=pytest.mark.slow),
    ],
)
def test_no_value_is_wrong_without_a_warning_where_a_short_run_misses_a_slow_event(case, largest_error):
    keys = hard_case(case)
    result = lines(**keys)
    assert_right_or_warned(result, keys)
    assert result.observables["kinetic_energy"].error < largest_error


@pytest.mark.slow
def test_worms_that_a_barrier_holds_up_are_warned_of_and_leave_no_value_wrong():
    keys = hard_case("a distance behind a barrier")
    result = lines(**keys)
    warning = warning_of(result, "long_worms", "green_function_1")
    assert set(map(stem, warning.quantities)) == {"green_function", "momentum_distribution"}
    assert compare(keys, gnmc.to_records(result)[0], diagonalized(keys)).beyond(4) == {}
    assert result.array("green_function").error.max() < 0.04
    assert result.observables["kinetic_energy"].error < 0.2


def test_loops_exchange_flavours_that_a_third_tells_apart():
    keys = HUBBARD | {"sites": 4, "flavors": 3, "u": 3, "flavor_u": [[0, 4, -1], [4, 0, 1], [-1, 1, 0]]}
    keys |= {"temperature": 0.5, "mu": 4, "observables": ["flavor_density", "flavor_correlation"]}
    result = lines(steps=2000, **keys)
    assert len(lattice_of(result.model).loop_flavors) == 3
    assert_right_and_silent(result, keys)
    assert result.array("flavor_density").error.max() < 0.02


def test_a_number_that_no_sweep_has_changed_is_not_taken_for_conserved():
    keys = {
        "sites": 4,
        "flavors": 1,
        "coupling": 3.32,
        "temperature": 0.093,
        "mu": 0.81,
        "observables": ["density_correlation"],
    }
    assert_agrees(
        lines(steps=1000, **keys).observables["structure_factor_0"], diagonalized(keys)["structure_factor_0"], 5e-3
    )


def test_the_energy_has_a_cluster_that_seldom_comes():
    """Three more particles are there 1% of the time, and each shifts ⟨H⟩ by μ."""
    keys = {"sites": 4, "flavors": 3, "coupling": 2.3, "potential": [0.05, -0.029, 0.047, 0.032]}
    keys |= {"temperature": 0.093, "mu": 1.2}
    assert_agrees(lines(steps=1000, **keys).energy, diagonalized(keys)["energy"], 0.04)


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))])
def test_six_flavours_pass_between_their_vacua(seed):
    keys = {"sites": 6, "flavors": 6, "coupling": 1.5, "observables": ["condensate_squared"]}
    result = lines(seed=seed, **keys)
    assert_agrees(result.observables["condensate_squared"], diagonalized(keys)["condensate_squared"], 1e-3)
    assert result.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("time", "steps", "error"), [(None, 500, 1e-3), *((time, 2**19 // time, 3e-4) for time in (64, 256, 1024))]
)
def test_two_flavours_agree_with_the_walkers_at_any_projection_time(time, steps, error):
    keys = {"sites": 34, "coupling": 1.5, "observables": ["condensate_squared"]}
    result, walked = (
        lines(steps=steps, projection_time=time, **keys),
        walk("walked", steps=max(2500, 8 * steps), **keys),
    )
    assert_agrees(result.observables["condensate_squared"], walked.observables["condensate_squared"], error)
    assert result.warnings == []


@pytest.mark.slow
def test_the_spins_of_a_mott_insulator_move_and_set_the_time():
    result = lines(sites=30, u=8, steps=300, observables=["double_occupancy", "flavor_correlation"], **HUBBARD)
    assert_agrees(result.energy, hubbard_energy(30, 15, 15, 8), 0.03)
    assert_agrees(result.observables["double_occupancy"], hubbard_double_occupancy(30, 15, 15, 8), 2e-4)
    assert result.warnings == []
    assert result.diagnostics["autocorrelation_time"] < 10
    assert result.diagnostics["projection_time"] > 60  # the spin waves take about six to relax


def test_a_long_crystal_keeps_no_wall_between_its_vacua():
    result = lines(name="hubbard", sites=78, flavors=1, v=3.3, steps=256)
    assert_agrees(result.energy, t_v_energy(78, 39, 3.3), 0.15)
    assert result.warnings == []


def test_a_time_that_is_too_short_is_warned_of():
    result = lines(sites=60, u=8, steps=200, projection_time=8, observables=["flavor_correlation"], **HUBBARD)
    warning = warning_of(result, "too_warm", "flavor_correlation_1")
    assert (warning.remedy.increase, warning.remedy.at_least) == (("walk.projection_time",), 32)


def test_the_green_function_of_a_long_ring_has_the_fermions_signs():
    found = lines(sites=42, flavors=1, coupling=0, steps=300, observables=["green_function"]).array("green_function")
    for distance, one in zip(found.axes["distance"], found, strict=True):
        assert_agrees(one, np.sin(np.pi * distance / 2) / (42 * np.sin(np.pi * distance / 42)), 2e-3)


def test_bond_energies_of_a_long_dimerised_chain():
    result = lines(
        name="hubbard",
        sites=40,
        flavors=1,
        bond_hopping=[1.2, 0.8],
        boundary="open",
        steps=300,
        observables=["bond_energy"],
    )
    for one, expected in zip(
        result.array("bond_energy"), free_fermions([0] * 40, [20], False, [1.2, 0.8])[2], strict=True
    ):
        assert_agrees(one, expected, 0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("sites", "flavors", "coupling"), [(66, 4, 1.15), (34, 4, 1.3), (62, 3, 1.3)])
def test_the_mass_from_the_lifetimes_of_worms_agrees_with_a_difference_of_energies(sites, flavors, coupling):
    keys = {"sites": sites, "flavors": flavors, "coupling": coupling, "observables": ["fermion_mass"]}
    result = lines(**keys)
    assert result.point.counts_lifetimes
    mass = walk("walked", **keys).observables["fermion_mass"]
    assert_agrees(result.observables["fermion_mass"], mass, 0.012 * mass.value)
